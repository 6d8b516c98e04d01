#include "bench/run/compare.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "bench/harness/child.hpp"
#include "bench/report/terminal.hpp"
#include "bench/run/disturbances.hpp"
#include "bench/run/itinerary.hpp"
#include "bench/run/machine.hpp"
#include "bench/run/output.hpp"
#include "bench/run/runner.hpp"
#include "ebpf/profile/profiler.hpp"
#include "os/file.hpp"
#include "trihop/error.hpp"

namespace trihop::bench {
namespace {

void warn(const std::string& text) { fmt::print(stderr, "trihop: {}\n", text); }

Request request_for(const CompareOptions& options) {
  if (options.profile && options.no_profile) {
    throw Error(Status::bad_value, "give either --profile or --no-profile");
  }
  Request request{.selection = options.selection, .samples = options.samples};
  if (options.selection.is_plain() && !options.no_profile) request.profiles = Profiles::headline;
  if (options.profile) request.profiles = Profiles::all;
  return request;
}

Findings run_here(const Plan& plan, Request request, const Machine& machine) {
  if (request.profiles != Profiles::none) {
    if (const auto reason = profile::obstacle()) {
      warn("no flame graphs for " + machine.kernel + ": " + *reason);
      request.profiles = Profiles::none;
    }
  }
  return run_plan(plan, request, machine);
}

Findings run_in_guest(const Request& request, vm::Options guest) {
  const Selection& selection = request.selection;
  if (selection.is_plain() && !selection.wants_two_cpus() &&
      vm::mode_for(guest) == vm::Mode::emulated) {
    guest.count_instructions = true;  // Emulated time says little.
  }
  const Fd input = memory_file();
  os::write_all(input.get(), pack(request), "cannot write the guest's request");
  ::lseek(input.get(), 0, SEEK_SET);
  const Fd output = memory_file();
  guest.input = input.get();
  guest.output = output.get();

  DisturbanceWatch watch(allowed_cpus());
  watch.look_for_load();
  if (const int status = vm::run(guest, {vm::own_program(guest.arch), "compare", "--for-host"})) {
    throw Error(Status::failed, fmt::format("the run in the guest ended with status {}", status));
  }
  watch.look_for_load();
  Findings findings = unpack_findings(os::read_file(fmt::format("/proc/self/fd/{}", output.get())));
  if (guest.count_instructions) return findings;
  for (const std::string& each : watch.found()) {
    findings.run.machines.at(0).disturbances.push_back("on the host, " + each);
  }
  return findings;
}

/// A guest that fails costs only its own rows.
Findings visit(const Itinerary& itinerary, Request request) {
  Findings all;
  if (itinerary.here) all = run_here(*itinerary.here, request, itinerary.machine);
  for (const vm::Options& guest : itinerary.guests) {
    const std::string where = "on the kernel " + guest.kernel + ", ";
    try {
      request.earlier = all.run.machines;
      const Findings found = run_in_guest(request, guest);
      all.append(found);
      if (itinerary.guests.size() == 1) continue;
      if (const auto reason = unmet(request.selection, found.run)) {
        all.failures.push_back(where + *reason);
      }
      const std::string& name = found.run.machines.at(0).kernel;
      if (!name.starts_with(guest.kernel)) {
        all.run.notes.push_back(name + " is --kernel " + guest.kernel + ".");
      }
    } catch (const Error& error) {
      if (!itinerary.here && itinerary.guests.size() == 1) throw;
      all.failures.push_back(where + error.what());
    }
  }
  if (const auto reason = unmet(request.selection, all.run); reason && all.failures.empty()) {
    all.failures.push_back(*reason);
  }
  return all;
}

std::string text_for(const Run& run, const CompareOptions& options) {
  const Selection& selection = options.selection;
  const auto style = options.markdown ? report::Style::markdown : report::Style::plain;
  const bool brief = selection.is_plain() && selection.sizes.empty() && !options.verbose;
  std::string text = selection.workloads.empty() ? report::print_answers(run, style) : "";
  if (!brief) text += (text.empty() ? "" : "\n") + report::print_tables(run, style);
  return text + report::print_ending(run, style, brief);
}

}  // namespace

int compare(const CompareOptions& options) {
  check(options.selection);
  const Request request = request_for(options);
  const Itinerary itinerary = choose_machines(options);
  if (options.profile && itinerary.guests.empty()) {
    if (const auto reason = profile::obstacle()) {
      throw Error(Status::unsupported, "cannot profile: " + *reason);
    }
  }
  check_writable(options.out);

  Findings findings = visit(itinerary, request);
  Run& run = findings.run;
  run.notes.insert(run.notes.begin(), options.notes.begin(), options.notes.end());
  for (const Contender& contender : all_contenders()) {
    const bool ran = std::ranges::count(run.rows, contender.name, &Row::transport) != 0;
    if (ran && !contender.note.empty()) run.notes.push_back(contender.note);
  }

  // The files come first, in case nobody reads the tables to their end.
  const std::string page = run.rows.empty() ? "" : write_files(findings, options.out).string();
  std::string text = text_for(run, options);
  const std::string whereabouts =
      "The report is " + page + ", beside results.json and results.csv.";
  const bool plain = options.selection.is_plain() && !options.markdown;
  if (plain && !page.empty()) text += "\n" + whereabouts + "\n";
  os::write_all(STDOUT_FILENO, text, "cannot print the results");
  // A reader of the terminal has just seen these with the tables.
  for (const Machine& machine :
       ::isatty(STDOUT_FILENO) != 0 ? std::vector<Machine>() : run.machines) {
    for (const std::string& each : machine.disturbances) warn("disturbed: " + each);
  }
  if (!plain && !page.empty()) warn(whereabouts);
  std::ranges::for_each(findings.failures, warn);
  return findings.failures.empty() ? 0 : 1;
}

void answer_host() {
  const Request request = unpack_request(os::read_file("/proc/self/fd/0"));
  Machine machine = this_machine();
  // Two builds of one tree have the same release, and their rows must stay apart.
  const std::string release = machine.kernel;
  const auto is_same = [&](const Machine& other) { return ran_on(other, machine); };
  for (int number = 2; std::ranges::any_of(request.earlier, is_same); ++number) {
    machine.kernel = fmt::format("{}~{}", release, number);
  }
  const Findings findings = run_here(make_plan(request.selection, machine), request, machine);
  os::write_all(STDOUT_FILENO, pack(findings), "cannot hand over the results");
}

}  // namespace trihop::bench
