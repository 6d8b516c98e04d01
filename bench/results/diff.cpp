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
  const auto key = [](const Row& row) {
    return std::tie(row.workload, row.phase, row.transport, row.size, row.placement, row.mode,
                    row.unit);
  };
  std::multimap<decltype(key(before.rows.front())), const Row*> waiting;
  for (const Row& row : after.rows) waiting.emplace(key(row), &row);

  Difference difference;
  for (const Row& row : before.rows) {
    const auto [first, last] = waiting.equal_range(key(row));
    if (first == last) {
      difference.only_before.push_back(row);
      continue;
    }
    auto partner =
        std::find_if(first, last, [&](auto& each) { return each.second->kernel == row.kernel; });
    if (partner == last) partner = first;
    difference.changes.push_back(judge(row, *partner->second, threshold));
    waiting.erase(partner);
  }
  for (const auto& [ignored, row] : waiting) difference.only_after.push_back(*row);
  if (difference.changes.empty()) {
    throw Error(Status::bad_value,
                "the runs have no row in common; make both in the same mode, with the same "
                "workloads, transports, sizes and placement");
  }
  return difference;
}

}  // namespace trihop::bench
