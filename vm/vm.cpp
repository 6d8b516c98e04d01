#include "vm/vm.hpp"

#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>

#include "os/file.hpp"
#include "os/poll.hpp"
#include "trihop/error.hpp"
#include "vm/cache.hpp"
#include "vm/initramfs.hpp"
#include "vm/kernel_log.hpp"
#include "vm/protocol.hpp"
#include "vm/qemu.hpp"

namespace trihop::vm {
namespace {

namespace fs = std::filesystem;
using Words = std::vector<std::string>;
using namespace std::chrono_literals;

constexpr std::chrono::seconds boot_limit = 5min;
constexpr const char* module_variable = "TRIHOP_VM_MODULE";

/// The current folder and the others, parents first. One inside another needs no share of its own,
/// and two caches of the same files would disagree.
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
  Words folders;
  for (const fs::path& folder : wanted) {
    const auto holds = [&](const std::string& parent) {
      return (folder.string() + "/").starts_with(parent + "/");
    };
    if (std::ranges::none_of(folders, holds)) folders.push_back(folder);
  }
  return folders;
}

Words environment_of(const Options& options, const std::optional<fs::path>& module) {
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
  variables[mode_variable] = name_of(mode_for(options));
  for (const auto& [name, value] : options.environment) variables[name] = value;
  Words words;
  for (const auto& [name, value] : variables) words.emplace_back(name).append("=").append(value);
  return words;
}

Machine assemble(const Options& options, const Words& command) {
  const Words writable = writable_folders(options);
  const Kernel kernel = fetch_kernel(options.kernel);
  const Mode mode = mode_for(options);
  std::optional<fs::path> module;
  std::optional<fs::path> repair;
  if (options.module) module = build_module(options.kernel, kernel, "trihop", "driver");
  if (options.module && mode == Mode::emulated && options.cpus > 1) {
    repair = build_module(options.kernel, kernel, "retranslate", "vm/retranslate");
  }

  Initramfs initramfs;
  Words modules;
  const auto add_module = [&](const fs::path& file) {
    initramfs.add(modules.emplace_back(file.filename()), os::read_file(file));
  };
  std::ranges::for_each(kernel.modules(), add_module);
  if (module) add_module(*module);
  if (repair) add_module(*repair);
  initramfs.add("init", os::read_file(shipped("guest-init")));
  initramfs.add(job::modules, join_words(modules));
  initramfs.add(job::command, join_words(command));
  initramfs.add(job::environment, join_words(environment_of(options, module)));
  initramfs.add(job::folder, join_words({fs::current_path()}));
  initramfs.add(job::writable, join_words(writable));
  return {.mode = mode,
          .cpus = options.count_instructions ? 1 : options.cpus,
          .memory_mib = options.memory_mib,
          .image = kernel.image(),
          .initramfs = std::move(initramfs).finish(),
          .writable = writable};
}

/// Carries the command's streams between the guest and their descriptors here.
class Relay {
 public:
  Relay(const Options& options, int port) : options_(&options), port_(port) {}

  /// These return false if the time ran out first, and true also if the guest has stopped.
  bool await_start(std::chrono::seconds limit) {
    return relay(limit, [this] { return started_; });
  }
  bool await_exit(std::chrono::seconds limit) {
    return relay(limit, [this] { return status_.has_value(); });
  }

  void give_up() const { send(Kind::give_up, {}); }
  [[nodiscard]] bool started() const { return started_; }
  [[nodiscard]] std::optional<int> status() const { return status_; }

 private:
  bool relay(std::chrono::seconds limit, const std::function<bool()>& done) {
    const os::Instant deadline = limit == 0s ? os::never : os::Clock::now() + limit;
    while (!done()) {
      if (wants_input_ && options_->input < 0) send_input({});
      std::array<pollfd, 2> fds{
          {{port_.fd(), POLLIN, 0}, {wants_input_ ? options_->input : -1, POLLIN, 0}}};
      if (os::passed(deadline) || !os::poll_until(fds, deadline)) return false;
      if (fds[0].revents == 0) {
        send_input(read_some(options_->input));
      } else if (!port_.receive()) {
        break;
      }
      while (const auto frame = port_.next()) take(*frame);
    }
    return true;
  }

