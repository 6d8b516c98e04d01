#pragma once

#include "bench/run/compare.hpp"
#include "cli/command.hpp"

namespace trihop::cli {

/// The options that `compare` and `replay` share: transports, machines, effort and output.
void add_run_options(Command command, bench::CompareOptions& options);

}  // namespace trihop::cli
