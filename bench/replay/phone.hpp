#pragma once

#include "bench/replay/traffic.hpp"

namespace trihop::bench::replay {

/// Traffic with the statistics of a Pixel 6a that starts an app. A seed always gives the same.
/// The default was chosen for how close its gaps and bursts come to those of the trace.
Traffic phone_traffic(std::uint64_t seed = 25);

}  // namespace trihop::bench::replay
