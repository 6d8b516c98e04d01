#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "vm/vm.hpp"

/// The cache of kernels and of what goes with them. share/prepare fills it.
namespace trihop::vm {

/// A kernel that is ready to boot.
struct Kernel {
  std::string name;
  Arch arch;
  std::filesystem::path folder;

  [[nodiscard]] std::filesystem::path image() const { return folder / "image"; }
  /// Missing for a user's kernel that came without headers.
  [[nodiscard]] std::filesystem::path build_tree() const { return folder / "build"; }
  /// Those that the guest needs, in the order of loading.
  [[nodiscard]] std::vector<std::filesystem::path> modules() const;
  /// As `uname -r` gives it. Empty without a build tree.
  [[nodiscard]] std::string release() const;
};

std::filesystem::path cache_folder();

/// Why `fetch_kernel`, or `build_module` if the options ask for the module, cannot work. Throws
/// `Status::bad_value` if they name no kernel.
std::optional<std::string> cache_obstacle(const Options& options);

/// Whether `fetch_kernel` would have to download anything.
bool needs_download(const Options& options);

/// Downloads or builds the kernel, unless the cache has it.
Kernel fetch_kernel(const Options& options);

/// The folder with the programs and libraries that replace the host's in a guest of another
/// architecture.
std::filesystem::path fetch_sysroot(Arch arch);

/// The path of `module`.ko, built from the shipped folder `sources`. A user's own kernel may have
/// to do without, which gives a warning.
std::optional<std::filesystem::path> build_module(const Kernel& kernel, const std::string& module,
                                                  const std::filesystem::path& sources);

}  // namespace trihop::vm
