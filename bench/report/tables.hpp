#pragma once

#include "bench/report/answer.hpp"
#include "bench/report/markup.hpp"

namespace trihop::report {

/// The terminal's answer table, with each transport's own median and CPU time under its ratio.
Markup answer_grid(const Answers& answers);

/// Empty for an empty table.
Markup text_table(const Table& table);

/// Every measure that the group has, a line per transport, the fastest first.
Markup group_table(const bench::Run& run, const bench::Machine& machine, Group group);

Markup machine_table(const bench::Run& run);

/// Empty if nothing was skipped.
Markup skipped_table(const bench::Run& run);

}  // namespace trihop::report
