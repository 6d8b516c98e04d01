#include "bench/report/difference.hpp"

#include <fmt/core.h>

#include <array>

#include "bench/report/groups.hpp"
#include "bench/report/table.hpp"

namespace trihop::report {
namespace {

using bench::Row;

std::string row_name(const Row& row) {
  return fmt::format("{}{}, {}, {}", row.workload, row.phase == "total" ? "" : " " + row.phase,
                     bench::format_size(row.size), row.placement);
}

/// A line for each measurement, with its transports.
std::string unpaired(const char* which, const std::vector<Row>& rows) {
  std::map<std::string, std::vector<std::string>> transports;
  for (const Row& row : rows) {
    if (row.phase != "total") continue;
    transports[fmt::format("{}, {}, {}", row_name(row), row.kernel, row.mode)].push_back(
        row.transport);
  }
  std::string text;
  for (const auto& [name, list] : transports) {
    text += render_line(fmt::format("only in the {} run: {}: {}", which, name, join(list)),
                        Style::plain);
  }
  return text;
}

}  // namespace

std::string describe(const bench::Difference& difference) {
  constexpr std::array verdicts{"same", "within noise", "faster", "REGRESSION"};
  std::map<std::string, Table> tables;
  std::array<int, verdicts.size()> counts{};
  for (const auto& [before, after, change, noise, verdict] : difference.changes) {
    const std::string from = before.kernel == after.kernel ? "" : before.kernel + " to ";
    Table& table = tables[from + bench::heading({.kernel = after.kernel, .mode = after.mode})];
    if (table.lines.empty()) {
      table = {.lines = {{"workload", "transport", "old p50", "new p50", "change", "noise",
                          "old p99", "new p99", "verdict"}},
               .text_columns = 2};
    }
    const auto show = [&unit = before.unit](double value) {
      return bench::format_value(value, unit);
    };
    table.lines.push_back({row_name(before), before.transport, show(before.p50), show(after.p50),
                           fmt::format("{:+.1f}%", 100 * change),
                           fmt::format("{:.1f}%", 100 * noise), show(before.p99), show(after.p99),
                           verdicts.at(static_cast<int>(verdict))});
    ++counts.at(static_cast<int>(verdict));
  }
  std::string text;
  for (const auto& [title, table] : tables) {
    text += render_line("== " + title, Style::plain) + render(table, Style::plain) + "\n";
  }
  text += unpaired("old", difference.only_before) + unpaired("new", difference.only_after);
  for (const std::string& each : difference.disturbances) {
    text += render_line("disturbed: " + each, Style::plain);
  }
  return text + fmt::format("{} slower, {} faster, {} within noise, {} the same\n", counts[3],
                            counts[2], counts[1], counts[0]);
}

}  // namespace trihop::report
