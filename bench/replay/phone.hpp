#pragma once

#include "bench/replay/traffic.hpp"

namespace trihop::bench::replay {

/// Traffic with the statistics of a Pixel 6a that starts an app. A seed always gives the same.
Traffic phone_traffic(std::uint64_t seed = 1);

}  // namespace trihop::bench::replay
