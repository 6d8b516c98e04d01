#include "vm/kvm.hpp"

#include <fcntl.h>

#include <cstring>

#include "os/file.hpp"
#include "trihop/error.hpp"
#include "vm/cache.hpp"
#include "vm/protocol.hpp"
#include "vm/qemu.hpp"
#include "vm/shipped.hpp"

namespace trihop::vm {
namespace {

namespace fs = std::filesystem;

std::string start_of(const fs::path& file) {
  return read_some(Fd(::open(file.c_str(), O_RDONLY | O_CLOEXEC)).get());
}

/// There is one for each kernel, so that a user's broken one does not count against KVM.
fs::path record_of(const Options& options) {
  return cache_folder() / "kvm" / std::to_string(std::hash<std::string>{}(options.kernel));
}

/// The start of a record that still holds.
std::string circumstances() {
  const fs::path qemu = find_on_path(qemu_program(this_arch)).value_or("");
  std::error_code missing;
  const auto changed = fs::last_write_time(qemu, missing).time_since_epoch().count();
  return start_of("/proc/sys/kernel/random/boot_id") + qemu.string() + " " +
         std::to_string(changed) + "\n";
}

std::optional<KvmTrial> recall(const Options& options) {
  const std::string record = start_of(record_of(options));
  const std::string start = circumstances();
  if (!record.starts_with(start)) return std::nullopt;
  return KvmTrial{record.substr(start.size())};
}

}  // namespace

std::optional<std::string> kvm_obstacle(Arch arch) {
  if (arch != this_arch) return "this machine is no " + std::string(name_of(arch));
  const Fd kvm(::open("/dev/kvm", O_RDWR | O_CLOEXEC));
  if (kvm.get() < 0) {
    const int error = errno;
    return std::string("cannot open /dev/kvm: ") + std::strerror(error) +
           (error == EACCES ? " (it usually takes membership of the group kvm)" : "");
  }
  return std::nullopt;
}

std::optional<KvmTrial> recall_kvm_trial(const Options& options) {
  if (auto trial = recall(options)) return trial;
  // A KVM that fails the default kernel is not worth a wait for each of the others.
  auto usual = recall({});
  return usual && !usual->failure.empty() ? usual : std::nullopt;
}

void remember_kvm_trial(const Options& options, const KvmTrial& trial) {
  const fs::path record = record_of(options);
  std::error_code ignored;
  fs::create_directories(record.parent_path(), ignored);
  try {
    os::write_file(record, circumstances() + trial.failure);
  } catch (const Error&) {
    return;  // With a read-only cache, the next run finds out again.
  }
}

}  // namespace trihop::vm
