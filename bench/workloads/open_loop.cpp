#include "bench/workloads/open_loop.hpp"

#include <sched.h>
#include <sys/prctl.h>

#include <list>

#include "bench/harness/sampler.hpp"
#include "bench/workloads/service.hpp"
#include "bench/workloads/workloads.hpp"
#include "os/syscall.hpp"

namespace trihop::bench::workloads {
namespace {

using namespace std::chrono_literals;

/// Below this interval a timer is too coarse, and the caller spins until a call is due.
constexpr auto shortest_sleep = 200us;
/// A call that ends later than this after it was due has missed its deadline.
constexpr auto deadline = 1ms;
constexpr std::int64_t rate_under_hog = 500;

void become_real_time() {
  // Threads that the runtime starts later must not inherit it.
  const sched_param priority{.sched_priority = 10};
  if (::sched_setscheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK, &priority) < 0) {
    throw Error(Status::unsupported,
                "a real-time caller needs CAP_SYS_NICE or `ulimit -r 10`; run as root, or in a "
                "guest with --kernel 6.12");
  }
}

Round under_hogs(const Trial& trial, bool real_time) {
  const Service service(trial, std::make_shared<Echo>(), real_time);
  std::list<Helper> hogs;
  for (const int cpu : allowed_cpus()) {
    if (trial.seats.client && cpu != trial.seats.client && cpu != trial.seats.server) continue;
    hogs.emplace_back(
        cpu,
        [](const Helper::Ready& ready) {
          ready();
          for (;;) asm volatile("");
        },
        "hog");
  }
  Client client(trial, service);
  client.echo(0);
  if (real_time) become_real_time();
  return time_open_loop(trial, rate_under_hog, {service.pid()},
                        [&](std::uint64_t number) { client.echo(number); });
}

}  // namespace

Round time_open_loop(const Setting& setting, std::int64_t rate, std::vector<pid_t> others,
                     const std::function<void(std::uint64_t)>& call) {
  ::prctl(PR_SET_TIMERSLACK, 1);
  const std::chrono::nanoseconds interval = std::chrono::nanoseconds(1s) / rate;
  const std::size_t count = std::min(
      std::max<std::size_t>(setting.budget.time / interval, least_samples), setting.budget.samples);

  std::uint64_t number = 0;
  while (number < greetings) call(++number);
  // At the same rate as the measurement, since a transport may adapt to it.
  const os::Instant warm = os::Clock::now() + setting.budget.time / 5;
  for (os::Instant due = os::Clock::now(); number < greetings + 3 || !os::passed(warm);
       due += interval) {
    sleep_until(due);
    call(++number);
  }

  Round round;
  std::vector<double> from_due(count);
  std::vector<double> in_call(count);
  const Meter meter(std::move(others));
  const os::Instant first = os::Clock::now() + interval;
  const os::Instant give_up = first + 3 * count * interval + 100ms;
  std::chrono::nanoseconds spun{};
  std::size_t made = 0;
  os::Instant now = os::Clock::now();
  for (; made < count && (now < give_up || made == 0); ++made) {
    const os::Instant due = first + made * interval;
    if (now < due && interval >= shortest_sleep) {
      sleep_until(due);
      now = os::Clock::now();
    } else if (now < due) {
      spun += due - now;
      while (now < due) now = os::Clock::now();
    }
    const os::Instant sent = now;
    call(++number);
    now = os::Clock::now();
    from_due[made] = nanoseconds(now - due);
    in_call[made] = std::max(nanoseconds(now - sent) - setting.clock_cost, 0.0);
  }
  round.usage = meter.read();
  round.usage.cpu = std::max(round.usage.cpu - nanoseconds(spun), 0.0);
  round.operations = static_cast<double>(made);

  // Calls that an overloaded transport never got to have waited at least this long.
  for (std::size_t unsent = made; unsent < count; ++unsent) {
    from_due[unsent] = nanoseconds(now - os::Instant(first + unsent * interval));
  }
  const auto missed = [](double wait) { return wait > nanoseconds(deadline); };
  round.counters["missed_deadlines"] = static_cast<double>(std::ranges::count_if(from_due, missed));
  round.counters["unsent"] = static_cast<double>(count - made);
  in_call.resize(made);
  round.total() = std::move(from_due);
  round.phases.push_back({"in-call", std::move(in_call)});
  return round;
}

Round load(const Trial& trial) {
  const Service service(trial);
  Client client(trial, service);
  return time_open_loop(trial, trial.parameter, {service.pid()},
                        [&](std::uint64_t number) { client.echo(number); });
}

Round hog(const Trial& trial) { return under_hogs(trial, false); }
Round hog_rt(const Trial& trial) { return under_hogs(trial, true); }

std::optional<std::string> hog_rt_obstacle() {
  const auto probe = [] {
    become_real_time();
    return Round{};
  };
  try {
    isolated(probe, 60s);
    return std::nullopt;
  } catch (const Error& error) {
    return error.what();
  }
}

}  // namespace trihop::bench::workloads
