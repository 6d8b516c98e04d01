#pragma once

#include <algorithm>
#include <chrono>
#include <ctime>

namespace trihop::os {

using Clock = std::chrono::steady_clock;  // CLOCK_MONOTONIC
using Instant = Clock::time_point;
inline constexpr Instant never = Instant::max();

/// A negative duration counts as zero.
inline timespec to_timespec(std::chrono::nanoseconds duration) {
  const auto count = std::max<std::chrono::nanoseconds::rep>(duration.count(), 0);
  return {.tv_sec = count / 1'000'000'000, .tv_nsec = count % 1'000'000'000};
}

/// The deadline of a wait that is only a look.
inline constexpr Instant at_once{};

inline bool passed(Instant deadline) { return deadline != never && Clock::now() >= deadline; }

/// The time of the last timer tick, which is several times cheaper to read than the clock.
inline Instant last_tick() {
  timespec now{};
  ::clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
  return Instant(std::chrono::seconds(now.tv_sec) + std::chrono::nanoseconds(now.tv_nsec));
}

}  // namespace trihop::os
