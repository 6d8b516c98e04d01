#include "bench/harness/starts.hpp"

#include <thread>

#include "bench/harness/sampler.hpp"
#include "os/syscall.hpp"

namespace trihop::bench {
namespace {

/// The context switches of one start, before which a process may end and another begin.
double switches_in_a_start(Starter& starter) {
  const auto counts = [&] {
    std::map<pid_t, double> all{{0, own_usage().context_switches}};
    for (const pid_t pid : starter.pids()) all[pid] = context_switches(pid);
    return all;
  };
  std::map<pid_t, double> before = counts();
  starter.sample();
  double added = 0;
  for (const auto& [pid, count] : counts()) added += std::max(count - before[pid], 0.0);
  return added;
}

}  // namespace

Round time_starts(const Budget& budget, Starter& starter) {
  std::uint64_t number = 0;
  const auto untimed = [&](std::uint64_t /*number*/) { starter.sample(); };
  warm_up(budget, number, untimed);

  Round round;
  const os::Instant end = os::Clock::now() + budget.time;
  while (round.total().size() < budget.samples &&
         (round.total().size() < least_samples || !os::passed(end))) {
    const StartSample sample = starter.sample();
    round.phases.resize(sample.phases.size());
    for (std::size_t index = 0; index < sample.phases.size(); ++index) {
      round.phases[index].name = sample.phases[index].first;
      round.phases[index].samples.push_back(sample.phases[index].second);
    }
    round.usage.cpu += sample.cpu;
    for (const auto& [name, value] : sample.counters) round.counters[name] += value;
  }
  round.operations = static_cast<double>(round.total().size());
  for (auto& [name, sum] : round.counters) sum /= round.operations;

  // Apart from the timed starts, since reading /proc would cool their caches.
  round.usage.context_switches = switches_in_a_start(starter) * round.operations;
  return round;
}

void settle() { std::this_thread::sleep_for(std::chrono::milliseconds(1)); }

double cpu_time_of(pid_t pid) {
  clockid_t clock{};
  timespec time{};
  if (const int error = ::clock_getcpuclockid(pid, &clock)) os::fail("a process has gone", error);
  os::check(::clock_gettime(clock, &time), "cannot read the CPU time of a process");
  return static_cast<double>(time.tv_sec) * 1e9 + static_cast<double>(time.tv_nsec);
}

double cpu_time(const std::vector<pid_t>& others) {
  double sum = cpu_time_of(0);
  for (const pid_t pid : others) sum += cpu_time_of(pid);
  return sum;
}

}  // namespace trihop::bench
