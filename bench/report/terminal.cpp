#include "bench/report/terminal.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "bench/report/answer.hpp"

namespace trihop::report {
namespace {

using bench::format_value;
using bench::Machine;
using bench::Row;
using bench::Run;
using bench::Skipped;

std::string machine_heading(const Machine& machine, Style style) {
  return fmt::format("{} {}\n", style == Style::markdown ? "####" : "==", heading(machine));
}

std::string disturbance_lines(const Machine& machine, Style style) {
  std::string text;
  for (const std::string& each : machine.disturbances) {
    text += render_line("Disturbed: " + each, style);
  }
  return text;
}

Table totals_table(const Run& run, const Group& totals) {
  const Row& first = *totals.front();
  const Row* base = baseline(run, first);
  if (base != nullptr && base->p50 <= 0) base = nullptr;
  Table table{
      .title = fmt::format("{}, {}{}, {}", first.workload,
                           has_payload(first) ? bench::format_size(first.size) + ", " : "",
                           first.placement, first.unit == "ns" ? first.mode + " time" : first.unit),
      .lines = {
          {"transport", "p50", "p99", "p99.9", "max", "spread", "CPU", "switches", "samples"}}};
  if (base != nullptr) table.lines[0].push_back("÷ " + base->transport);
  const std::vector<std::string> counters = counters_of(totals);
  table.lines[0].insert(table.lines[0].end(), counters.begin(), counters.end());

  for (const Row* row : totals) {
    auto& line = table.lines.emplace_back(1, row->transport);
    for (const double value : {row->p50, row->p99, row->p999, row->max}) {
      line.push_back(format_value(value, row->unit));
    }
    line.push_back(row->rounds.size() > 1 ? fmt::format("{:.0f}%", 100 * row->spread) : "-");
    line.push_back(row->cpu ? format_value(*row->cpu, row->unit) : "-");
    line.push_back(row->context_switches ? fmt::format("{:.2f}", *row->context_switches) : "-");
    line.push_back(format_count(static_cast<double>(row->samples)));
    if (base != nullptr) line.push_back(format_count(row->p50 / base->p50, 2) + "×");
    for (const std::string& name : counters) {
      line.push_back(row->counters.contains(name) ? format_count(row->counters.at(name), 2) : "-");
    }
  }
  return table;
}

Table phases_table(const Run& run, const Group& totals) {
  const std::vector<std::string> phases = phases_of(run, totals);
  if (phases.empty()) return {};
  Table table{.lines = {{"p50 by phase"}}};
  table.lines[0].insert(table.lines[0].end(), phases.begin(), phases.end());
  for (const Row* total : totals) {
    auto& line = table.lines.emplace_back(1, total->transport);
    for (const std::string& phase : phases) {
      const Row* row = phase_of(run, *total, phase);
      line.push_back(row == nullptr ? "-" : format_value(row->p50, row->unit));
    }
  }
  return table;
}

std::string group_tables(const Run& run, const Group& totals, Style style) {
  std::string text = render(totals_table(run, totals), style);
  text += render(phases_table(run, totals), style);
  for (const std::string& each : caveats_of(run, totals)) {
    text += render_line((style == Style::plain ? "  " : "") + each, style);
  }
  // Only a trace has names that the reader knows.
  if (totals[0]->workload != "replay") return text;
  for (const Table& table : pair_tables(totals, 3)) text += render(table, style);
  return text;
}

std::string skipped_lines(const Run& run, const Machine& machine, Style style) {
  std::map<std::string, std::vector<std::string>> names_by_reason;
  for (const Skipped& skipped : run.skipped) {
    if (skipped.kernel != machine.kernel || skipped.mode != machine.mode) continue;
    if (!skipped.was_not_built()) add_once(names_by_reason[skipped.reason], skipped.transport);
  }
  std::string text;
  for (const auto& [reason, names] : names_by_reason) {
    text += render_line("skipped " + join(names) + ": " + reason, style);
  }
  return text.empty() ? text : "\n" + text;
}

}  // namespace

std::string print_answers(const Run& run, Style style) {
  std::string text;
  for (const Machine& machine : run.machines) {
    text += machine_heading(machine, style) + render(answer_table(answers_of(run, machine)), style);
    text += disturbance_lines(machine, style) + "\n";
  }
  return text +
         "Medians, as ratios to the first column: under 1 is faster. A * marks the winner, and\n"
         "there is no clear winner where the rounds overlap.\n";
}

std::string print_tables(const Run& run, Style style) {
  std::string text;
  for (const Machine& machine : run.machines) {
    if (!text.empty()) text += '\n';
    text += machine_heading(machine, style) + disturbance_lines(machine, style);
    for (const Group& totals : groups_of(run, machine)) text += group_tables(run, totals, style);
    text += skipped_lines(run, machine, style);
  }
  return text;
}

std::string print_ending(const Run& run, Style style, bool brief) {
  std::string text;
  for (const Table& table : kernel_tables(run, brief)) text += render(table, style);

  std::vector<std::string> not_built;
  std::vector<std::string> nowhere;
  for (const Skipped& skipped : run.skipped) {
    if (skipped.was_not_built()) {
      add_once(not_built, skipped.transport);
    } else if (brief && std::ranges::count(run.rows, skipped.transport, &Row::transport) == 0) {
      add_once(nowhere, skipped.transport);
    }
  }
  std::string lines;
  if (!nowhere.empty()) {
    lines += render_line("Could not run, as --verbose explains: " + join(nowhere), style);
  }
  if (!not_built.empty()) {
    lines += render_line("Optional peers not built (scripts/test builds them): " + join(not_built),
                         style);
  }
  for (const std::string& note : run.notes) lines += render_line("Note: " + note, style);
  return text + (lines.empty() || (brief && text.empty()) ? "" : "\n") + lines;
}

}  // namespace trihop::report
