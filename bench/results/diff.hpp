#pragma once

#include <optional>
#include <string>
#include <vector>

#include "bench/results/results.hpp"

namespace trihop::bench {

enum class Verdict { same, noise, faster, slower };

/// One row of two runs. The fractions are of the old median.
struct Change {
  Row before;
  Row after;
  double change;  ///< Of the median; positive is slower.
  double noise;   ///< How far the rounds of both runs scatter.
  Verdict verdict;
};

struct Difference {
  std::vector<Change> changes;
  std::vector<Row> only_before;
  std::vector<Row> only_after;
  std::vector<std::string> disturbances;  ///< Of either run.

  [[nodiscard]] bool regressed() const;
};

/// Pairs the rows that differ at most in their kernel. A change counts if it is past both the noise
/// and `threshold`, a fraction whose default suits the mode. Throws `Status::bad_value` if the runs
/// have no mode or no row in common.
Difference diff(const Run& before, const Run& after, std::optional<double> threshold = {});

}  // namespace trihop::bench
