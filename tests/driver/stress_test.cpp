// For the debug kernel, whose checks turn what these provoke into reports in its log.
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <random>
#include <thread>

#include "os/epoll.hpp"
#include "os/file.hpp"
#include "os/mapping.hpp"
#include "os/poll.hpp"
#include "os/syscall.hpp"
#include "tests/driver/side.hpp"

namespace trihop::test {
namespace {

using Stress = Module;

unsigned seed() {
  const char* text = std::getenv("TRIHOP_TEST_SEED");
  return text != nullptr ? static_cast<unsigned>(std::stoul(text)) : 1;
}

/// Answers calls, some after calling back, until the lane closes.
int serve(Side& side) {
  int got = side.step(park | next);
  for (int calls = 0; got > 0 && (got & got_closed) == 0; ++calls) {
    if (calls % 3 == 0) side.step(call | wait);
    got = side.step(reply | park | next);
  }
  return got;
}

int keep_calling(Side& side) {
  int got = got_message;
  while (got > 0 && (got & got_closed) == 0)
    got = side.step((got == got_call ? reply : call) | wait);
  return got;
}

TEST_F(Stress, EitherEndIsKilledAtRandomMoments) {
  std::mt19937 random(seed());
  const Priority own = priority_of();
  for (int round = 0; round < 40; ++round) {
    const auto kill_soon = [delay = random() % 40000](const os::Process& victim) {
      return std::jthread([&victim, delay] {
        ::usleep(delay);
        victim.signal(SIGKILL);
      });
    };
    Side side;
    if (round % 2 == 0) {
      Caller caller([] { set_priority({SCHED_OTHER, -5}); }, keep_calling);
      ASSERT_EQ(side.accept(caller.ticket, TRIHOP_LANE_INHERIT), 0);
      const std::jthread killer = kill_soon(caller.process);
      ASSERT_GT(serve(side), 0);
      ASSERT_EQ(priority_of(), own) << "round " << round;
    } else {
      Fd ticket = side.open();
      const os::Process server = os::Process::fork([&] {
        set_priority({SCHED_BATCH, 1});
        Side child;
        child.accept(ticket, TRIHOP_LANE_INHERIT);
        return serve(child);
      });
      ticket = {};
      if (round % 4 == 1) side.step(call | wait), side.step(reply | wait);
      const std::jthread killer = kill_soon(server);
      ASSERT_GT(keep_calling(side), 0);
    }
  }
}

/// Several threads share two endpoints, and few enough handles and tickets to collide.
class Fuzzer {
 public:
  /// With `shortage`, any allocation in the kernel may fail.
  explicit Fuzzer(bool shortage) : shortage_(shortage) {
    // The timer's events come from an interrupt, and an endpoint's from under the module's locks.
    const itimerspec often{{0, 20'000'000}, {0, 1}};
    os::check(::timerfd_settime(timer_.get(), 0, &often, nullptr), "setting a timer");
    for (const int fd : {event_.fd(), timer_.get(), endpoints_[0].device.get()}) {
      set_.add(fd, EPOLLIN | EPOLLET, 0);
    }
  }

  void run(std::mt19937 random, int operations) {
    std::array sides{endpoints_[0].sibling(), endpoints_[1].sibling()};
    const Fd marker(os::check(::open("/proc/thread-self/make-it-fail", O_WRONLY), "make-it-fail"));
    if (shortage_) os::write_all(marker.get(), "1", "make-it-fail");
    for (int each = 0; each < operations; ++each) {
      const std::size_t which = random() % sides.size();
      Side& side = sides[which];
      int result = -ENOMEM;
      status_of([&] {
        if (random() % 64 == 0) side = endpoints_[which].sibling();
        side.handle = random() % 4;
        result = operate(side, random);
      });
      if (result == -ENOMEM && shortage_) {
        ++failed;
        continue;
      }
      EXPECT_TRUE(result >= 0 || std::ranges::count(refusals, -result) == 1) << result;
      if (result > 0 && (result & got_message) != 0) ++received;
      if (result > 0 && (result & got_watched) != 0) ++stirred;
    }
    os::write_all(marker.get(), "0", "make-it-fail");
  }

  std::atomic<int> received = 0;
  std::atomic<int> stirred = 0;
  std::atomic<int> failed = 0;

  void close_lanes() {
    for (Side& side : endpoints_) {
      for (side.handle = 0; side.handle < 4; ++side.handle) std::ignore = side.close();
    }
  }

 private:
  static constexpr std::array refusals{EINVAL, ENOENT, EPROTO,   EBUSY,      EFAULT, EINTR,
                                       EBADF,  EPERM,  EALREADY, EPROTOTYPE, ENOTTY};
  static constexpr std::array sleeps{
      wait,        next,        call | wait,   reply | wait, reply | park | next,
      park | next, ring | wait, requeue | next};
  static constexpr std::array others{call, call, reply, reply, ring, park, look, take, requeue};

