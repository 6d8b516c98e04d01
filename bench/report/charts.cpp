#include "bench/report/charts.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <map>
#include <numeric>

#include "bench/report/drawing.hpp"

namespace trihop::report {
namespace {

using bench::format_value;
using bench::Machine;
using bench::Row;

// Something that rows have, to go on the vertical axis. 0 stands for none.
struct Measure {
  const char* name;
  double (*of)(const Row&);
  bool in_unit = true;
};

double counter(const Row& row, const std::string& name) {
  const auto found = row.counters.find(name);
  return found == row.counters.end() ? 0 : found->second;
}

constexpr Measure median{"median", [](const Row& row) { return row.p50; }};
constexpr Measure p99{"99th percentile", [](const Row& row) { return row.p99; }};
constexpr Measure cpu{"CPU per call", [](const Row& row) { return row.cpu.value_or(0); }};
constexpr Measure throughput{"calls per second",
                             [](const Row& row) { return counter(row, "per_second"); }, false};

Axis axis_for(const Measure& measure, const Row& row) {
  if (!measure.in_unit) return {.title = measure.name};
  return {.title = measure.name + (row.unit == "ns" ? "" : ", " + row.unit), .unit = row.unit};
}

void add(Charts& charts, std::string name, Markup svg) {
  if (!svg.empty()) charts.push_back({std::move(name), std::move(svg)});
}

// Groups that differ in one parameter, by its value.
using Sweep = std::map<double, const Group*>;

// The axis is logarithmic, so 0 stands in at one half.
Markup plot_sweep(const Caption& caption, const Sweep& sweep, const char* parameter,
                  std::string (*format)(double), const Measure& measure) {
  Axis x{.title = parameter};
  std::vector<Series> series;
  for (const auto& [value, group] : sweep) {
    const double at = std::max(value, 0.5);
    x.ticks.push_back({at, format(value)});
    for (const Row* row : *group) {
      auto line = std::ranges::find(series, row->transport, &Series::transport);
      if (line == series.end()) line = series.insert(line, {row->transport});
      const double y = measure.of(*row);
      line->points.push_back({at, y, format_value(y, measure.in_unit ? row->unit : "")});
    }
  }
  return plot(caption, x, axis_for(measure, *sweep.begin()->second->front()), series);
}

// Charts the workloads that are named `family`, a dash and a number.
Charts family_charts(const Machine& machine, const std::vector<Group>& groups,
                     const std::string& family, const char* parameter,
                     std::initializer_list<Measure> measures) {
  std::map<std::string, Sweep> sweeps;
  for (const Group& group : groups) {
    Row row = *group.front();
    if (!row.workload.starts_with(family + '-')) continue;
    const char* end = row.workload.data() + row.workload.size();
    unsigned long value = 0;
    if (std::from_chars(&row.workload[family.size() + 1], end, value).ptr != end) continue;
    row.workload = family;
    sweeps[describe(row)][static_cast<double>(value)] = &group;
  }
  const auto format = [](double value) { return format_count(value); };
  Charts charts;
  for (const auto& [name, sweep] : sweeps) {
    for (const Measure& measure : measures) {
      const std::string title = name + ": " + measure.name;
      add(charts, title, plot_sweep({title, machine}, sweep, parameter, format, measure));
    }
  }
  return charts;
}

// Each further nine of a percentile gets the same room. The maximum stands one step past the last
// percentile that the samples can support.
Markup plot_percentiles(const Machine& machine, const Group& group) {
  const auto nines = [](double percent) { return -std::log10(1 - percent / 100); };
  const auto supported = [&](const Row& row, double percent) {
    return percent < 100 && nines(percent) <= std::log10(static_cast<double>(row.samples));
  };
  double last = 1;
  for (const Row* row : group) {
    for (const auto& [percent, value] : row->curve) {
      if (supported(*row, percent)) last = std::max(last, std::ceil(nines(percent) - 1e-6));
    }
  }
  Axis x{.title = "percentile", .logarithmic = false, .ticks = {{0, "0"}, {nines(50), "50"}}};
  for (int count = 1; count <= last; ++count) {
    x.ticks.push_back({1.0 * count, fmt::format("{:.9g}", 100 - 100 / std::pow(10, count))});
  }
  x.ticks.push_back({last + 0.6, "max"});

  std::vector<Series> series;
  for (const Row* row : group) {
    series.push_back({row->transport});
    for (const auto& [percent, value] : row->curve) {
      if (supported(*row, percent)) series.back().points.push_back({nines(percent), value});
    }
    series.back().points.push_back({last + 0.6, row->max, format_value(row->max, row->unit)});
  }
  const Row& first = *group.front();
  return plot({describe(first), machine}, x, axis_for({"latency"}, first), series);
}

Markup deadline_bars(const Machine& machine, const Group& group) {
  std::vector<Bar> list;
  for (const Row* row : group) {
    if (!row->counters.contains("missed_deadlines")) continue;
    const double missed = counter(*row, "missed_deadlines");
    const auto calls = static_cast<double>(row->samples);
    list.push_back({row->transport,
                    {missed / std::max(calls, 1.0) * 100},
                    format_count(missed) + " of " + format_count(calls)});
  }
  if (list.empty()) return {};
  return bars({describe(*group.front()) + ": missed deadlines", machine}, "%",
              {{"share of calls that missed their deadline", "#d1342f"}}, list, half_width);
}

}  // namespace

Charts hop_charts(const bench::Run& run, const Machine& machine, const std::vector<Group>& groups) {
  const std::vector<Part> parts{{"hop 1: caller to manager", "#1f5fd6"},
                                {"spawn", "#6b7686"},
                                {"connect", "#c2740a"},
                                {"hop 2: app to manager", "#0b8fa8"},
                                {"hop 3: manager to app", "#7c4dd6"},
                                {"the rest of the total", "#a3acb9"}};
  Charts charts;
  for (const Group& group : groups) {
    std::vector<Bar> list;
    for (const Row* total : group) {
      if (phase_of(run, *total, "hop1") == nullptr) continue;
      std::vector<double> values;
      for (const char* phase : {"hop1", "spawn", "connect", "hop2", "hop3"}) {
        const Row* row = phase_of(run, *total, phase);
        values.push_back(row == nullptr ? 0 : row->p50);
      }
      values.push_back(std::max(total->p50 - std::reduce(values.begin(), values.end()), 0.0));
      list.push_back({total->transport, values, format_value(total->p50, total->unit)});
    }
    if (list.empty()) continue;
    const Row& first = *group.front();
    const Caption caption{describe(first) + ": the median of each phase", machine};
    add(charts, describe(first) + " hops", bars(caption, first.unit, parts, list, full_width));
  }
  std::ranges::sort(charts, {}, [](const Chart& chart) {
    return std::pair(!chart.name.starts_with("start-cold"), std::string_view(chart.name));
  });
  return charts;
}

Charts percentile_charts(const Machine& machine, const std::vector<Group>& groups) {
  Charts charts;
  for (const Group& group : leading(groups)) {
    add(charts, describe(*group.front()) + " percentiles", plot_percentiles(machine, group));
  }
  return charts;
}

Charts size_charts(const Machine& machine, const std::vector<Group>& groups) {
  std::map<std::string, Sweep> sweeps;
  for (const Group& group : groups) {
    const Row& row = *group.front();
    sweeps[row.workload + ", " + describe_placement(row.placement)][static_cast<double>(row.size)] =
        &group;
  }
  const auto format = [](double size) {
    return bench::format_size(static_cast<std::size_t>(size));
  };
  Charts charts;
  for (const auto& [name, sweep] : sweeps) {
    if (sweep.size() < 2) continue;
    add(charts, name + " sizes", plot_sweep({name, machine}, sweep, "payload", format, median));
  }
  return charts;
}

Charts cost_charts(const Machine& machine, const std::vector<Group>& groups) {
  Charts charts;
  for (const Group& group : leading(groups)) {
    std::vector<Series> series;
    for (const Row* row : group) {
      const std::string tooltip = format_value(row->p50, row->unit) + ", for " +
                                  format_value(cpu.of(*row), row->unit) + " of CPU";
      series.push_back({row->transport, {{cpu.of(*row), row->p50, tooltip}}});
    }
    const Row& first = *group.front();
    add(charts, describe(first) + " cost",
        plot({describe(first), machine}, axis_for(cpu, first), axis_for(median, first), series));
  }
  return charts;
}

Charts load_charts(const Machine& machine, const std::vector<Group>& groups) {
  return family_charts(machine, groups, "load", "calls due per second", {median, p99, cpu});
}

Charts client_charts(const Machine& machine, const std::vector<Group>& groups) {
  return family_charts(machine, groups, "clients", "clients", {throughput, p99});
}

Charts hog_charts(const Machine& machine, const std::vector<Group>& groups) {
  Charts charts;
  for (const Group& group : groups) {
    if (!group.front()->workload.contains("hog")) continue;
    add(charts, describe(*group.front()) + " tail", plot_percentiles(machine, group));
    add(charts, describe(*group.front()) + " deadlines", deadline_bars(machine, group));
  }
  return charts;
}

}  // namespace trihop::report
