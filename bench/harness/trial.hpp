#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "bench/harness/placement.hpp"
#include "bench/results/round.hpp"

namespace trihop::bench {

/// A round ends at whichever limit it reaches first.
struct Budget {
  std::chrono::nanoseconds time{};
  std::size_t samples = 1 << 20;
};

/// What one round needs to know. It is plain data, so that it can be handed to another program.
struct Setting {
  std::size_t size = 0;
  std::int64_t parameter = 0;  ///< The 256 of `clients-256`.
  Seats seats;
  Budget budget;
  double clock_cost = 0;  ///< Taken off each sample, which spans one reading of the clock.
};

struct Trial : Setting {
  std::string transport;
  std::string context{};     ///< For `Options::context`: where the round's processes meet.
  std::string_view input{};  ///< What the user gave the workload to work on, such as traffic.
};

}  // namespace trihop::bench