  int operate(Side& side, std::mt19937& random) {
    const auto any = [&](const auto& choices) { return choices[random() % choices.size()]; };
    const auto dice = random() % 100;
    if (dice < 4) return watch(side, random);
    if (dice < 40) return side.step(any(others));
    if (dice < 75) return side.step_for(any(sleeps), std::chrono::microseconds(random() % 300));
    if (dice < 80) return side.step(random() % 2048);
    if (dice < 87) return connect(side, random);
    if (dice < 91) return side.close();
    if (dice < 92) return control(side.device, TRIHOP_SEVER_LANE, side.handle + 0UL);
    if (dice < 94) return control(side.waiter, TRIHOP_KICK, random() % 2);
    if (dice < 95) return side.readable() ? 0 : -ENOENT;
    if (dice < 96)
      return control(any(std::array{&endpoints_[0], &side})->waiter, TRIHOP_EXCHANGE, &side.last);
    // Any command but the one that makes a waiter, with memory that is missing or read-only.
    const std::array<unsigned long, 6> commands{
        TRIHOP_WATCH,    TRIHOP_OPEN_LANE,  TRIHOP_ACCEPT_LANE,
        TRIHOP_EXCHANGE, TRIHOP_CLOSE_LANE, _IO(TRIHOP_IOCTL_TYPE, random() % 0xE0)};
    return control(random() % 2 == 0 ? side.device : side.waiter, any(commands),
                   random() % 2 == 0 ? read_only_.data() : nullptr);
  }

  int watch(const Side& side, std::mt19937& random) {
    event_.set();
    std::uint64_t expirations = 0;
    std::ignore = ::read(timer_.get(), &expirations, sizeof expirations);  // Starts it again.
    switch (random() % 4) {
      case 0:
        return Side().watch(set_.fd());  // It leaves the set's queue while that is in use.
      case 1:
        return side.watch(random() % 2 == 0 ? timer_.get() : side.device.get());
      default:
        return side.watch(set_.fd());
    }
  }

  int connect(Side& side, std::mt19937& random) {
    const std::uint32_t kind = random() % 4 == 0 ? TRIHOP_LANE_STREAM : 0;
    const Fd ticket = side.open(kind);
    if (side.handle >= 4) return side.close();
    Side acceptor = endpoints_[random() % 2].sibling();
    const int result = acceptor.accept(ticket, random() % 8 == 0 ? random() % 8
                                               : kind != 0 ? kind | random() % 2 * TRIHOP_LANE_STAY
                                                           : TRIHOP_LANE_INHERIT);
    return acceptor.handle >= 4 ? acceptor.close() : result;
  }

