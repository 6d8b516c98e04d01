#include "bench/run/doctor.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <cstdlib>

#include "bench/harness/proc.hpp"
#include "bench/run/catalog.hpp"
#include "bench/run/machine.hpp"
#include "ebpf/profile/profiler.hpp"
#include "vm/vm.hpp"

namespace trihop::bench {
namespace {

namespace fs = std::filesystem;

std::vector<Diagnosis> find_abilities(const Machine& machine) {
  std::vector<Diagnosis> found;
  for (const Contender& contender : all_contenders()) {
    found.push_back({contender.name, obstacle(contender, "").value_or("")});
  }
  for (const Workload& workload : all_workloads()) {
    if (const auto reason = workload.obstacle()) found.push_back({workload.name, *reason});
  }
  found.push_back({"profiles", profile::obstacle().value_or("")});
  if (machine.mode != "native") return found;

  const auto no_guest = vm::obstacle({});
  found.push_back({"guests", no_guest.value_or("")});
  if (!no_guest) {
    found.push_back({"KVM", vm::mode_for({}) == vm::Mode::kvm
                                ? ""
                                : "guests are emulated, and their times are not those of hardware; "
                                  "get access to /dev/kvm, or use --count-instructions"});
  }
  return found;
}

/// Whether this process's control group, or one above it, has a limit on CPU time.
bool has_cpu_quota(const fs::path& root) {
  const std::string groups = proc::read(root / "proc/self/cgroup");
  const std::size_t start = groups.find("0::/");
  fs::path group;
  if (start != std::string::npos)
    group = groups.substr(start + 4, groups.find('\n', start) - start - 4);
  for (;; group = group.parent_path()) {
    const std::string limit = proc::read(root / "sys/fs/cgroup" / group / "cpu.max");
    if (!limit.empty() && !limit.starts_with("max")) return true;
    if (!group.has_relative_path()) return false;
  }
}

/// The longest that a CPU may take to wake, in microseconds.
int deepest_sleep(const fs::path& cpu) {
  int deepest = 0;
  std::error_code none;
  for (const fs::path& state : fs::directory_iterator(cpu / "cpuidle", none)) {
    if (proc::read(state / "disable") == "1") continue;
    deepest = std::max(deepest, std::atoi(proc::read(state / "latency").c_str()));
  }
  return deepest;
}

std::string list(const std::vector<Diagnosis>& diagnoses, const char* good, const char* bad) {
  std::string text;
  for (const auto& [subject, problem] : diagnoses) {
    text += problem.empty() ? fmt::format("  {:<6}{}\n", good, subject)
                            : fmt::format("  {:<6}{:<16}{}\n", bad, subject, problem);
  }
  return text;
}

}  // namespace

std::vector<Diagnosis> find_noise(const Machine& machine, const fs::path& root) {
  std::vector<Diagnosis> found;
  const auto note = [&](const char* subject, bool noisy, const std::string& problem) {
    found.push_back({subject, noisy ? problem : ""});
  };
  const fs::path cpus = root / "sys/devices/system/cpu";

  note("build", machine.build_type != "Release" && machine.build_type != "RelWithDebInfo",
       "this is a " + machine.build_type + " build; use `cmake --preset release`");
  note("CPUs", machine.cpus < 3,
       fmt::format("with {}, every other program competes with the benchmark's two ends; stop "
                   "them, or use a machine with more",
                   machine.cpus));
  const double load = std::strtod(proc::read(root / "proc/loadavg").c_str(), nullptr);
  note("load", load >= 1,
       fmt::format("the load average is {:.1f}; stop other programs, and wait a minute", load));
  note("CPU quota", has_cpu_quota(root),
       "the control group's cpu.max pauses processes that spin; lift the limit, and confine them "
       "with a cpuset instead");
  const std::string governor = proc::read(cpus / "cpu0/cpufreq/scaling_governor");
  note("governor", !governor.empty() && governor != "performance",
       "'" + governor +
           "' changes the clock with the load; run `cpupower frequency-set -g performance`");
  note("boost",
       proc::read(cpus / "cpufreq/boost") == "1" ||
           proc::read(cpus / "intel_pstate/no_turbo") == "0",
       "the clock follows the temperature; in /sys/devices/system/cpu, write 0 to cpufreq/boost or "
       "1 to intel_pstate/no_turbo");
  note("SMT", proc::read(cpus / "smt/active") == "1",
       "work on a sibling thread slows an end; write off to /sys/devices/system/cpu/smt/control");
  const int sleep = deepest_sleep(cpus / "cpu0");
  note("idle states", sleep > 10,
       fmt::format("a CPU takes up to {} µs to wake, which sleeping transports pay; run `cpupower "
                   "idle-set -D 10` to measure without that",
                   sleep));
  note("clock source",
       machine.clock_source == "hpet" || machine.clock_source == "acpi_pm" ||
           machine.clock_source == "jiffies" ||
           (machine.mode == "native" && machine.clock_cost > 100),
       fmt::format("reading '{}' takes {:.0f} ns; boot with clocksource=tsc if the CPU's is stable",
                   machine.clock_source, machine.clock_cost));
  const std::string flags = proc::field(proc::read(root / "proc/cpuinfo"), "flags");
  note("hypervisor", (flags + " ").find(" hypervisor ") != std::string::npos,
       "waking another CPU costs an exit to the host, which may also move the CPUs apart; prefer "
       "bare metal, or take more --rounds");
  return found;
}

std::string doctor() {
  const Machine machine = this_machine();
  return fmt::format(
      "{}\n{}, {} CPUs; clock source {}; {} build by {}\n\nWhat can run here\n{}\nWhat adds "
      "noise\n{}",
      heading(machine), machine.cpu, machine.cpus, machine.clock_source, machine.build_type,
      machine.compiler, list(find_abilities(machine), "yes", "NO"),
      list(find_noise(machine), "fine", "NOISE"));
}

}  // namespace trihop::bench
