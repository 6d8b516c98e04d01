#pragma once

#include <chrono>
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

/// Runs commands on a test kernel in QEMU. docs/test-kernels.md describes what they see there.
namespace trihop::vm {

enum class Arch { x86_64, arm64 };

/// What this program was built for.
#ifdef __aarch64__
inline constexpr Arch this_arch = Arch::arm64;
#else
inline constexpr Arch this_arch = Arch::x86_64;
#endif

/// "x86_64" or "arm64".
std::string_view name_of(Arch arch);

/// Also takes "amd64" and "aarch64". Empty means `this_arch`; others throw `Status::bad_value`.
Arch parse_arch(std::string_view name);

/// How QEMU runs the guest's code. `automatic` is KVM if that can boot it, and else emulation.
enum class Accel { automatic, kvm, tcg };

/// "auto", "kvm" or "tcg". Empty means what TRIHOP_ACCEL says, and "auto" without that. Others
/// throw `Status::bad_value`.
Accel parse_accel(std::string_view name);

/// What a clock measures. In `counted`, a nanosecond is one instruction.
enum class Mode { native, kvm, emulated, counted };

/// "native", "kvm", "emulated" or "counted".
std::string_view name_of(Mode mode);

/// The mode of this process: `native` unless it runs in a guest.
Mode current_mode();

struct Options {
  /// A name from `list_kernels`, or the path of a kernel image, an unpacked package or a built
  /// tree.
  std::string kernel = "6.12";
  Arch arch = this_arch;
  /// Unset, it is what TRIHOP_ACCEL says.
  std::optional<Accel> accel;
  /// The guest then has one CPU, and is emulated.
  bool count_instructions = false;
  int cpus = 2;
  int memory_mib = 2048;
  /// Whether to build and load the trihop module.
  bool module = true;
  /// For the command, not the boot. Zero means no limit.
  std::chrono::seconds timeout{1800};
  /// Existing folders that the command may write, besides the current one. Paths stay the same.
  std::vector<std::filesystem::path> writable;
  /// Added to this process's environment, which the command inherits.
  std::map<std::string, std::string> environment;
  /// The command's standard streams; they stay the caller's. A negative `input` is empty.
  int input = -1;
  int output = 1;
  int error = 2;
};

/// Why `run` cannot work on this machine, with the remedy. It is quick and downloads nothing.
/// Options that are wrong anywhere, such as an unknown kernel, throw `Status::bad_value`.
std::optional<std::string> obstacle(const Options& options);

/// The mode in which `run` would run a command. Only a boot shows whether KVM works, so the first
/// call may fetch the kernel and take some seconds. Ask `obstacle` first.
Mode mode_for(const Options& options);

struct Acceleration {
  enum class Verdict { kvm, emulated, untried };
  Verdict verdict;
  /// Unless the verdict is `kvm`: what stands in its way, or why it was not tried.
  std::string reason;
};

/// The same question for a diagnosis. It downloads nothing, and tries KVM if the kernel is at hand.
Acceleration acceleration(const Options& options);

/// The path of this very program as built for `arch`, for running it in a guest. `obstacle` says
/// if there is no such build.
std::filesystem::path own_program(Arch arch);

/// Boots a guest, runs `command` in the current folder, and returns its exit status. Progress goes
/// to standard error. A hang, a panic, an oops or a kernel warning throws, with the kernel's log.
int run(const Options& options, const std::vector<std::string>& command);

/// The folder that `make -C` needs to build a module for a kernel, which is fetched if need be.
std::filesystem::path build_tree(const Options& options);

struct KnownKernel {
  std::string name;
  Arch arch;
  std::string description;
  /// Both are empty unless the cache has it.
  std::string release;
  std::filesystem::path folder;
};

/// The kernels that can be had by name. It asks no server.
std::vector<KnownKernel> list_kernels();

}  // namespace trihop::vm
