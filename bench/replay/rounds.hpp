#pragma once

#include "bench/harness/trial.hpp"

/// Each function runs one round. That is one pass of the traffic if the budget's time is 0.
/// Otherwise pairs that have met make as many passes as fit, and generated traffic is cut to fit.
namespace trihop::bench::replay {

/// The contender that keeps the schedule with no transport.
inline constexpr const char* floor_name = "floor-schedule";

/// Plays the packed `Job` that is the trial's input.
Round traced(const Trial& trial);
Round phone(const Trial& trial);
Round phone_cold(const Trial& trial);

}  // namespace trihop::bench::replay