  void take(const Frame& frame) {
    started_ = true;
    if (frame.kind == Kind::want_input) wants_input_ = true;
    if (frame.kind == Kind::exited) status_ = std::atoi(frame.body.c_str());
    if (frame.kind == Kind::output || frame.kind == Kind::error) {
      os::write_all(frame.kind == Kind::output ? options_->output : options_->error, frame.body,
                    "cannot write the command's output");
    }
  }

  void send_input(std::string_view bytes) {
    wants_input_ = false;
    send(Kind::input, bytes);
  }

  // Frames this way are few and small, so they never wait. If QEMU is gone, reading finds out.
  void send(Kind kind, std::string_view body) const {
    const std::string frame = encode(kind, body);
    ::send(port_.fd(), frame.data(), frame.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
  }

  const Options* options_;
  Port port_;
  bool started_ = false;
  bool wants_input_ = false;
  std::optional<int> status_;
};

const char* explain(Mode mode) {
  if (mode == Mode::kvm) return "with KVM";
  return mode == Mode::counted ? "emulated, counting instructions" : "emulated (no KVM here)";
}

}  // namespace

std::string_view name_of(Mode mode) {
  constexpr std::array names{"native", "kvm", "emulated", "counted"};
  return names.at(static_cast<std::size_t>(mode));
}

Mode current_mode() {
  const char* name = std::getenv(mode_variable);
  for (const Mode mode : {Mode::kvm, Mode::emulated, Mode::counted}) {
    if (name != nullptr && name == name_of(mode)) return mode;
  }
  return Mode::native;
}

Mode mode_for(const Options& options) {
  if (options.count_instructions) return Mode::counted;
  const char* accel = std::getenv("TRIHOP_ACCEL");
  if (accel != nullptr && std::string_view(accel) == "tcg") return Mode::emulated;
  return kvm_works() ? Mode::kvm : Mode::emulated;
}

std::optional<std::string> obstacle(const Options& options) {
  auto cache = cache_obstacle(options.kernel, options.module);
#ifndef __x86_64__
  return "a guest runs this machine's programs on an x86-64 kernel, so it needs an x86-64 host";
#endif
  if (first_missing({qemu_program})) {
    return std::string("QEMU is missing (no ") + qemu_program +
           " on PATH); run `sudo apt-get install qemu-system-x86`";
  }
  if (const fs::path init = shipped("guest-init"); !fs::exists(init)) {
    return init.string() + " is missing; build or install trihop again";
  }
  return cache;
}

int run(const Options& options, const Words& command) {
  if (command.empty()) throw Error(Status::bad_value, "no command to run; give one after --");
  if (const auto reason = obstacle(options)) throw Error(Status::unsupported, *reason);
  const Machine machine = assemble(options, command);
  std::fprintf(stderr, "trihop: booting kernel %s, %s\n", options.kernel.c_str(),
               explain(machine.mode));

  Qemu qemu(machine);
  Relay relay(options, qemu.port.get());
  const bool in_time = relay.await_start(boot_limit) && relay.await_exit(options.timeout);
  if (!in_time && relay.started()) {
    relay.give_up();
    relay.await_exit(30s);
  }
  const std::string log = qemu.stop();

  std::string problem;
  if (const auto report = first_report(log)) {
    problem = "the guest's kernel reported a fault: " + *report;
  } else if (!in_time && relay.started()) {
    problem = "the command timed out after " + std::to_string(options.timeout.count()) +
              " s; if it needs longer, raise `trihop vm --timeout`";
  } else if (relay.status()) {
    return *relay.status();
  } else if (relay.started()) {
    problem = "the guest stopped before the command had ended";
  } else {
    problem =
        "the guest did not start; its kernel needs virtio-pci, virtio-console, 9p and overlayfs, "
        "built in or as modules in ../lib/modules from the image";
  }
  throw Error(in_time ? Status::failed : Status::timed_out,
              problem + "\nThe guest's log:\n" + excerpt(log));
}

fs::path build_tree(const std::string& kernel) {
  if (const auto reason = cache_obstacle(kernel, false)) throw Error(Status::unsupported, *reason);
  const fs::path tree = fetch_kernel(kernel).build_tree();
  if (!fs::exists(tree)) throw Error(Status::not_found, "found no build tree for " + kernel);
  return fs::canonical(tree);
}

}  // namespace trihop::vm
