#pragma once

#include <string>
#include <vector>

#include "bench/results/results.hpp"

namespace trihop::report {

/// Rows that differ only in their transport. Never empty.
using Group = std::vector<const bench::Row*>;

/// The `total` rows of one machine, in the order of the run.
std::vector<Group> groups_of(const bench::Run& run, const bench::Machine& machine);

/// The groups that the report opens with, one per placement: calls of 64 bytes where the run has
/// them, and else what comes closest.
std::vector<Group> leading(const std::vector<Group>& groups);

/// Another phase of the same measurement; null if it has none.
const bench::Row* phase_of(const bench::Run& run, const bench::Row& total, std::string_view phase);

/// Such as "call, 64 B, on two CPUs".
std::string describe(const bench::Row& row);
std::string describe_placement(const std::string& placement);

inline bool is_floor(const std::string& transport) { return transport.starts_with("floor-"); }

/// A number without a unit: three significant digits, or in full with separators.
std::string format_count(double value);

}  // namespace trihop::report
