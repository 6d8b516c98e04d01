#include "ebpf/common/loader.hpp"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <linux/capability.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <cstring>

#include "trihop/fd.hpp"

namespace trihop::ebpf {
namespace {

// Capabilities do not settle the matter: user namespaces, seccomp and lockdown have a say too.
int error_of_loading_a_program() {
  const std::array<bpf_insn, 2> return_zero{
      {{.code = BPF_ALU64 | BPF_MOV | BPF_K}, {.code = BPF_JMP | BPF_EXIT}}};
  const int result = bpf_prog_load(BPF_PROG_TYPE_RAW_TRACEPOINT, nullptr, "GPL", return_zero.data(),
                                   return_zero.size(), nullptr);
  if (result < 0) return -result;
  const Fd program(result);
  return 0;
}

bool has_capabilities() {
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  syscall(SYS_capget, &header, sets.data());
  const auto has = [&](int number) {
    return (sets.at(CAP_TO_INDEX(number)).effective & CAP_TO_MASK(number)) != 0;
  };
  return has(CAP_SYS_ADMIN) || (has(CAP_BPF) && has(CAP_PERFMON));
}

}  // namespace

std::optional<std::string> obstacle() {
  const int error = error_of_loading_a_program();
  const bool forbidden = error == EPERM || error == EACCES;
  if (forbidden && !has_capabilities()) {
    return "no privilege to load BPF programs (CAP_BPF and CAP_PERFMON): run as root, or inside "
           "`trihop vm`, which needs none";
  }
  if (error != 0) {
    return std::string("the kernel refuses to load a BPF program (") + std::strerror(error) +
           (forbidden ? ") although this process has the capabilities; a user namespace, seccomp "
                        "or lockdown may forbid it"
                      : "); it may lack CONFIG_BPF_SYSCALL or CONFIG_BPF_EVENTS") +
           ". It works in `trihop vm`";
  }
  if (access("/sys/kernel/btf/vmlinux", R_OK) != 0) {
    return std::string("cannot read /sys/kernel/btf/vmlinux (") + std::strerror(errno) +
           "); sysfs may not be mounted, or the kernel may lack CONFIG_DEBUG_INFO_BTF. It works in "
           "`trihop vm`";
  }
  return std::nullopt;
}

std::uint64_t times_skipped(const bpf_program* program) {
  bpf_prog_info info{};
  std::uint32_t size = sizeof info;
  check_libbpf(bpf_obj_get_info_by_fd(bpf_program__fd(program), &info, &size),
               "cannot read a BPF program's counters");
  return info.recursion_misses;
}

void prepare_libbpf() {
  if (std::getenv("TRIHOP_BPF_DEBUG") == nullptr) libbpf_set_print(nullptr);
  if (const auto reason = obstacle()) throw Error(Status::unsupported, *reason);
}

void check_libbpf(int result, std::string_view what) {
  if (result >= 0) return;
  std::array<char, 128> text{};
  libbpf_strerror(result, text.data(), text.size());
  throw Error(Status::failed, std::string(what) + ": " + text.data() +
                                  " (set TRIHOP_BPF_DEBUG=1 for libbpf's log)");
}

}  // namespace trihop::ebpf
