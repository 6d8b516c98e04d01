#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "os/syscall.hpp"

struct bpf_program;

namespace trihop::ebpf {

/// Why this process cannot load tracing programs, and the remedy; nothing if it can.
std::optional<std::string> obstacle();

/// How often the kernel has skipped a program because that was running on the same CPU already.
std::uint64_t times_skipped(const bpf_program* program);

/// Throws `Status::unsupported` if there is an `obstacle`. Also silences libbpf, unless
/// TRIHOP_BPF_DEBUG is set.
void prepare_libbpf();

/// Throws if `result`, from a libbpf function that returns minus the error number, is negative.
void check_libbpf(int result, std::string_view what);

template <class Generated>
struct DestroySkeleton {
  void operator()(Generated* skeleton) const { Generated::destroy(skeleton); }
};

/// Owns a structure that bpftool generated, with its programs, maps and links.
template <class Generated>
using Skeleton = std::unique_ptr<Generated, DestroySkeleton<Generated>>;

/// Opens a skeleton. Set its read-only data next, then load and attach it.
template <class Generated>
Skeleton<Generated> open_skeleton() {
  prepare_libbpf();
  Skeleton<Generated> skeleton(Generated::open());
  if (!skeleton) os::fail("cannot open the built-in BPF programs");
  return skeleton;
}

}  // namespace trihop::ebpf
