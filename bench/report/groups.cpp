#include "bench/report/groups.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <tuple>

#include "bench/report/table.hpp"

namespace trihop::report {

using bench::Row;

namespace {

bool is_phase_of(const Row& row, const Row& total) {
  const auto key = [](const Row& each) {
    return std::tie(each.transport, each.workload, each.size, each.placement, each.kernel,
                    each.mode);
  };
  return key(row) == key(total);
}

}  // namespace

std::vector<Group> groups_of(const bench::Run& run, const bench::Machine& machine) {
  std::vector<Group> groups;
  for (const Row& row : run.rows) {
    if (row.phase != "total" || !ran_on(row, machine)) continue;
    const auto fits = [&](const Group& group) { return comparable(*group.front(), row); };
    const auto group = std::ranges::find_if(groups, fits);
    (group == groups.end() ? groups.emplace_back() : *group).push_back(&row);
  }
  return groups;
}

std::vector<Group> leading(const std::vector<Group>& groups) {
  if (groups.empty()) return {};
  const auto remoteness = [](const Group& group) {
    return std::tuple(group.front()->workload != "call", group.front()->size != 64);
  };
  const Row& first = *std::ranges::min_element(groups, {}, remoteness)->front();
  std::vector<Group> result;
  for (const Group& group : groups) {
    if (group.front()->workload == first.workload && group.front()->size == first.size) {
      result.push_back(group);
    }
  }
  return result;
}

const Row* phase_of(const bench::Run& run, const Row& total, std::string_view phase) {
  const auto found = std::ranges::find_if(
      run.rows, [&](const Row& row) { return row.phase == phase && is_phase_of(row, total); });
  return found == run.rows.end() ? nullptr : &*found;
}

const Row* row_of(const Group& group, std::string_view transport) {
  const auto found = std::ranges::find(group, transport, &Row::transport);
  return found == group.end() ? nullptr : *found;
}

std::vector<std::string> phases_of(const bench::Run& run, const Group& group) {
  std::vector<std::string> names;
  for (const Row* total : group) {
    for (const Row& row : run.rows) {
      if (row.phase != "total" && is_phase_of(row, *total)) add_once(names, row.phase);
    }
  }
  return names;
}

std::vector<std::string> counters_of(const Group& group) {
  std::vector<std::string> names;
  for (const Row* row : group) {
    for (const auto& [name, count] : row->counters) add_once(names, name);
  }
  return names;
}

std::vector<std::string> caveats_of(const bench::Run& run, const Group& group) {
  std::vector<std::string> caveats;
  std::vector<std::string> unsteady;
  for (const Row* total : group) {
    if (scatter(*total) > 0.5) unsteady.push_back(total->transport);
    for (const Row& row : run.rows) {
      if (row.peaks.size() != 2 || !is_phase_of(row, *total)) continue;
      const auto show = [&](const bench::Peak& peak) {
        return fmt::format("{:.0f}% near {}", 100 * peak.share,
                           bench::format_value(peak.p50, row.unit));
      };
      caveats.push_back(fmt::format("Two modes in {}'s {}: {}, and {}", row.transport, row.phase,
                                    show(row.peaks[0]), show(row.peaks[1])));
    }
  }
  if (!unsteady.empty())
    caveats.push_back("Unsteady, as rounds differ by over 50%: " + join(unsteady));
  return caveats;
}

bool has_payload(const Row& row) {
  return row.size != 0 || row.workload == "call" || row.workload == "oneway";
}

bool is_peer(const std::string& transport) {
  return transport.starts_with("iceoryx-") || transport == "capnp" || transport == "dbus" ||
         transport == "zeromq";
}

std::string describe_placement(const std::string& placement) {
  if (placement == "same") return "on one CPU";
  if (placement == "cross") return "across two CPUs";
  return placement == "free" ? "unpinned" : placement;
}

std::string describe(const Row& row) {
  return row.workload + (has_payload(row) ? ", " + bench::format_size(row.size) : "") + ", " +
         describe_placement(row.placement);
}

std::string format_count(double value, int digits) {
  const double size = std::abs(value);
  if (size >= 99.95 || value == std::round(value)) return bench::format_value(value, "");
  // The margin counts 0.09999 as the 0.100 that it is shown as.
  const int decimals = digits - 1 - static_cast<int>(std::floor(std::log10(size / 0.9995)));
  return fmt::format("{:.{}f}", value, std::clamp(decimals, size < 9.995 ? 2 : 1, 9));
}

}  // namespace trihop::report