  bool shortage_;
  os::Epoll set_;
  os::Event event_;
  Fd timer_{::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK)};
  std::array<Side, 2> endpoints_;
  os::Mapping read_only_{4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS};
};

void run_from_several_threads(Fuzzer& fuzzer) {
  struct sigaction action{};
  action.sa_handler = [](int) {};
  ::sigaction(SIGUSR1, &action, nullptr);

  constexpr std::array priorities{Priority{SCHED_OTHER, 0}, Priority{SCHED_OTHER, -4},
                                  Priority{SCHED_BATCH, 2}, Priority{SCHED_FIFO, 5}};
  std::atomic<std::size_t> finished = 0;
  std::promise<void> closing;
  const std::shared_future<void> closed = closing.get_future();
  std::vector<std::jthread> threads;
  threads.reserve(priorities.size());
  for (const Priority& priority : priorities) {
    threads.emplace_back([&, thread_seed = seed() * priorities.size() + threads.size()] {
      set_priority(priority);
      fuzzer.run(std::mt19937(thread_seed), 2000);
      ++finished;
      closed.wait();
      EXPECT_EQ(priority_of(), priority);
    });
  }
  // Signals also end the waits that have no deadline.
  for (; finished < threads.size(); std::this_thread::sleep_for(50ms)) {
    for (std::jthread& thread : threads) ::pthread_kill(thread.native_handle(), SIGUSR1);
  }
  fuzzer.close_lanes();
  closing.set_value();
  EXPECT_GT(fuzzer.received, 40) << "too few sequences were valid to reach the call path";
  EXPECT_GT(fuzzer.stirred, 10);
}

TEST_F(Stress, RandomIoctlsFromSeveralThreads) {
  Fuzzer fuzzer(false);
  run_from_several_threads(fuzzer);
}

TEST_F(Stress, RandomIoctlsWhileAllocationsFailAtRandom) {
  const std::string failslab = "/sys/kernel/debug/failslab/";
  write_setting(failslab + "ignore-gfp-wait", "N");
  write_setting(failslab + "verbose", "0");
  write_setting(failslab + "task-filter", "Y");
  write_setting(failslab + "times", "-1");
  write_setting(failslab + "probability", "5");
  Fuzzer fuzzer(true);
  run_from_several_threads(fuzzer);
  write_setting(failslab + "probability", "0");
  EXPECT_GT(fuzzer.failed, 10);
}

/// Makes one of each object and a call, without allocating. Returns the first error.
int use_everything() {
  const auto own = [](int result, Fd& fd) { return result < 0 ? result : (fd = Fd(result), 0); };
  const Fd device = open_device();
  if (!device) return -errno;
  Fd waiter;
  if (const int error = own(control(device, TRIHOP_NEW_WAITER, 0UL), waiter)) return error;
  const Fd set(::epoll_create1(EPOLL_CLOEXEC));
  if (!set) return -errno;
  if (const int error = control(device, TRIHOP_WATCH, set.get() + 0UL)) return error;
  trihop_lane_setup setup{};
  if (const int error = control(device, TRIHOP_OPEN_LANE, &setup)) return error;
  const Fd ticket(setup.ticket);
  trihop_exchange request{.steps = call, .handle = setup.handle};
  setup.flags = TRIHOP_LANE_INHERIT;
  if (const int error = control(device, TRIHOP_ACCEPT_LANE, &setup)) return error;
  if (const int error = control(waiter, TRIHOP_EXCHANGE, &request)) return error;
  request = {.steps = wait | TRIHOP_STEP_DEADLINE, .handle = setup.handle};
  const int got = control(waiter, TRIHOP_EXCHANGE, &request);
  return got == got_call ? 0 : got;
}

TEST_F(Stress, EachAllocationAndCopyFailsInTurn) {
  write_setting("/sys/kernel/debug/failslab/ignore-gfp-wait", "N");
  for (const std::string kind : {"failslab", "fail_usercopy", "fail_page_alloc"}) {
    write_setting("/sys/kernel/debug/" + kind + "/verbose", "0");
  }
  const auto descriptors = [] {
    return std::distance(std::filesystem::directory_iterator("/proc/self/fd"), {});
  };
  const Fd trigger(os::check(::open("/proc/thread-self/fail-nth", O_RDWR), "fail-nth"));
  const auto before = descriptors();
  std::map<int, int> results;
  // Until a run ends with the fault still ahead. The kernel absorbs some faults, and has its own
  // allocations between ours, so neither a success nor a fixed count would show that.
  char ahead = '0';
  for (int nth = 1; ahead == '0'; ++nth) {
    ASSERT_LT(nth, 1000);
    os::write_all(trigger.get(), std::to_string(nth), "fail-nth");
    const int result = use_everything();
    // If one of these fails, that was the fault.
    std::ignore = ::pread(trigger.get(), &ahead, 1, 0);
    std::ignore = ::write(trigger.get(), "0", 1);
    ++results[result];
  }
  EXPECT_GE(results[-ENOMEM], 5);
  EXPECT_GE(results[-EFAULT], 3);
  EXPECT_EQ(results.size(), 3U);
  EXPECT_EQ(descriptors(), before);
}

TEST_F(Stress, TheModuleLoadsAndUnloads100Times) {
  const char* path = std::getenv("TRIHOP_VM_MODULE");
  ASSERT_NE(path, nullptr);
  const std::string image = os::read_file(path);
  const auto unload = [] { return ::syscall(SYS_delete_module, "trihop", O_NONBLOCK); };
  {
    const Fd ticket = Side().open();
    EXPECT_NE(unload(), 0) << "a ticket alone must hold the module";
  }
  for (int cycle = 0; cycle < 100; ++cycle) {
    ASSERT_EQ(unload(), 0);
    ASSERT_FALSE(open_device());
    ASSERT_EQ(::syscall(SYS_init_module, image.data(), image.size(), ""), 0);
    ASSERT_EQ(use_everything(), 0);
  }
}

// Last, so that it sees what all the tests before it have left.
TEST_F(Stress, NoMemoryHasLeaked) {
  const std::string kmemleak = "/sys/kernel/debug/kmemleak";
  // An object is reported once it is five seconds old, and unchanged between two scans.
  const auto old_enough = os::Clock::now() + 6s;
  write_setting(kmemleak, "scan");
  std::this_thread::sleep_until(old_enough);
  write_setting(kmemleak, "scan");
  EXPECT_EQ(os::read_file(kmemleak), "");
}

}  // namespace
}  // namespace trihop::test
