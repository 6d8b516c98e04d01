#include "bench/run/compare.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <ctime>

#include "bench/harness/child.hpp"
#include "bench/harness/proc.hpp"
#include "bench/report/report.hpp"
#include "bench/report/terminal.hpp"
#include "bench/results/csv.hpp"
#include "bench/results/json.hpp"
#include "bench/run/machine.hpp"
#include "bench/run/runner.hpp"
#include "ebpf/profile/profiler.hpp"
#include "os/file.hpp"
#include "trihop/error.hpp"
#include "vm/vm.hpp"

namespace trihop::bench {
namespace {

namespace fs = std::filesystem;
using Words = std::vector<std::string>;

void warn(const std::string& text) { fmt::print(stderr, "trihop: {}\n", text); }

/// A plain `compare` makes flame graphs wherever it can.
bool wants_profile(const CompareOptions& options) {
  const bool plain = options.selection.is_plain() && !options.count_instructions;
  return options.profile || (plain && !options.no_profile);
}

/// Why something that the user named is in none of the rows.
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

/// The same, of what a plan promises.
std::optional<std::string> unmet(const Selection& selection, const Plan& plan) {
  Run run{.skipped = plan.skipped};
  for (const Cell& cell : plan.cells) {
    run.rows.push_back({.workload = cell.workload.name, .transport = cell.contender.name});
  }
  return unmet(selection, run);
}

/// Where a run takes place.
struct Itinerary {
  Machine machine = this_machine();
  std::optional<Plan> here;
  std::optional<vm::Options> guest;
};

/// Whether the host lacks something that a guest has, and that is worth booting one for.
bool needs_guest(const Selection& selection, const Plan& plan) {
  return std::ranges::any_of(plan.skipped, [&](const Skipped& skipped) {
    if (!skipped.workload.empty()) return false;
    if (skipped.transport == "handoff") return !selection.transports.empty();
    return skipped.transport.ends_with("binder") && selection.binder_device.empty();
  });
}

Itinerary choose_machines(const CompareOptions& options) {
  const Selection& selection = options.selection;
  Itinerary itinerary;
  const bool uncounted = options.count_instructions && itinerary.machine.mode != "counted";
  vm::Options guest{.count_instructions = options.count_instructions, .timeout = {}};
  if (options.count_instructions && std::ranges::count(selection.placements, "cross") != 0) {
    throw Error(Status::bad_value, "--count-instructions has one CPU; use --placement same");
  }
  if (options.kernel == "host" && uncounted) {
    throw Error(Status::bad_value, "instructions are counted in a guest; use --kernel 6.12");
  }
  if (uncounted || (!options.kernel.empty() && options.kernel != "host")) {
    if (!options.kernel.empty()) guest.kernel = options.kernel;
    if (const auto reason = vm::obstacle(guest)) throw Error(Status::unsupported, *reason);
    itinerary.guest = guest;
    return itinerary;
  }

  const Plan& plan = itinerary.here.emplace(make_plan(selection, itinerary.machine));
  std::optional<std::string> no_guest;
  if (options.kernel.empty() && itinerary.machine.mode == "native" &&
      needs_guest(selection, plan)) {
    no_guest = vm::obstacle(guest);
    if (!no_guest) {
      itinerary.guest = guest;
      if (plan.cells.empty()) itinerary.here.reset();
      return itinerary;
    }
  }
  if (const auto reason = unmet(selection, plan); reason) {
    throw Error(Status::unsupported, *reason + (no_guest ? ". Nor can a guest: " + *no_guest : ""));
  }
  if (no_guest) warn("binder is left out, as no guest can run: " + *no_guest);
  return itinerary;
}

void check_writable(const fs::path& folder) {
  std::error_code error;
  fs::create_directories(folder, error);
  if (!error) {
    std::string probe = folder / ".probe-XXXXXX";
    const Fd file(::mkstemp(probe.data()));
    if (file) ::unlink(probe.c_str());
    if (!file) error.assign(errno, std::generic_category());
  }
  for (const char* name : {"results.json", "results.csv", "report.html"}) {
    std::error_code missing;
    if (fs::is_directory(folder / name, missing))
      error = make_error_code(std::errc::is_a_directory);
  }
  if (error) {
    throw Error(Status::bad_value, "cannot write results to '" + folder.string() + "': " +
                                       error.message() + "; choose another folder with --out");
  }
}

Findings run_in_guest(const Request& request, vm::Options guest) {
  const Fd input = memory_file();
  os::write_all(input.get(), pack(request), "cannot write the guest's request");
  ::lseek(input.get(), 0, SEEK_SET);
  const Fd output = memory_file();
  guest.input = input.get();
  guest.output = output.get();
  const Words command{fs::read_symlink("/proc/self/exe"), "compare", "--for-host"};
  if (const int status = vm::run(guest, command); status != 0) {
    throw Error(Status::failed, fmt::format("the run in the guest ended with status {}", status));
  }
  return unpack_findings(os::read_file(fmt::format("/proc/self/fd/{}", output.get())));
}

Findings run_here(const Plan& plan, Request request, const Machine& machine) {
  if (const auto reason = request.profile ? profile::obstacle() : std::nullopt) {
    warn("no flame graphs for " + machine.kernel + ": " + *reason);
    request.profile = false;
  }
  return run_plan(plan, request, machine);
}

void stamp(Run& run) {
  run.command = proc::read("/proc/self/cmdline");
  std::ranges::replace(run.command, '\0', ' ');
  run.command = "trihop" + run.command.substr(run.command.find(' '));
  run.command.pop_back();
  const std::time_t now = std::time(nullptr);
  std::tm utc{};
  run.date.resize(32);
  run.date.resize(
      std::strftime(run.date.data(), run.date.size(), "%FT%TZ", ::gmtime_r(&now, &utc)));
}

void write_files(Findings& findings, const CompareOptions& options) {
  const fs::path folder = options.out;
  os::write_file(folder / "results.csv", to_csv(findings.run));
  if (options.samples) {
    os::write_file(folder / "samples.csv", std::string(samples_header) + findings.samples);
  }
  const std::vector<Machine>& machines = findings.run.machines;
  for (std::size_t index = 0; index < findings.stacks.size(); ++index) {
    const FoldedStacks& stacks = findings.stacks[index];
    Profiled& about = findings.run.profiles.at(index);
    if (machines.size() > 1) {
      std::string name = about.kernel;
      if (machines[0].kernel == machines[1].kernel) name += "-" + about.mode;
      std::ranges::replace(name, '/', '_');
      about.subfolder = name;
    }
    fs::create_directories(folder / about.subfolder);
    os::write_file(folder / about.subfolder / (about.transport + ".folded"), stacks.on_cpu);
    os::write_file(folder / about.subfolder / (about.transport + ".offcpu.folded"), stacks.off_cpu);
  }
  os::write_file(folder / "results.json", to_json(findings.run));
  const fs::path page = report::write(findings.run, findings.run.profiles, folder);
  warn("wrote " + (folder / "results.json").string() + ", results.csv and " +
       page.filename().string());
}

}  // namespace

int compare(const CompareOptions& options) {
  check(options.selection);
  if (options.profile && options.no_profile) {
    throw Error(Status::bad_value, "give either --profile or --no-profile");
  }
  const Itinerary itinerary = choose_machines(options);
  const Request request{options.selection, wants_profile(options), options.samples};
  if (const auto reason =
          options.profile && !itinerary.guest ? profile::obstacle() : std::nullopt) {
    throw Error(Status::unsupported, "cannot profile: " + *reason);
  }
  check_writable(options.out);

  if (!options.count_instructions && others_running() + 2 > std::max(itinerary.machine.cpus, 2)) {
    warn(
        "other programs are keeping the CPUs busy, so expect disturbed times; see `trihop doctor`");
  }

  Findings findings;
  if (itinerary.here) findings = run_here(*itinerary.here, request, itinerary.machine);
  findings.run.notes = options.notes;
  if (itinerary.guest) {
    try {
      findings.append(run_in_guest(request, *itinerary.guest));
    } catch (const Error& error) {
      if (!itinerary.here) throw;
      findings.failures.emplace_back(error.what());
    }
  }
  if (const auto reason = unmet(options.selection, findings.run);
      reason && findings.failures.empty()) {
    findings.failures.push_back(*reason);
  }

  // The files come first, in case nobody reads the tables to their end.
  stamp(findings.run);
  if (!findings.run.rows.empty()) write_files(findings, options);
  os::write_all(STDOUT_FILENO,
                tabulate(findings.run, options.markdown ? Style::markdown : Style::plain),
                "cannot print the results");
  std::ranges::for_each(findings.failures, warn);
  return findings.failures.empty() ? 0 : 1;
}

void answer_host() {
  const Request request = unpack_request(os::read_file("/proc/self/fd/0"));
  const Machine machine = this_machine();
  const Findings findings = run_here(make_plan(request.selection, machine), request, machine);
  os::write_all(STDOUT_FILENO, pack(findings), "cannot hand over the results");
}

}  // namespace trihop::bench
