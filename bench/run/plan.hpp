#pragma once

#include <algorithm>
#include <set>
#include <string>
#include <vector>

#include "bench/results/results.hpp"
#include "bench/run/catalog.hpp"

namespace trihop::bench {

/// What to measure on a machine, in the user's words. An empty list or a 0 means the default.
struct Selection {
  std::vector<std::string> workloads;
  std::vector<std::string> transports;
  std::vector<std::string> sizes;
  std::vector<std::string> placements;
  std::int64_t rounds = 0;
  std::int64_t round_ms = 0;
  std::string binder_device;
  Input input;

  [[nodiscard]] bool is_plain() const { return workloads.empty() && transports.empty(); }
  [[nodiscard]] bool wants_two_cpus() const { return std::ranges::count(placements, "cross") != 0; }
};

/// Bytes, with an optional K or M for KiB or MiB. Throws `Status::bad_value`.
std::size_t parse_size(const std::string& text);

/// Throws `Status::bad_value` if a selection is wrong on any machine.
void check(const Selection& selection);

struct Plan {
  std::vector<Cell> cells;  ///< Those that are set against each other are neighbours.
  std::vector<Skipped> skipped;
  std::set<std::string> crowded_spinners;  ///< Contenders that will spin on a CPU that they share.
};

/// What this process's machine can run of a selection.
Plan make_plan(const Selection& selection, const Machine& machine);

}  // namespace trihop::bench
