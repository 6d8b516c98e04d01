#include "bench/report/tables.hpp"

#include <algorithm>
#include <functional>

#include "bench/report/drawing.hpp"

namespace trihop::report {
namespace {

using bench::format_value;
using bench::Machine;
using bench::Row;

struct Column {
  std::string title;
  std::function<std::string(const Row&)> cell;  ///< Empty where the row has no such measure.
};

std::string format_ratio(double ratio) { return format_count(ratio) + "×"; }

std::vector<Column> columns_for(const bench::Run& run, const Group& group) {
  const auto value = [](double Row::* member) {
    return [member](const Row& row) { return format_value(row.*member, row.unit); };
  };
  std::vector<Column> columns{{"median", value(&Row::p50)}};
  if (const Row* base = baseline(run, *group.front()); base != nullptr && base->p50 > 0) {
    columns.push_back({"against " + base->transport,
                       [base](const Row& row) { return format_ratio(row.p50 / base->p50); }});
  }
  columns.insert(
      columns.end(),
      {{"p99", value(&Row::p99)},
       {"p99.9", value(&Row::p999)},
       {"max", value(&Row::max)},
       {"spread",
        [](const Row& row) {
          return row.rounds.size() < 2 ? "" : fmt::format("{:.1f}%", 100 * row.spread);
        }},
       {"CPU", [](const Row& row) { return row.cpu ? format_value(*row.cpu, row.unit) : ""; }},
       {"switches", [](const Row& row) {
          return row.context_switches ? fmt::format("{:.2f}", *row.context_switches) : "";
        }}});
  for (const std::string& phase : phases_of(run, group)) {
    columns.push_back({phase, [&run, phase](const Row& total) {
                         const Row* row = phase_of(run, total, phase);
                         return row == nullptr ? "" : format_value(row->p50, row->unit);
                       }});
  }
  for (const std::string& name : counters_of(group)) {
    std::string title = name;
    std::ranges::replace(title, '_', ' ');
    columns.push_back({title, [name](const Row& row) {
                         return row.counters.contains(name) ? format_count(row.counters.at(name))
                                                            : "";
                       }});
  }
  columns.push_back(
      {"samples", [](const Row& row) { return format_count(static_cast<double>(row.samples)); }});
  std::erase_if(columns, [&](const Column& column) {
    return std::ranges::all_of(group, [&](const Row* row) { return column.cell(*row).empty(); });
  });
  return columns;
}

Markup html_table(const char* kind, const Markup& head, const Markup& body) {
  return markup(R"(<div class="scroll"><table class="{}">{}<tbody>{}</tbody></table></div>)", kind,
                head, body);
}

Markup answer_cell(const Answer& answer, const Row* row, const Row* reference) {
  if (row == nullptr) return markup("<td></td>");
  const bool leads = answer.leaders.size() < answer.transports.size() &&
                     std::ranges::count(answer.leaders, row) != 0;
  const char* rank = row == answer.winner() ? "winner" : leads ? "leader" : "";
  return markup(R"(<td class="{}"><b>{}</b><small>{}</small><small>{}</small></td>)", rank,
                reference == nullptr ? "" : format_count(row->p50 / reference->p50, 2) + "×",
                format_value(row->p50, row->unit),
                row->cpu ? "CPU " + format_value(*row->cpu, row->unit) : "");
}

}  // namespace

Markup answer_grid(const Answers& answers) {
  if (answers.list.empty()) return {};
  Markup titles;
  for (const std::string& name : answers.transports) {
    titles += markup(R"(<th style="color:{}">{}</th>)", colour_of(name), name);
  }
  Markup body;
  for (const Answer& answer : answers.list) {
    Markup cells;
    const Row* reference = row_of(answer.transports, answers.transports[0]);
    for (const std::string& name : answers.transports) {
      cells += answer_cell(answer, row_of(answer.transports, name), reference);
    }
    body += markup(R"(<tr><th>{}<small>{}</small></th>{}<td class="verdict">{}</td></tr>)",
                   answer.question, describe(*answer.transports[0]), cells, answer.verdict());
  }
  return html_table(
      "answers",
      markup(R"(<thead><tr><th>against {}</th>{}<th class="verdict">winner</th></tr></thead>)",
             answers.transports[0], titles),
      body);
}

Markup text_table(const Table& table) {
  if (table.empty()) return {};
  const auto line_of = [&](const std::vector<std::string>& cells, const char* tag) {
    Markup line;
    for (std::size_t at = 0; at < cells.size(); ++at) {
      line +=
          markup(R"(<{0} class="{1}">{2}</{0}>)", tag, table.is_text(at) ? "text" : "", cells[at]);
    }
    return markup("<tr>{}</tr>", line);
  };
  Markup body;
  for (std::size_t at = 1; at < table.lines.size(); ++at) body += line_of(table.lines[at], "td");
  return html_table("",
                    markup("<caption><b>{}</b></caption><thead>{}</thead>", table.title,
                           line_of(table.lines[0], "th")),
                    body);
}

Markup group_table(const bench::Run& run, const Machine& machine, Group group) {
  const std::vector<Column> columns = columns_for(run, group);
  Markup caveats;
  for (const std::string& each : caveats_of(run, group)) {
    caveats += markup(R"(<p class="caveat">{}.</p>)", each);
  }
  std::ranges::sort(group, {}, &Row::p50);
  Markup titles;
  for (const Column& column : columns) titles += markup("<th>{}</th>", column.title);
  Markup body;
  for (const Row* row : group) {
    Markup cells;
    for (const Column& column : columns) cells += markup("<td>{}</td>", column.cell(*row));
    body +=
        markup(R"(<tr class="{}"><th>{}</th>)"
               R"(<td class="bar"><i style="width:{:.1f}%;background:{}"></i></td>{}</tr>)",
               is_floor(row->transport) ? "floor" : "", row->transport,
               100 * row->p50 / std::max(group.back()->p50, 1.0), colour_of(row->transport), cells);
  }
  Markup table =
      html_table("measures",
                 markup(R"(<caption><b>{}</b> <span class="machine{}">{}</span></caption>)"
                        "<thead><tr><th>transport</th><th></th>{}</tr></thead>",
                        describe(*group.front()), needs_warning(machine) ? " warning" : "",
                        heading(machine), titles),
                 body);
  return table += caveats;
}

Markup machine_table(const bench::Run& run) {
  Markup body;
  for (const Machine& machine : run.machines) {
    const std::string cost = machine.mode == "counted"
                                 ? format_value(machine.clock_cost, "") + " instructions"
                                 : format_value(machine.clock_cost, "ns");
    body += markup("<tr><th>{}</th>", machine.kernel);
    for (const std::string& cell :
         {machine.mode, machine.arch, machine.cpu, std::to_string(machine.cpus),
          machine.clock_source, cost, machine.build_type, machine.compiler}) {
      body += markup("<td>{}</td>", cell);
    }
    body += markup("</tr>");
  }
  return html_table("facts",
                    markup("<thead><tr><th>kernel</th><th>mode</th><th>architecture</th>"
                           "<th>CPU</th><th>CPUs</th>"
                           "<th>clock source</th><th>reading the clock</th><th>build</th>"
                           "<th>compiler</th></tr></thead>"),
                    body);
}

Markup skipped_table(const bench::Run& run) {
  Markup body;
  for (const bench::Skipped& skipped : run.skipped) {
    body += markup("<tr><th>{}</th><td>{}</td><td>{} {}</td><td>{}</td></tr>", skipped.transport,
                   skipped.workload.empty() ? "all" : skipped.workload, skipped.kernel,
                   skipped.mode, skipped.reason);
  }
  if (body.empty()) return {};
  return html_table("facts",
                    markup("<thead><tr><th>transport</th><th>workload</th><th>machine</th>"
                           "<th>reason</th></tr></thead>"),
                    body);
}

}  // namespace trihop::report
