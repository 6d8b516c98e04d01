#pragma once

#include <string>

#include "bench/report/table.hpp"
#include "bench/results/results.hpp"

/// What `compare` and `replay` print.
namespace trihop::report {

/// For each machine, one table that answers the standard questions.
std::string print_answers(const bench::Run& run, Style style);

/// For each machine, a table for each workload, and why something was skipped.
std::string print_tables(const bench::Run& run, Style style);

/// What follows either: kernels side by side, what was left out, and the run's notes. After the
/// answers alone it is `brief`.
std::string print_ending(const bench::Run& run, Style style, bool brief);

}  // namespace trihop::report
