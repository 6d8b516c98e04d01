#include "bench/run/itinerary.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>
#include <sstream>

#include "bench/run/machine.hpp"
#include "trihop/error.hpp"

namespace trihop::bench {
namespace {

/// Why something that the user named is in none of a plan's cells.
std::optional<std::string> unplanned(const Selection& selection, const Plan& plan) {
  Run run{.skipped = plan.skipped};
  for (const Cell& cell : plan.cells) {
    run.rows.push_back({.workload = cell.workload.name, .transport = cell.contender.name});
  }
  return unmet(selection, run);
}

/// Whether the host lacks something that a guest has, and that is worth booting one for.
bool needs_guest(const Selection& selection, const Plan& plan) {
  return std::ranges::any_of(plan.skipped, [&](const Skipped& skipped) {
    if (!skipped.workload.empty()) return false;
    if (skipped.transport == "handoff") return !selection.transports.empty();
    return skipped.transport.ends_with("binder") && selection.binder_device.empty();
  });
}

/// A path may have commas of its own.
std::vector<std::string> split_kernels(const std::string& list) {
  if (std::error_code ignored; std::filesystem::exists(list, ignored)) return {list};
  std::vector<std::string> names;
  std::istringstream words(list.empty() ? list : list + ",");
  for (std::string name; std::getline(words, name, ',');) {
    if (name.empty()) {
      throw Error(Status::bad_value,
                  "--kernel '" + list + "' has an empty name; write a list as in 6.1,6.12,latest");
    }
    if (std::ranges::count(names, name) == 0) names.push_back(name);
  }
  return names;
}

}  // namespace

std::optional<std::string> unmet(const Selection& selection, const Run& run) {
  for (const Skipped& skipped : run.skipped) {
    const bool named = std::ranges::count(selection.transports, skipped.transport) != 0;
    if (named && std::ranges::count(run.rows, skipped.transport, &Row::transport) == 0) {
      return skipped.transport + " cannot run: " + skipped.reason;
    }
    if (std::ranges::count(selection.workloads, skipped.workload) != 0 &&
        std::ranges::count(run.rows, skipped.workload, &Row::workload) == 0) {
      return skipped.workload + " cannot run: " + skipped.reason;
    }
  }
  return std::nullopt;
}

Itinerary choose_machines(const CompareOptions& options) {
  const Selection& selection = options.selection;
  Itinerary itinerary{.machine = this_machine()};
  vm::Options guest{.arch = vm::parse_arch(options.arch),
                    .count_instructions = options.count_instructions,
                    .timeout = {}};
  if (!options.accel.empty()) guest.accel = vm::parse_accel(options.accel);
  if (options.count_instructions && selection.wants_two_cpus()) {
    throw Error(Status::bad_value, "--count-instructions has one CPU; use --placement same");
  }

  std::string host_will_not_do;
  if (options.count_instructions && itinerary.machine.mode != "counted") {
    host_will_not_do = "instructions are counted in a guest";
  } else if (guest.arch != vm::this_arch) {
    host_will_not_do = "another architecture runs in a guest";
  }
  std::vector<std::string> kernels = split_kernels(options.kernel);
  if (kernels.empty()) kernels = {host_will_not_do.empty() ? "host" : guest.kernel};
  for (const std::string& kernel : kernels) {
    if (kernel != "host") {
      itinerary.guests.push_back(guest);
      itinerary.guests.back().kernel = kernel;
      if (const auto reason = vm::obstacle(itinerary.guests.back())) {
        throw Error(Status::unsupported, *reason);
      }
    } else if (host_will_not_do.empty()) {
      itinerary.here = make_plan(selection, itinerary.machine);
    } else {
      throw Error(Status::bad_value, host_will_not_do + "; use --kernel 6.12");
    }
  }
  if (!itinerary.guests.empty()) return itinerary;

  const Plan& plan = itinerary.here.value();
  std::optional<std::string> no_guest;
  if (options.kernel.empty() && itinerary.machine.mode == "native" &&
      needs_guest(selection, plan)) {
    no_guest = vm::obstacle(guest);
    if (!no_guest) {
      itinerary.guests = {guest};
      if (plan.cells.empty()) itinerary.here.reset();
      return itinerary;
    }
  }
  if (const auto reason = unplanned(selection, plan)) {
    throw Error(Status::unsupported, *reason + (no_guest ? ". Nor can a guest: " + *no_guest : ""));
  }
  if (no_guest)
    fmt::print(stderr, "trihop: binder is left out, as no guest can run: {}\n", *no_guest);
  return itinerary;
}

}  // namespace trihop::bench
