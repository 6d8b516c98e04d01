#include "bench/run/doctor.hpp"

#include <fmt/core.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cstdlib>

#include "bench/harness/proc.hpp"
#include "bench/run/catalog.hpp"
#include "bench/run/disturbances.hpp"
#include "bench/run/machine.hpp"
#include "ebpf/profile/profiler.hpp"
#include "vm/vm.hpp"

namespace trihop::bench {
namespace {

namespace fs = std::filesystem;

Diagnosis diagnose_kvm() {
  const auto [verdict, reason] = vm::acceleration({});
  if (verdict == vm::Acceleration::Verdict::kvm) return {"KVM", ""};
  if (verdict == vm::Acceleration::Verdict::untried) return {"KVM", reason, /*unsure=*/true};
  return {"KVM", reason + "; guests are emulated, so a plain run counts their instructions"};
}

/// The binder driver sets a handler's nice value to its caller's only as far as the handler's own
/// process could, and logs each time that it could set none at all.
std::string nice_problem() {
  constexpr int sys_nice = 23;  // CAP_SYS_NICE, which counts only in the first user namespace.
  const std::string effective = proc::field(proc::read("/proc/self/status"), "CapEff");
  const std::string users = proc::read("/proc/self/uid_map");
  if ((std::strtoull(effective.c_str(), nullptr, 16) >> sys_nice & 1) != 0 &&
      (users.empty() || users.ends_with(" 4294967295"))) {
    return "";
  }
  rlimit limit{};
  ::getrlimit(RLIMIT_NICE, &limit);
  if (limit.rlim_cur >= 20) return "";
  const std::string effect =
      limit.rlim_cur == 0
          ? "passes no nice value to a handler, and writes to the kernel's log for each call"
          : fmt::format("runs handlers at nice {} or worse", 20 - limit.rlim_cur);
  return fmt::format(
      "RLIMIT_NICE is {}, so binder {}; raise it to 20, or to 40 for negative values too, with "
      "`sudo prlimit --pid $$ --nice=40` or a `nice` line in /etc/security/limits.conf",
      limit.rlim_cur, effect);
}

std::vector<Diagnosis> find_abilities(const Machine& machine) {
  std::vector<Diagnosis> found;
  for (const Contender& contender : all_contenders()) {
    found.push_back({contender.name, obstacle(contender, "").value_or("")});
  }
  for (const Workload& workload : all_workloads()) {
    if (const auto reason = workload.obstacle()) found.push_back({workload.name, *reason});
  }
  found.push_back({"binder priority", nice_problem()});
  found.push_back({"profiles", profile::obstacle().value_or("")});
  if (machine.mode != "native") return found;

  const auto no_guest = vm::obstacle({});
  found.push_back({"guests", no_guest.value_or("")});
  if (!no_guest) found.push_back(diagnose_kvm());
  const vm::Arch other = vm::this_arch == vm::Arch::arm64 ? vm::Arch::x86_64 : vm::Arch::arm64;
  found.push_back(
      {fmt::format("{} guests", vm::name_of(other)), vm::obstacle({.arch = other}).value_or("")});
  return found;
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
  for (const auto& [subject, problem, unsure] : diagnoses) {
    text += problem.empty()
                ? fmt::format("  {:<6}{}\n", good, subject)
                : fmt::format("  {:<6}{:<16}{}\n", unsure ? "?" : bad, subject, problem);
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
  note("CPU quota", cpu_quota(root).limited,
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
      "{}\n{}, {}, {} CPUs; clock source {}; {} build by {}\n\nWhat can run here\n{}\nWhat adds "
      "noise\n{}",
      heading(machine), machine.arch, machine.cpu, machine.cpus, machine.clock_source,
      machine.build_type, machine.compiler, list(find_abilities(machine), "yes", "NO"),
      list(find_noise(machine), "fine", "NOISE"));
}

}  // namespace trihop::bench
