#include "bench/results/diff.hpp"

#include <algorithm>
#include <cmath>
#include <set>
#include <tuple>

#include "trihop/error.hpp"

namespace trihop::bench {
namespace {

Change judge(const Row& before, const Row& after, std::optional<double> threshold) {
  const double least = threshold.value_or(before.mode == "counted" ? 0.01 : 0.05);
  const double noise = scatter(before) + scatter(after);
  // One unit at least, as a phase can have a median of zero.
  const double from = std::max(before.p50, 1.0);
  const double to = std::max(after.p50, 1.0);
  const double size = std::max(from, to) / std::min(from, to) - 1;  // The same in both directions.
  Verdict verdict = to > from ? Verdict::slower : Verdict::faster;
  if (size <= noise) verdict = Verdict::noise;
  if (size <= least) verdict = Verdict::same;
  return {before, after, to / from - 1, noise, verdict};
}

/// Release 0.1.0 recorded no architecture, and ran on only one.
std::string arch_of(const Row& row) { return row.arch.empty() ? "x86_64" : row.arch; }

/// "6.12" of "6.12.113+deb12-amd64".
std::string series_of(const Row& row) {
  return row.kernel.substr(0, row.kernel.find('.', row.kernel.find('.') + 1));
}

std::set<std::string> modes_of(const Run& run) {
  std::set<std::string> modes;
  for (const Row& row : run.rows) modes.insert(row.mode);
  return modes;
}

std::string join(const std::set<std::string>& words) {
  std::string text;
  for (const std::string& word : words) text += (text.empty() ? "" : " and ") + word;
  return printable(text);
}

void check_modes(const Run& before, const Run& after) {
  if (before.rows.empty() || after.rows.empty()) {
    throw Error(Status::bad_value, std::string("the ") + (before.rows.empty() ? "old" : "new") +
                                       " run has no rows, so there is nothing to compare");
  }
  const auto old_modes = modes_of(before);
  const auto new_modes = modes_of(after);
  if (std::ranges::find_first_of(old_modes, new_modes) != old_modes.end()) return;
  throw Error(Status::bad_value, "refusing to compare different modes: the old run is " +
                                     join(old_modes) + ", the new one " + join(new_modes) +
                                     "; make both with the same --kernel kind and options");
}

}  // namespace

bool Difference::regressed() const {
  return std::ranges::count(changes, Verdict::slower, &Change::verdict) != 0;
}

Difference diff(const Run& before, const Run& after, std::optional<double> threshold) {
  check_modes(before, after);
  std::vector<const Row*> partners(before.rows.size());
  std::vector<bool> taken(after.rows.size());
  const auto pair_by = [&](auto kernel_of) {
    const auto key = [&](const Row& row) {
      return std::tuple(row.workload, row.phase, row.transport, row.size, row.placement, row.mode,
                        row.unit, arch_of(row), kernel_of(row));
    };
    std::multimap<decltype(key(Row())), std::size_t> waiting;
    for (std::size_t index = 0; index < taken.size(); ++index) {
      if (!taken[index]) waiting.emplace(key(after.rows[index]), index);
    }
    for (std::size_t index = 0; index < partners.size(); ++index) {
      const auto [found, end] = waiting.equal_range(key(before.rows[index]));
      if (partners[index] != nullptr || found == end) continue;
      partners[index] = &after.rows[found->second];
      taken[found->second] = true;
      waiting.erase(found);
    }
  };
  // Where a run has several kernels, the closest are paired first.
  pair_by([](const Row& row) { return row.kernel; });
  pair_by(series_of);
  pair_by([](const Row& /*row*/) { return 0; });

  Difference difference;
  for (std::size_t index = 0; index < partners.size(); ++index) {
    if (partners[index] == nullptr) {
      difference.only_before.push_back(before.rows[index]);
    } else {
      difference.changes.push_back(judge(before.rows[index], *partners[index], threshold));
    }
  }
  for (std::size_t index = 0; index < taken.size(); ++index) {
    if (!taken[index]) difference.only_after.push_back(after.rows[index]);
  }
  for (const auto& [which, run] : {std::pair("old", &before), std::pair("new", &after)}) {
    for (const Machine& machine : run->machines) {
      for (const std::string& each : machine.disturbances) {
        difference.disturbances.push_back(std::string("the ") + which + " run on " +
                                          machine.kernel + ": " + each);
      }
    }
  }
  if (difference.changes.empty()) {
    throw Error(Status::bad_value,
                "the runs have no row in common; make both in the same mode, with the same "
                "architecture, workloads, transports, sizes and placement");
  }
  return difference;
}

}  // namespace trihop::bench
