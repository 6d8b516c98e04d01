#pragma once

#include <string>
#include <vector>

#include "bench/report/report.hpp"
#include "bench/results/results.hpp"
#include "bench/run/plan.hpp"

namespace trihop::bench {

struct FoldedStacks {
  report::Profiled about;
  std::string on_cpu;
  std::string off_cpu;
};

/// All that machines yield. A guest hands it to the host, which alone writes files.
struct Findings {
  Run run;
  std::vector<FoldedStacks> profiles;
  std::string samples;                ///< Lines of samples.csv.
  std::vector<std::string> failures;  ///< What went wrong, as opposed to what could not be tried.
};

struct Extras {
  bool profile = false;
  bool samples = false;
};

/// Runs a plan here, with progress on standard error. A cell that fails costs only its own rows.
Findings run_plan(const Plan& plan, const Selection& selection, const Machine& machine,
                  Extras extras);

}  // namespace trihop::bench
