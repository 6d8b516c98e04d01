#include "bench/results/diff.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <set>
#include <tuple>

#include "bench/report/terminal.hpp"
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

std::string name_of(const Row& row) {
  return fmt::format("{}{}, {}, {}", row.workload, row.phase == "total" ? "" : " " + row.phase,
                     format_size(row.size), row.placement);
}

std::string unpaired(const char* which, const std::vector<Row>& rows) {
  std::string text;
  for (const Row& row : rows) {
    if (row.phase != "total") continue;
    text += printable(fmt::format("only in the {} run: {}, {}, {}", which, name_of(row),
                                  row.transport, row.mode)) +
            "\n";
  }
  return text;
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

std::string describe(const Difference& difference) {
  constexpr std::array verdicts{"same", "within noise", "faster", "REGRESSION"};
  std::map<std::string, Table> tables;
  std::array<int, verdicts.size()> counts{};
  for (const auto& [before, after, change, noise, verdict] : difference.changes) {
    const std::string from = before.kernel == after.kernel ? "" : before.kernel + " to ";
    Table& table = tables[from + heading({.kernel = after.kernel, .mode = after.mode})];
    if (table.empty()) {
      table.push_back({"workload", "transport", "old p50", "new p50", "change", "noise", "old p99",
                       "new p99", "verdict"});
    }
    const auto show = [&unit = before.unit](double value) { return format_value(value, unit); };
    table.push_back({name_of(before), before.transport, show(before.p50), show(after.p50),
                     fmt::format("{:+.1f}%", 100 * change), fmt::format("{:.1f}%", 100 * noise),
                     show(before.p99), show(after.p99), verdicts.at(static_cast<int>(verdict))});
    ++counts.at(static_cast<int>(verdict));
  }
  std::string text;
  for (const auto& [title, table] : tables) {
    text += "== " + printable(title) + "\n\n" + render(table, Style::plain, 2) + "\n";
  }
  text += unpaired("old", difference.only_before) + unpaired("new", difference.only_after);
  return text + fmt::format("{} slower, {} faster, {} within noise, {} the same\n", counts[3],
                            counts[2], counts[1], counts[0]);
}

}  // namespace trihop::bench
