#pragma once

#include <optional>

#include "bench/replay/stage.hpp"
#include "trihop/runtime.hpp"

namespace trihop::bench::replay {

/// How a round is played.
struct Direction {
  /// Without it, each process calls an object of its own: that is the floor.
  std::optional<Options> options;
  bool first_contact = false;
  std::size_t passes = 1;
  std::chrono::nanoseconds period{};  ///< From the start of one pass to that of the next.
};

/// Grows this process's table of descriptors, as a long life would have. Once there are threads,
/// each doubling waits some 10 ms for the kernel, and whichever pair met just then would be blamed.
void make_room_for_descriptors();

/// The life of the process that stands in for a traced one. The director kills it.
[[noreturn]] void stand_in(const Script& script, std::uint32_t process, const Direction& direction,
                           const Stage& stage);

}  // namespace trihop::bench::replay
