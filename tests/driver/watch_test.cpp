// TRIHOP_WATCH: idle waiters stand in for threads that would wait for an epoll set.
#include <sys/timerfd.h>

#include "os/epoll.hpp"
#include "os/poll.hpp"
#include "tests/driver/side.hpp"

namespace trihop::test {
namespace {

class Watch : public Module {
 protected:
  Watch() { set.add(event.fd(), EPOLLIN | EPOLLET, 1); }

  os::Epoll set;
  os::Event event;
};

TEST_F(Watch, EventsMergeAndEndOneWaitForAnyLane) {
  Side side;
  Side caller;
  ASSERT_EQ(side.accept(caller.open()), 0);
  ASSERT_EQ(side.watch(set.fd()), 0);
  EXPECT_EQ(side.step_for(next, 0s), got_timeout);
  event.set();
  event.set();
  EXPECT_EQ(side.step(look), 0);
  EXPECT_EQ(side.step_for(wait, 0s), got_timeout);
  EXPECT_EQ(side.step(next), got_watched);
  EXPECT_EQ(side.step_for(next, 0s), got_timeout);
}

TEST_F(Watch, AnEventThatCameBeforeIsNotMissed) {
  Side side;
  event.set();
  ASSERT_EQ(side.watch(set.fd()), 0);
  EXPECT_EQ(side.step(next), got_watched);
}

TEST_F(Watch, AnEventWakesOnlyTheThreadThatWentIdleLast) {
  Side side;
  Side other = side.sibling();
  ASSERT_EQ(side.watch(set.fd()), 0);
  Sleeper first([&] { return side.step(next); });
  Sleeper second([&] { return other.step(next); });
  event.set();
  EXPECT_EQ(second.result.get(), got_watched);
  EXPECT_EQ(control(side.waiter, TRIHOP_KICK, 0UL), 0);
  EXPECT_EQ(first.result.get(), got_kicked);
}

TEST_F(Watch, AnEventComesWithACallAndLeavesAKickForLater) {
  Side side;
  Side caller;
  ASSERT_EQ(side.watch(set.fd()), 0);
  ASSERT_EQ(side.accept(caller.open()), 0);
  ASSERT_EQ(side.step(park), 0);
  ASSERT_EQ(caller.step(call), 0);
  event.set();
  EXPECT_EQ(side.step(next), got_call | got_lane | got_watched);
  event.set();
  EXPECT_EQ(control(side.waiter, TRIHOP_KICK, 0UL), 0);
  EXPECT_EQ(side.step(next), got_watched);
  EXPECT_EQ(side.step(next), got_kicked);
}

TEST_F(Watch, AnEventMayComeFromAnInterruptOrFromTheEndpointItself) {
  Side side;
  Side caller;
  const Fd timer(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC));
  set.add(timer.get(), EPOLLIN | EPOLLET, 2);
  set.add(side.device.get(), EPOLLIN | EPOLLET, 3);
  ASSERT_EQ(side.watch(set.fd()), 0);
  const itimerspec soon{{}, {0, 1'000'000}};
  ASSERT_EQ(::timerfd_settime(timer.get(), 0, &soon, nullptr), 0);
  EXPECT_EQ(side.step(next), got_watched);

  ASSERT_EQ(side.accept(caller.open()), 0);
  ASSERT_EQ(side.step(park), 0);
  ASSERT_EQ(caller.step(call), 0);
  EXPECT_EQ(side.step(next), got_call | got_lane | got_watched);
}

TEST_F(Watch, EitherTheSetOrTheEndpointMayBeClosedFirst) {
  ASSERT_EQ(Side().watch(set.fd()), 0);
  Side side;
  ASSERT_EQ(side.watch(set.fd()), 0);
  set = os::Epoll();
  event.set();
  EXPECT_EQ(side.step(next), got_watched);
}

TEST_F(Watch, TakesOneEpollSetFromTheEndpointsOwner) {
  const Side side;
  for (const int other : {event.fd(), side.device.get(), side.waiter.get(), STDERR_FILENO}) {
    EXPECT_EQ(side.watch(other), -EINVAL);
  }
  EXPECT_EQ(side.watch(-1), -EBADF);
  EXPECT_EQ(control(side.device, TRIHOP_WATCH, (1UL << 32) + set.fd()), -EBADF);
  EXPECT_EQ(control(side.waiter, TRIHOP_WATCH, set.fd() + 0UL), -ENOTTY);
  EXPECT_EQ(os::Process::fork([&] { return -side.watch(set.fd()); }).wait(), EPERM);
  EXPECT_EQ(side.watch(set.fd()), 0);
  EXPECT_EQ(side.watch(os::Epoll().fd()), -EBUSY);
}

}  // namespace
}  // namespace trihop::test
