#include "bench/report/terminal.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>

namespace trihop::bench {
namespace {

using Rows = std::vector<const Row*>;

std::size_t width(const std::string& text) {
  return std::ranges::count_if(text, [](char byte) { return (byte & 0xc0) != 0x80; });
}

std::string format_count(double count) {
  if (std::abs(count) >= 100 || count == std::floor(count)) return format_value(count, "");
  return fmt::format("{:.{}f}", count, std::abs(count) < 0.01 ? 4 : std::abs(count) < 0.1 ? 3 : 2);
}

std::string title(const Row& row, Style style) {
  const bool start = row.workload.starts_with("start-") || row.workload.starts_with("bind-") ||
                     row.workload.starts_with("declared-");
  const std::string text =
      fmt::format("{}, {}{}, {}", row.workload, start ? "" : format_size(row.size) + ", ",
                  row.placement, row.unit == "ns" ? row.mode + " time" : row.unit);
  return style == Style::markdown ? "\n**" + text + "**\n\n" : "\n" + text + "\n";
}

Table totals_table(const Run& run, const Rows& totals) {
  const Row* base = baseline(run, *totals.front());
  if (base != nullptr && base->p50 <= 0) base = nullptr;
  Table table{{"transport", "p50", "p99", "p99.9", "max", "spread", "CPU", "switches", "samples"}};
  if (base != nullptr) table[0].push_back("÷ " + base->transport);
  for (const auto& [name, count] : totals.front()->counters) table[0].push_back(name);

  for (const Row* row : totals) {
    auto& line = table.emplace_back(1, row->transport);
    for (const double value : {row->p50, row->p99, row->p999, row->max}) {
      line.push_back(format_value(value, row->unit));
    }
    line.push_back(row->rounds.size() > 1 ? fmt::format("{:.0f}%", 100 * row->spread) : "-");
    line.push_back(row->cpu ? format_value(*row->cpu, row->unit) : "-");
    line.push_back(row->context_switches ? fmt::format("{:.2f}", *row->context_switches) : "-");
    line.push_back(format_count(static_cast<double>(row->samples)));
    if (base != nullptr) line.push_back(format_count(row->p50 / base->p50) + "×");
    for (const auto& [name, ignored] : totals.front()->counters) {
      line.push_back(row->counters.contains(name) ? format_count(row->counters.at(name)) : "-");
    }
  }
  return table;
}

Table phases_table(const Run& run, const Rows& totals) {
  Table table{{"p50 by phase"}};
  for (const Row* total : totals) {
    table.emplace_back(1, total->transport);
    for (const Row& row : run.rows) {
      Row as_total{row.workload, "total", {}, row.size, row.placement, row.kernel, row.mode};
      if (&row == total || row.transport != total->transport || !comparable(as_total, *total)) {
        continue;
      }
      if (total == totals.front()) table.front().push_back(row.phase);
      table.back().push_back(format_value(row.p50, row.unit));
    }
  }
  return table;
}

std::string unsteady_line(const Rows& totals, Style style) {
  std::string names;
  for (const Row* row : totals) {
    if (scatter(*row) > 0.5) names += (names.empty() ? "" : ", ") + row->transport;
  }
  if (names.empty()) return names;
  return (style == Style::markdown ? "\n" : "  ") +
         ("Unsteady, as rounds differ by over 50%: " + names) + "\n";
}

std::string skipped_lines(const Run& run, const Machine& machine, Style style) {
  std::map<std::string, std::vector<std::string>> names_by_reason;
  for (const Skipped& skipped : run.skipped) {
    if (skipped.kernel != machine.kernel || skipped.mode != machine.mode) continue;
    auto& names = names_by_reason[skipped.reason];
    if (std::ranges::count(names, skipped.transport) == 0) names.push_back(skipped.transport);
  }
  std::string text;
  for (const auto& [reason, names] : names_by_reason) {
    text += style == Style::markdown ? "- Skipped" : "skipped";
    for (const std::string& name : names) text += (&name == names.data() ? " " : ", ") + name;
    text += ": " + reason + "\n";
  }
  return text.empty() ? text : "\n" + text;
}

}  // namespace

std::string render(const Table& table, Style style, std::size_t text_columns) {
  std::vector<std::size_t> widths;
  for (const auto& line : table) {
    widths.resize(std::max(widths.size(), line.size()));
    for (std::size_t at = 0; at < line.size(); ++at)
      widths[at] = std::max(widths[at], width(line[at]));
  }
  const bool markdown = style == Style::markdown;
  std::string text;
  for (const auto& line : table) {
    for (std::size_t at = 0; at < line.size(); ++at) {
      const std::string cell = printable(line[at]);
      const std::string padding(markdown ? 0 : widths[at] - width(line[at]), ' ');
      text += markdown ? (at == 0 ? "| " : " | ") : "  ";
      text += at < text_columns ? cell + padding : padding + cell;
    }
    text += markdown ? " |\n" : "\n";
    if (!markdown || &line != table.data()) continue;
    for (std::size_t at = 0; at < line.size(); ++at) text += at < text_columns ? "|---" : "|--:";
    text += "|\n";
  }
  return text;
}

std::string tabulate(const Run& run, Style style) {
  std::string text;
  for (const Machine& machine : run.machines) {
    if (!text.empty()) text += '\n';
    text += fmt::format("{} {}\n", style == Style::markdown ? "####" : "==", heading(machine));
    std::vector<Rows> groups;
    for (const Row& row : run.rows) {
      if (row.phase != "total" || !ran_on(row, machine)) continue;
      const auto group =
          std::ranges::find_if(groups, [&](const Rows& rows) { return comparable(*rows[0], row); });
      (group == groups.end() ? groups.emplace_back() : *group).push_back(&row);
    }
    for (const Rows& totals : groups) {
      text += title(*totals.front(), style) + render(totals_table(run, totals), style);
      text += unsteady_line(totals, style);
      const Table phases = phases_table(run, totals);
      if (phases.front().size() > 1) text += "\n" + render(phases, style);
    }
    text += skipped_lines(run, machine, style);
  }
  return text;
}

}  // namespace trihop::bench
