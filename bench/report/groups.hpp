#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "bench/results/results.hpp"

namespace trihop::report {

/// Rows that differ only in their transport. Never empty.
using Group = std::vector<const bench::Row*>;

/// The `total` rows of one machine, in the order of the run.
std::vector<Group> groups_of(const bench::Run& run, const bench::Machine& machine);

/// The groups that stand for all, one per placement: calls of 64 bytes where the run has
/// them, and else what comes closest.
std::vector<Group> leading(const std::vector<Group>& groups);

/// Another phase of the same measurement; null if it has none.
const bench::Row* phase_of(const bench::Run& run, const bench::Row& total, std::string_view phase);

/// Null if the group has none for this transport.
const bench::Row* row_of(const Group& group, std::string_view transport);

/// The names that any row of the group has. The phases leave out `total`.
std::vector<std::string> phases_of(const bench::Run& run, const Group& group);
std::vector<std::string> counters_of(const Group& group);

/// Sentences on the group's medians that mislead: unsteady ones, and those of two modes.
std::vector<std::string> caveats_of(const bench::Run& run, const Group& group);

/// Whether its size means something.
bool has_payload(const bench::Row& row);

/// Such as "call, 64 B, on two CPUs".
std::string describe(const bench::Row& row);
std::string describe_placement(const std::string& placement);

inline bool is_floor(const std::string& transport) { return transport.starts_with("floor-"); }

/// Another project's library, as opposed to a transport or a floor.
bool is_peer(const std::string& transport);

/// A number without a unit, to so many significant digits, but never fewer than its whole part and,
/// under 10, two decimals.
std::string format_count(double value, int digits = 3);

inline void add_once(std::vector<std::string>& names, const std::string& name) {
  if (std::ranges::count(names, name) == 0) names.push_back(name);
}

}  // namespace trihop::report
