#pragma once

#include <span>
#include <vector>

#include "bench/results/results.hpp"
#include "bench/results/round.hpp"

namespace trihop::bench {

/// The least of the sorted samples that `percent` of them do not exceed; 0 if there are none.
double percentile(std::span<const double> sorted, double percent);

/// A row for each phase, from every sample of the rounds. The rest of each row is as in `pattern`.
std::vector<Row> summarise(const Row& pattern, std::span<const Round> rounds);

}  // namespace trihop::bench
