#include "vm/cache.hpp"

#include <fcntl.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdio>

#include "os/process.hpp"
#include "trihop/error.hpp"
#include "vm/own_kernel.hpp"
#include "vm/protocol.hpp"
#include "vm/shipped.hpp"

namespace trihop::vm {
namespace {

namespace fs = std::filesystem;

struct Offer {
  std::string_view name;
  std::string_view description;

  [[nodiscard]] bool exists_for(Arch arch) const {
    return name != "debug" || (arch == Arch::x86_64 && arch == this_arch);
  }
};

constexpr std::array<Offer, 5> offers{{
    {"6.1", "Debian 12's own"},
    {"6.12", "Debian 12's newer one; the default"},
    {"6.18", "from Debian 13's backports"},
    {"latest", "the newest in Debian's stable backports"},
    {"debug", "6.12 with KASAN and lockdep, built here"},
}};

bool is_offered(std::string_view name) {
  return std::ranges::count(offers, name, &Offer::name) > 0;
}

/// The entry of an offered kernel, if the cache has it. share/prepare chooses the names.
std::optional<fs::path> find_entry(std::string_view name, Arch arch) {
  const std::string wanted = "linux-" + std::string(name) + (arch == Arch::arm64 ? "-arm64" : "");
  std::error_code missing;
  for (const fs::path& entry : fs::directory_iterator(cache_folder(), missing)) {
    const std::string found = entry.filename();
    if (name != "debug" ? found == wanted : found.starts_with(wanted) && !entry.has_extension()) {
      return entry;
    }
  }
  return std::nullopt;
}

bool can_create(fs::path folder) {
  while (::access(folder.c_str(), F_OK) != 0 && errno == ENOENT) folder = folder.parent_path();
  return ::access((folder / ".").c_str(), W_OK) == 0;
}

/// What share/prepare takes for a kernel: its name, or its image.
std::string identify(const Options& options) {
  const auto* offer = std::ranges::find(offers, options.kernel, &Offer::name);
  if (offer != offers.end()) {
    if (offer->exists_for(options.arch)) return options.kernel;
    throw Error(Status::bad_value, "the kernel " + options.kernel +
                                       " is built only on x86_64, for x86_64; choose another");
  }
  if (const auto image = find_image(options.kernel, options.arch)) return *image;
  std::string names;
  for (const Offer& each : offers) names.append(each.name).append(", ");
  throw Error(Status::bad_value, "unknown kernel '" + options.kernel + "'; choose " + names +
                                     "or the path of a kernel image, of an unpacked package or of "
                                     "a built tree");
}

/// Runs share/prepare, which says itself why it fails.
std::optional<fs::path> prepare(std::vector<std::string> arguments) {
  arguments.insert(arguments.begin(), {"bash", shipped("vm/prepare"), cache_folder()});
  os::Pipe answer;
  os::Process script = os::Process::spawn(arguments, [&] {
    // If we die, it gets to end the compilers that it started, and to remove its draft.
    ::setsid();
    std::signal(SIGTERM, SIG_DFL);
    ::prctl(PR_SET_PDEATHSIG, SIGTERM);
    ::dup2(answer.write_end.get(), STDOUT_FILENO);
  });
  answer.write_end = {};
  if (script.wait() != 0) return std::nullopt;
  std::string folder = read_some(answer.read_end.get());
  if (folder.ends_with('\n')) folder.pop_back();
  return folder;
}

}  // namespace

std::vector<fs::path> Kernel::modules() const {
  std::vector<fs::path> files(fs::directory_iterator(folder / "modules"), {});
  std::ranges::sort(files);
  return files;
}

std::string Kernel::release() const {
  const fs::path header = build_tree() / "include/generated/utsrelease.h";
  const std::string text = read_some(Fd(::open(header.c_str(), O_RDONLY | O_CLOEXEC)).get());
  const std::size_t start = text.find('"') + 1;
  return text.substr(start, text.find('"', start) - start);
}

fs::path cache_folder() {
  const char* cache = std::getenv("XDG_CACHE_HOME");
  if (cache != nullptr && *cache == '/') return fs::path(cache) / "trihop";
  const char* home = std::getenv("HOME");
  if (home == nullptr || *home != '/') {
    const passwd* user = ::getpwuid(::getuid());
    home = user != nullptr ? user->pw_dir : "/";
  }
  return fs::path(home) / ".cache/trihop";
}

std::vector<KnownKernel> list_kernels() {
  std::vector<KnownKernel> kernels;
  for (const Arch arch : {Arch::x86_64, Arch::arm64}) {
    for (const Offer& offer : offers) {
      if (!offer.exists_for(arch)) continue;
      KnownKernel& kernel =
          kernels.emplace_back(KnownKernel{.name = std::string(offer.name),
                                           .arch = arch,
                                           .description = std::string(offer.description)});
      if (const auto entry = find_entry(offer.name, arch)) {
        kernel.folder = *entry;
        kernel.release = Kernel{.folder = *entry}.release();
      }
    }
  }
  return kernels;
}

bool needs_download(const Options& options) {
  return is_offered(options.kernel) && !find_entry(options.kernel, options.arch);
}

std::optional<std::string> cache_obstacle(const Options& options) {
  const std::string name = identify(options);
  const bool download = needs_download(options);
  if ((download || !is_offered(name)) && !can_create(cache_folder())) {
    return "cannot write the kernel cache " + cache_folder().string() +
           "; set XDG_CACHE_HOME to a folder of yours";
  }
  if (!is_offered(name)) return std::nullopt;
  if (download && !(find_on_path("apt-get") && find_on_path("dpkg-deb"))) {
    return "the kernel " + name + " is downloaded with apt-get and dpkg-deb, which are not here; " +
           "install them, or give a kernel of your own with --kernel PATH";
  }
  std::vector<std::string> tools;
  if (options.module) tools = {"make"};
  if (download) tools.emplace_back("xz");
  if (download && (name == "debug" || name == "6.18")) {
    tools.insert(tools.end(), {"make", "gcc", "flex", "bison", "bc"});
  }
  for (const std::string& tool : tools) {
    if (find_on_path(tool)) continue;
    return ("preparing the kernel " + name + " needs ").append(tool) +
           "; run `sudo apt-get install " + (tool == "xz" ? "xz-utils" : tool) + "`";
  }
  return std::nullopt;
}

Kernel fetch_kernel(const Options& options) {
  const auto folder = prepare({"kernel", identify(options), std::string(name_of(options.arch))});
  if (!folder) throw Error(Status::failed, "cannot prepare the kernel " + options.kernel);
  return {.name = options.kernel, .arch = options.arch, .folder = *folder};
}

fs::path fetch_sysroot(Arch arch) {
  const std::string name(name_of(arch));
  const auto folder = prepare({"sysroot", name});
  if (!folder) throw Error(Status::failed, "cannot prepare the " + name + " guest's programs");
  return fs::canonical(*folder);
}

std::optional<fs::path> build_module(const Kernel& kernel, const std::string& module,
                                     const fs::path& sources) {
  const bool has_tree = fs::exists(kernel.build_tree());
  if (has_tree) {
    const std::string arch(name_of(kernel.arch));
    if (const auto folder = prepare({"module", kernel.folder, shipped(sources), module, arch})) {
      return *folder / (module + ".ko");
    }
  }
  if (is_offered(kernel.name)) {
    throw Error(Status::failed, "cannot build the " + module + " module for Linux " +
                                    kernel.release() +
                                    "; `trihop vm --no-module` boots without it");
  }
  std::fprintf(stderr, "trihop: going on without the %s module: %s\n", module.c_str(),
               has_tree ? "it does not build for this kernel" : "this kernel has no build tree");
  return std::nullopt;
}

}  // namespace trihop::vm
