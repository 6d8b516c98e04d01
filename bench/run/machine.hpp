#pragma once

#include "bench/harness/trial.hpp"
#include "bench/results/results.hpp"

namespace trihop::bench {

/// The kernel and the mode in which this process runs.
Machine this_machine();

/// How much to measure on a machine, unless the user says.
struct Effort {
  std::size_t rounds;
  Budget budget;
};
Effort usual_effort(const Machine& machine);
/// The same for a plain run, which should take about a minute in all.
Effort brief_effort(const Machine& machine);

}  // namespace trihop::bench
