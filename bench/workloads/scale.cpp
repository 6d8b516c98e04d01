// Many client processes and one server.
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <thread>

#include "bench/harness/proc.hpp"
#include "bench/harness/sampler.hpp"
#include "bench/workloads/service.hpp"
#include "bench/workloads/workloads.hpp"
#include "os/poll.hpp"

namespace trihop::bench::workloads {
namespace {

using namespace std::chrono_literals;

/// Lets a parent wait for its children, each of which passes by closing its end, or by dying.
struct Gate : os::Pipe {
  void pass() { write_end = {}; }
  void await_all() {
    pass();
    os::poll_until(read_end.get(), POLLIN, os::never);
  }
};

/// Client processes that connect, and then wait for a common start. None ends while another works.
class Crowd {
 public:
  /// Each runs `body` with its index. That calls its second argument to wait for the start.
  using Body = std::function<void(std::size_t, Client&, const std::function<void()>&)>;

  Crowd(const Trial& trial, const Service& service, const Body& body,
        const std::function<void(std::size_t)>& before_connecting = {}) {
    Gate ready;
    for (std::int64_t index = 0; index < trial.parameter; ++index) {
      members_.push_back(os::Process::fork([&]() -> int {
        if (before_connecting) before_connecting(index);
        Client client(trial, service);
        body(index, client, [&] {
          ready.pass();
          os::poll_until(start_.fd(), POLLIN, os::never);
        });
        finished_->fetch_add(1, std::memory_order_release);  // Publishes the member's tally.
        done_.pass();
        sleep_until_killed();
      }));
    }
    ready.await_all();
  }
  Crowd(const Crowd&) = delete;
  Crowd& operator=(const Crowd&) = delete;
  ~Crowd() {
    for (const os::Process& member : members_) member.signal(SIGKILL);
  }

  [[nodiscard]] std::vector<pid_t> pids() const {
    std::vector<pid_t> pids;
    pids.reserve(members_.size());
    for (const os::Process& member : members_) pids.push_back(member.pid());
    return pids;
  }

  /// Starts them, and waits until all are through.
  void run() {
    start_.set();
    done_.await_all();
    if (finished_->load(std::memory_order_acquire) != members_.size()) {
      throw Error(Status::failed, "a client failed");
    }
  }

 private:
  os::Event start_;
  Gate done_;
  Shared<std::atomic<std::size_t>> finished_;
  std::vector<os::Process> members_;
};

/// Without the benchmark's main thread there, which only sleeps.
double server_threads(const Service& service) {
  return static_cast<double>(proc::threads(service.pid()).size()) - 1;
}

}  // namespace

Round clients(const Trial& trial) {
  struct alignas(128) Tally {
    std::size_t calls;
    os::Instant finished;
    Usage usage;
  };
  struct Window {
    os::Instant begin;
    os::Instant end;
  };
  const auto count = static_cast<std::size_t>(trial.parameter);
  // Room for a call every 100 ns from each; only the pages that are used take memory.
  const auto room = std::min<std::size_t>(trial.budget.time / 100ns + 1, (1 << 28) / count);
  const Shared<float> samples(count * room);
  const Shared<Tally> tallies(count);
  const Shared<Window> window;

  allow_all_descriptors();
  const Service service(trial);
  Crowd crowd(trial, service, [&](std::size_t index, Client& client, const auto& await_start) {
    std::uint64_t number = 0;
    while (number < greetings) client.echo(++number);
    // These take their first page faults now.
    const std::span<float> mine = samples.items().subspan(index * room, room);
    mine[0] = 0;
    tallies.items()[index] = {0, window->begin, own_usage()};
    await_start();

    const Usage usage = own_usage();
    const Window span = *window.items().data();
    std::size_t calls = 0;
    // The first call is timed from the start, so that waiting for a CPU is never hidden.
    os::Instant before = span.begin;
    do {
      client.echo(++number);
      const os::Instant after = os::Clock::now();
      mine[calls++] = static_cast<float>(nanoseconds(after - before));
      before = after;
    } while (before < span.end && calls < room);
    tallies.items()[index] = {calls, before, own_usage() - usage};
  });

  const Meter meter({service.pid()});
  window->begin = os::Clock::now();
  window->end = window->begin + trial.budget.time;
  Round round;
  crowd.run();
  round.usage = meter.read();
  round.counters["server_threads"] = server_threads(service);

  os::Instant finished = window->begin;
  std::size_t fewest = room;
  for (std::size_t index = 0; index < count; ++index) {
    const Tally& tally = tallies.items()[index];
    for (const float sample : samples.items().subspan(index * room, tally.calls)) {
      round.total().push_back(std::max(sample - trial.clock_cost, 0.0));
    }
    round.usage += tally.usage;
    finished = std::max(finished, tally.finished);
    fewest = std::min(fewest, tally.calls);
  }
  round.operations = static_cast<double>(round.total().size());
  round.counters["per_second"] = round.operations * 1e9 / nanoseconds(finished - window->begin);
  round.counters["least_share"] = static_cast<double>(fewest * count) / round.operations;
  return round;
}

Round idle(const Trial& trial) {
  constexpr auto settling = 2s;  // For a transport to stop spinning and to give memory back.
  struct Tally {
    double resident_before;
    double first_call;
  };
  const auto count = static_cast<std::size_t>(trial.parameter);
  const Shared<Tally> tallies(count);

  allow_all_descriptors();
  const Service service(trial);
  const double server_before = proc::resident_bytes(service.pid());
  const auto weigh = [&](std::size_t index) {
    tallies.items()[index].resident_before = proc::resident_bytes(::getpid());
  };
  const auto rest = [&](std::size_t index, Client& client, const auto& await_start) {
    // So that the connection has all that it will ever set up.
    for (int number = 0; number < greetings; ++number) {
      client.object().post(method, client.compose(number));
      client.echo(number);
    }
    client.release_parcels();
    await_start();
    const os::Instant start = os::Clock::now();
    client.echo(0);
    tallies.items()[index].first_call = nanoseconds(os::Clock::now() - start);
  };
  Crowd crowd(trial, service, rest, weigh);
  std::this_thread::sleep_for(settling);

  std::vector<pid_t> pids = crowd.pids();
  double in_clients = 0;
  for (std::size_t index = 0; index < count; ++index) {
    in_clients += proc::resident_bytes(pids[index]) - tallies.items()[index].resident_before;
  }
  const double in_server = proc::resident_bytes(service.pid()) - server_before;
  Round round;
  round.counters["server_bytes"] = in_server / static_cast<double>(count);
  round.counters["client_bytes"] = in_clients / static_cast<double>(count);
  round.counters["server_threads"] = server_threads(service);

  pids.push_back(service.pid());
  const auto switches = [&] {
    double total = 0;
    for (const pid_t pid : pids) total += context_switches(pid);
    return total;
  };
  const double switches_before = switches();
  std::this_thread::sleep_for(trial.budget.time);
  round.counters["wakeups"] = switches() - switches_before;

  crowd.run();
  for (const Tally& tally : tallies.items()) round.total().push_back(tally.first_call);
  return round;
}

}  // namespace trihop::bench::workloads
