#pragma once

#include <optional>
#include <string>

#include "vm/vm.hpp"

namespace trihop::vm {

/// Why KVM is out of the question here, as far as that shows without a boot.
std::optional<std::string> kvm_obstacle(Arch arch);

/// What came of booting a kernel with KVM. It is remembered in the cache until the host restarts
/// or QEMU changes.
struct KvmTrial {
  /// Empty if the guest came up.
  std::string failure;
};

std::optional<KvmTrial> recall_kvm_trial(const Options& options);
void remember_kvm_trial(const Options& options, const KvmTrial& trial);

}  // namespace trihop::vm
