// Calls, pools, streams, deadlines, signals, deaths, and what the module refuses.
#include <sched.h>
#include <sys/mman.h>
#include <unistd.h>

#include <csignal>
#include <thread>

#include "os/mapping.hpp"
#include "os/poll.hpp"
#include "tests/driver/side.hpp"

namespace trihop::test {
namespace {

class Exchange : public Module {
 protected:
  void SetUp() override { ASSERT_EQ(server().accept(client().open(), 0, 7), 0); }
  void TearDown() override {
    sides_.clear();
    Module::TearDown();
  }
  Side& client() { return sides_[0]; }
  Side& server() { return sides_[1]; }

 private:
  std::vector<Side> sides_{2};
};

TEST_F(Exchange, ACallAndItsReplyAreOneIoctlEach) {
  Sleeper serving([&] {
    int calls = 0;
    for (int got = server().step(wait); got == got_call; got = server().step(reply | wait)) ++calls;
    return calls;
  });
  for (int each = 0; each < 100; ++each) EXPECT_EQ(client().step(call | wait), got_message);
  EXPECT_EQ(client().close(), 0);
  EXPECT_EQ(serving.result.get(), 100);
}

TEST_F(Exchange, CallsNest) {
  for (Side* side : {&client(), &server(), &client()}) {
    ASSERT_EQ(side->step(call), 0);
    ASSERT_EQ((side == &client() ? server() : client()).step(wait), got_call);
  }
  for (Side* side : {&server(), &client(), &server()}) {
    ASSERT_EQ(side->step(reply), 0);
    ASSERT_EQ((side == &client() ? server() : client()).step(wait), got_message);
  }
  EXPECT_EQ(client().step(reply), -EPROTO);
}

TEST_F(Exchange, AMessageOutOfTurnIsRefused) {
  EXPECT_EQ(server().step(call), -EPROTO);
  EXPECT_EQ(client().step(reply), -EPROTO);
  EXPECT_EQ(client().step(call), 0);
  EXPECT_EQ(client().step(call), -EPROTO);
  EXPECT_EQ(server().step(reply), -EPROTO) << "the call has not been received";
  EXPECT_EQ(server().step(wait), got_call);
}

TEST_F(Exchange, TheThreadThatWentIdleLastGetsTheCall) {
  Side other = server().sibling();
  Sleeper first([&] { return other.step(next); });
  Sleeper second([&] { return server().step(park | next); });
  EXPECT_EQ(client().step(call), 0);
  EXPECT_EQ(second.result.get(), got_call | got_lane);
  EXPECT_EQ(server().last.cookie, 7U);
  EXPECT_EQ(control(other.waiter, TRIHOP_KICK, 0UL), 0);
  EXPECT_EQ(first.result.get(), got_kicked);
}

TEST_F(Exchange, APoolServesManyCallers) {
  constexpr int callers = 6, calls = 200;
  std::vector<Side> clients(callers);
  std::vector<std::uint32_t> handles;
  for (Side& side : clients) {
    ASSERT_EQ(server().accept(side.open(), 0, handles.size()), 0);
    handles.push_back(server().handle);
    ASSERT_EQ(server().step(park), 0);
  }
  std::array pool{server().sibling(), server().sibling(), server().sibling()};
  std::vector<Sleeper> threads;
  threads.reserve(pool.size());
  for (Side& side : pool) {
    threads.emplace_back([&] {
      int served = 0;
      for (int got = side.step(next); got != got_kicked; got = side.step(reply | park | next)) {
        side.handle = handles.at(side.last.cookie);
        ++served;
      }
      return served;
    });
  }
  std::vector<std::future<void>> running;
  running.reserve(callers);
  for (Side& side : clients) {
    running.push_back(std::async(std::launch::async, [&] {
      for (int each = 0; each < calls; ++each) ASSERT_EQ(side.step(call | wait), got_message);
    }));
  }
  running.clear();
  for (const Side& side : pool) control(side.waiter, TRIHOP_KICK, 0UL);
  int served = 0;
  for (Sleeper& thread : threads) served += thread.result.get();
  EXPECT_EQ(served, callers * calls);
}

TEST_F(Exchange, AnEndpointIsReadableWhileACallHasNoThread) {
  EXPECT_EQ(server().step(park | look), 0);
  EXPECT_FALSE(server().readable());
  auto polling = std::async(std::launch::async, [&] {
    return os::poll_until(server().device.get(), POLLIN, within(60s));
  });
  EXPECT_EQ(client().step(call), 0);
  EXPECT_TRUE(polling.get());
  EXPECT_EQ(server().step(look), got_call | got_lane);
  EXPECT_FALSE(server().readable());
}

TEST_F(Exchange, RingsMergeAndARequeuedStreamGoesLast) {
  const std::uint32_t call_lane = client().handle;
  ASSERT_EQ(server().step(park), 0);
  ASSERT_EQ(server().accept(client().open(TRIHOP_LANE_STREAM), TRIHOP_LANE_STREAM, 8), 0);
  EXPECT_EQ(client().step(ring), 0);
  EXPECT_EQ(client().step(ring), 0);
  EXPECT_EQ(server().step(wait), got_message);
  EXPECT_EQ(server().step_for(wait, 0s), got_timeout);

  client().handle = call_lane;
  EXPECT_EQ(client().step(call), 0);
  EXPECT_EQ(server().step(requeue | next), got_call | got_lane);
  EXPECT_EQ(server().step(next), got_message | got_lane);
  EXPECT_EQ(server().last.cookie, 8U);
}

TEST_F(Exchange, AStreamThatStaysIsReportedForEveryRingWithoutBeingParked) {
  const Fd ticket = client().open(TRIHOP_LANE_STREAM);
  EXPECT_EQ(client().step(ring), 0);
  ASSERT_EQ(server().accept(ticket, TRIHOP_LANE_STREAM | TRIHOP_LANE_STAY, 8), 0);
  EXPECT_TRUE(server().readable()) << "a ring that came before it was accepted";
  for (const std::uint32_t find : {next, look, next}) {
    EXPECT_EQ(client().step(ring), 0);
    EXPECT_EQ(server().step(find), got_message | got_lane);
    EXPECT_EQ(server().last.cookie, 8U);
    EXPECT_EQ(server().step(look), 0);
  }
  Side other = server().sibling();
  Sleeper idle([&] { return other.step(next); });
  EXPECT_EQ(client().step(ring), 0);
  EXPECT_EQ(idle.result.get(), got_message | got_lane);

  EXPECT_EQ(client().close(), 0);
  EXPECT_EQ(server().step(next), got_closed | got_lane);
  EXPECT_EQ(server().step(look), 0) << "its end is reported once";
}

TEST_F(Exchange, AStreamThatStaysGoesWithItsHandle) {
  ASSERT_EQ(
      server().accept(client().open(TRIHOP_LANE_STREAM), TRIHOP_LANE_STREAM | TRIHOP_LANE_STAY), 0);
  EXPECT_EQ(client().step(ring), 0);
  EXPECT_EQ(server().close(), 0);
  EXPECT_EQ(client().step(ring), 0);
  EXPECT_EQ(server().step(look), 0);
}

TEST_F(Exchange, ADeadlineEndsAWaitAndTheReplyCanStillCome) {
  const os::Instant start = os::Clock::now();
  EXPECT_EQ(client().step_for(call | wait, 30ms), got_timeout);
  EXPECT_GE(os::Clock::now() - start, 30ms);
  EXPECT_EQ(server().step_for(next, -1s), got_timeout);
  EXPECT_EQ(server().step_for(wait, -1s), got_call) << "an event beats the deadline";
  EXPECT_EQ(server().step(reply), 0);
  client().last.deadline = UINT64_MAX;
  EXPECT_EQ(client().step(wait | TRIHOP_STEP_DEADLINE), got_message);
}

TEST_F(Exchange, AKickLastsUntilItHasEndedOneWait) {
  EXPECT_EQ(control(server().waiter, TRIHOP_KICK, 0UL), 0);
  EXPECT_EQ(client().step(call), 0);
  EXPECT_EQ(server().step(wait), got_call);
  EXPECT_EQ(server().step(wait), got_kicked);
  EXPECT_EQ(server().step_for(wait, 1ms), got_timeout);
}

TEST_F(Exchange, SignalsNeitherLoseNorDoubleACall) {
  for (const int flags : {0, SA_RESTART}) {
    struct sigaction action{};
    action.sa_handler = [](int) {};
    action.sa_flags = flags;
    ::sigaction(SIGUSR1, &action, nullptr);
    Side caller = client().sibling();
    std::atomic<int> interruptions = 0;
    Sleeper calling([&] {
      int got = caller.step(call | wait);
      for (; got == -EINTR; got = control(caller.waiter, TRIHOP_EXCHANGE, &caller.last)) {
        ++interruptions;
      }
      return got;
    });
    ::tgkill(::getpid(), calling.tid, SIGUSR1);
    EXPECT_TRUE(eventually([&] { return std::atomic_ref(caller.last.steps).load() == wait; }));
    EXPECT_EQ(server().step(wait), got_call);
    EXPECT_EQ(server().step(reply), 0);
    EXPECT_EQ(calling.result.get(), got_message);
    EXPECT_EQ(interruptions, flags == 0 ? 1 : 0);
    EXPECT_EQ(server().step_for(wait, 1ms), got_timeout);
  }
}

TEST_F(Exchange, WhatWasSentBeforeTheCloseStillArrives) {
  EXPECT_EQ(client().step(call), 0);
  EXPECT_EQ(control(client().device, TRIHOP_SEVER_LANE, client().handle + 0UL), 0);
  EXPECT_EQ(server().step(wait), got_call | got_closed);
  EXPECT_EQ(server().step(reply | park | next), got_closed | got_lane);
  EXPECT_EQ(client().step(wait), got_closed);
}

TEST_F(Exchange, AFreedHandleNamesNothingAndThenTheNextLane) {
  const std::uint32_t handle = client().handle;
  EXPECT_EQ(client().step(call), 0);
  EXPECT_EQ(client().close(), 0);
  EXPECT_EQ(client().step(call), -ENOENT);
  ASSERT_EQ(server().accept(client().open()), 0);
  ASSERT_EQ(client().handle, handle);
  EXPECT_EQ(client().step(call), 0);
  EXPECT_EQ(server().step(wait), got_call);
}

TEST_F(Exchange, DroppingATicketClosesItsLane) {
  Fd ticket = client().open();
  Sleeper calling([&] { return client().step(call | wait); });
  ticket = {};
  EXPECT_EQ(calling.result.get(), got_closed);
}

TEST_F(Exchange, ADeathIsHeardAlthoughAChildKeepsTheDescriptor) {
  os::Pipe stay;
  const Caller caller({}, [&](Side& side) {
    if (::fork() == 0) {
      stay.write_end = {};
      os::poll_until(stay.read_end.get(), POLLIN, os::never);
      ::_exit(0);
    }
    return side.step(call | wait);
  });
  ASSERT_EQ(server().accept(caller.ticket), 0);
  ASSERT_EQ(server().step(wait), got_call);
  Side thread = server().sibling();
  Sleeper waiting([&] { return thread.step(wait); });
  caller.process.signal(SIGKILL);
  EXPECT_EQ(waiting.result.get(), got_closed);
}

TEST_F(Exchange, UnknownFlagsAndImpossibleStepsAreRefused) {
  const std::uint32_t deadline = TRIHOP_STEP_DEADLINE;
  for (const std::uint32_t steps : {deadline << 1, 1U << 31, call | reply, wait | next, park | wait,
                                    next | look, take | look, call | deadline, ring, requeue}) {
    EXPECT_EQ(client().step(steps), -EINVAL) << steps;
  }
  client().last = {.steps = wait};
  EXPECT_EQ(control(client().device, TRIHOP_EXCHANGE, &client().last), -EINVAL);

  for (trihop_lane_setup setup : {trihop_lane_setup{.flags = 8},
                                  {.flags = TRIHOP_LANE_INHERIT},
                                  {.flags = TRIHOP_LANE_STREAM | TRIHOP_LANE_STAY},
                                  {.reserved = 1}}) {
    EXPECT_EQ(control(client().device, TRIHOP_OPEN_LANE, &setup), -EINVAL);
  }
  const Fd ticket = client().open(TRIHOP_LANE_STREAM);
  EXPECT_EQ(server().accept(ticket, TRIHOP_LANE_STREAM | 8), -EINVAL);
  EXPECT_EQ(server().accept(ticket, TRIHOP_LANE_STAY), -EINVAL);
  EXPECT_EQ(server().accept(ticket, TRIHOP_LANE_STREAM | TRIHOP_LANE_INHERIT), -EINVAL);
  EXPECT_EQ(client().step(call), -EINVAL);

  EXPECT_EQ(control(client().device, TRIHOP_GET_VERSION, 0UL), TRIHOP_ABI_VERSION);
  EXPECT_EQ(control(client().device, TRIHOP_GET_VERSION, 1UL), -EINVAL);
  EXPECT_EQ(control(client().device, TRIHOP_NEW_WAITER, 1UL), -EINVAL);
  EXPECT_EQ(control(client().waiter, TRIHOP_KICK, 1UL), -EINVAL);
  EXPECT_EQ(control(client().device, TRIHOP_KICK, 0UL), -ENOTTY);
  EXPECT_EQ(control(client().waiter, TRIHOP_NEW_WAITER, 0UL), -ENOTTY);
}

TEST_F(Exchange, FalseHandlesTicketsAndPointersAreRefused) {
  EXPECT_EQ(control(client().waiter, TRIHOP_EXCHANGE, nullptr), -EFAULT);
  const os::Mapping read_only(4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS);
  EXPECT_EQ(control(client().device, TRIHOP_OPEN_LANE, read_only.data()), -EFAULT);

  const Fd ticket = client().open();
  EXPECT_EQ(server().accept(Fd()), -EBADF);
  EXPECT_EQ(server().accept(client().device), -EBADF);
  EXPECT_EQ(server().accept(ticket, TRIHOP_LANE_STREAM), -EPROTOTYPE);
  EXPECT_EQ(server().accept(ticket), 0);
  EXPECT_EQ(server().accept(ticket), -EALREADY);

  EXPECT_EQ(client().close(), 0);
  EXPECT_EQ(client().close(), -ENOENT);
  EXPECT_EQ(client().step(call), -ENOENT);
  EXPECT_EQ(control(client().device, TRIHOP_SEVER_LANE, 1UL << 32), -ENOENT);
}

TEST_F(Exchange, AWaiterServesOneThreadAndAnEndpointOneProcess) {
  Sleeper waiting([&] { return server().step(wait); });
  trihop_exchange nothing{};
  EXPECT_EQ(control(server().waiter, TRIHOP_EXCHANGE, &nothing), -EPERM);
  EXPECT_EQ(server().sibling().step(wait), -EBUSY);
  os::Process child = os::Process::fork([&] {
    return client().step(call) == -EPERM && client().close() == -EPERM &&
                   control(server().waiter, TRIHOP_KICK, 0UL) == -EPERM
               ? 0
               : 1;
  });
  EXPECT_EQ(child.wait(), 0);
  EXPECT_EQ(client().step(call), 0);
  EXPECT_EQ(waiting.result.get(), got_call);
}

TEST_F(Exchange, A32BitProgramCanCall) {
  Side side;
  const Fd ticket = side.open();
  os::Process program = os::Process::spawn({TRIHOP_BINARY_DIR "/bin/driver-32-bit"},
                                           [&] { ::dup2(ticket.get(), STDIN_FILENO); });
  EXPECT_EQ(side.step_for(call | wait, 60s), got_call);
  EXPECT_EQ(side.last.pid, program.pid());
  EXPECT_EQ(side.step_for(reply | wait, 60s) & got_message, got_message);
  EXPECT_EQ(program.wait(), 0);
}

/// Of 50 messages to a sleeping thread that last ran on CPU 1, how many it got on the sender's CPU
/// 0.
int wake_ups_on_the_senders_cpu(std::uint32_t flags) {
  const bool stream = flags == TRIHOP_LANE_STREAM;
  int here = 0;
  for (int round = 0; round < 50; ++round) {
    Side sender;
    Side receiver;
    EXPECT_EQ(receiver.accept(sender.open(flags), flags), 0);
    cpu_set_t all;
    ::sched_getaffinity(0, sizeof all, &all);
    Sleeper receiving([&] {
      pin_to(1);
      receiver.step(wait);
      const int cpu = ::sched_getcpu();
      receiver.step(stream ? ring : reply);
      return cpu;
    });
    ::sched_setaffinity(receiving.tid, sizeof all, &all);
    pin_to(0);
    ::usleep(2000);  // Until CPU 1 is idle.
    EXPECT_EQ(sender.step((stream ? ring : call) | wait), got_message);
    ::sched_setaffinity(0, sizeof all, &all);
    if (receiving.result.get() == 0) ++here;
  }
  return here;
}

using Placement = Module;

TEST_F(Placement, ACallPassesOverAnIdleThreadThatIsStuckOnAnotherCpu) {
  Side hog;
  Side client;
  Side stuck;
  Side spare = stuck.sibling();
  ASSERT_EQ(stuck.accept(client.open()), 0);
  ASSERT_EQ(stuck.sibling().step(park), 0);
  ASSERT_EQ(stuck.accept(hog.open()), 0);
  Sleeper first([&] { return spare.step(next); });
  Sleeper second([&] {
    pin_to(1);
    stuck.step(park | next);
    return stuck.step(reply | park | next);
  });
  // The reply wakes a real-time caller, which takes CPU 1 from the thread that is going idle.
  std::atomic<bool> hogging = false;
  const std::jthread busy([&](const std::stop_token& stop) {
    pin_to(1);
    set_priority({SCHED_FIFO, 10});
    hog.step(call | wait);
    for (hogging = true; !stop.stop_requested();) {
    }
  });
  std::async(std::launch::async, [&] {
    pin_to(0);
    EXPECT_TRUE(eventually([&] { return hogging.load(); }));
    EXPECT_EQ(client.step(call), 0);
  }).get();
  for (const Side* side : {&spare, &stuck}) control(side->waiter, TRIHOP_KICK, 0UL);
  EXPECT_EQ(first.result.get(), got_call | got_lane);
}

TEST_F(Placement, ACallWakesTheServerOnTheCallersCpu) {
  EXPECT_GT(wake_ups_on_the_senders_cpu(0), 25);
}

TEST_F(Placement, AOneWayMessageLeavesTheReceiverWhereItIs) {
  EXPECT_LT(wake_ups_on_the_senders_cpu(TRIHOP_LANE_STREAM), 25);
}

}  // namespace
}  // namespace trihop::test
