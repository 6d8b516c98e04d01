#include "vm/assemble.hpp"

#include <unistd.h>

#include <algorithm>

#include "os/file.hpp"
#include "trihop/error.hpp"
#include "vm/initramfs.hpp"
#include "vm/protocol.hpp"
#include "vm/shipped.hpp"

namespace trihop::vm {
namespace {

namespace fs = std::filesystem;
using Words = std::vector<std::string>;

constexpr const char* module_variable = "TRIHOP_VM_MODULE";

Words environment_of(const Options& options, Mode mode, const std::optional<fs::path>& module) {
  std::map<std::string, std::string> variables;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    if (const auto equals = text.find('='); equals != std::string_view::npos) {
      variables.emplace(text.substr(0, equals), text.substr(equals + 1));
    }
  }
  // These name folders that are read-only in the guest, or that belong to another user there.
  variables.erase("TMPDIR");
  variables.erase("XDG_RUNTIME_DIR");
  variables.erase(module_variable);
  if (module) variables[module_variable] = *module;
  variables[mode_variable] = name_of(mode);
  for (const auto& [name, value] : options.environment) variables[name] = value;
  Words words;
  for (const auto& [name, value] : variables) words.emplace_back(name).append("=").append(value);
  return words;
}

}  // namespace

Words writable_folders(const Options& options) {
  std::vector<fs::path> wanted{fs::current_path()};
  for (const fs::path& folder : options.writable) {
    std::error_code error;
    if (!fs::is_directory(folder, error)) {
      throw Error(Status::bad_value,
                  "cannot share '" + folder.string() + "' with the guest: it is not a folder");
    }
    wanted.push_back(fs::canonical(folder));
  }
  std::ranges::sort(wanted);
  // One inside another needs no share of its own, and two caches of the same files would disagree.
  Words folders;
  for (const fs::path& folder : wanted) {
    const auto holds = [&](const std::string& parent) {
      return (folder.string() + "/").starts_with(parent + "/");
    };
    if (std::ranges::none_of(folders, holds)) folders.push_back(folder);
  }
  return folders;
}

Machine assemble(const Options& options, const Kernel& kernel, Mode mode, const Words& command) {
  const Words writable = writable_folders(options);
  std::optional<fs::path> module;
  std::optional<fs::path> repair;
  if (options.module) module = build_module(kernel, "trihop", "driver");
  if (options.module && options.arch == Arch::x86_64 && mode == Mode::emulated &&
      options.cpus > 1) {
    repair = build_module(kernel, "retranslate", "vm/retranslate");
  }
  Words sysroot;
  if (options.arch != this_arch) sysroot.push_back(fetch_sysroot(options.arch));

  Initramfs initramfs;
  Words modules;
  const auto add_module = [&](const fs::path& file) {
    initramfs.add(modules.emplace_back(file.filename()), os::read_file(file));
  };
  std::ranges::for_each(kernel.modules(), add_module);
  if (module) add_module(*module);
  if (repair) add_module(*repair);
  initramfs.add("init", os::read_file(shipped("guest-init", options.arch)));
  initramfs.add(job::modules, join_words(modules));
  initramfs.add(job::command, join_words(command));
  initramfs.add(job::environment, join_words(environment_of(options, mode, module)));
  initramfs.add(job::folder, join_words({fs::current_path()}));
  initramfs.add(job::writable, join_words(writable));
  initramfs.add(job::sysroot, join_words(sysroot));
  return {.arch = options.arch,
          .mode = mode,
          .cpus = options.count_instructions ? 1 : options.cpus,
          .memory_mib = options.memory_mib,
          .image = kernel.image(),
          .initramfs = std::move(initramfs).finish(),
          .writable = writable};
}

}  // namespace trihop::vm
