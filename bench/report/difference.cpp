#include "bench/report/difference.hpp"

#include <fmt/core.h>

#include <array>

#include "bench/report/terminal.hpp"

namespace trihop::bench {
namespace {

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
