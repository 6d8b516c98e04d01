#pragma once

#include <string>

#include "bench/results/diff.hpp"

namespace trihop::report {

/// What `trihop diff` prints.
std::string describe(const bench::Difference& difference);

}  // namespace trihop::report
