#pragma once

#include <string>

#include "bench/results/diff.hpp"

namespace trihop::bench {

/// What `trihop diff` prints.
std::string describe(const Difference& difference);

}  // namespace trihop::bench
