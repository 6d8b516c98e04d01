#pragma once

#include "bench/run/findings.hpp"

namespace trihop::bench {

/// Runs a plan here, with progress on standard error. A cell that fails costs only its own rows.
Findings run_plan(const Plan& plan, const Request& request, const Machine& machine);

}  // namespace trihop::bench
