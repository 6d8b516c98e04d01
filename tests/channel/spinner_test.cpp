// When a thread spins for the other end of shared memory, and when it first looks.
#include "channel/memory/spinner.hpp"

#include <gtest/gtest.h>

#include <thread>

namespace trihop::channel {
namespace {

using namespace std::chrono_literals;

struct SpinnerTest : testing::Test {
  Presence mine{};
  Presence theirs{};
  Spinner spinner{Waiting::adaptive, mine, theirs};
};

TEST_F(SpinnerTest, SpinsOnlyWhenMessagesFollowClosely) {
  for (int wait = 0; wait < 20; ++wait) {
    std::this_thread::sleep_for(1ms);
    EXPECT_FALSE(spinner.should_spin());
  }
  int waits = 0;
  while (!spinner.should_spin()) ASSERT_LT(++waits, 100000);
}

TEST_F(SpinnerTest, TriesForAnAnswerAfterAnyPauseUntilItHasMissed) {
  EXPECT_TRUE(spinner.should_spin(true));
  EXPECT_FALSE(spinner.spin(1, [] { return false; }, [](os::Instant) { return false; }));
  EXPECT_FALSE(spinner.should_spin(true));
}

TEST_F(SpinnerTest, OutlastsTheWakingOfTheOtherEnd) {
  spinner.sent(true);
  const os::Instant start = os::Clock::now();
  EXPECT_FALSE(spinner.spin(1, [] { return false; }, [](os::Instant) { return false; }));
  EXPECT_GE(os::Clock::now() - start, Spinner::waking_limit);
}

TEST_F(SpinnerTest, TriesEverMoreRarelyWhileItMisses) {
  int waits = 0;
  for (int tries = 0; tries < 12; ++tries) {
    while (!spinner.should_spin()) ASSERT_LT(++waits, 1000000);
    EXPECT_FALSE(spinner.spin(1, [] { return false; }, [](os::Instant) { return false; }));
  }
  EXPECT_GT(waits, 1000);
  spinner.hit();
  EXPECT_TRUE(spinner.should_spin());
}

TEST_F(SpinnerTest, DoesNotSpinOnTheCpuThatTheOtherEndNeeds) {
  std::jthread([&] {
    cpu_set_t here{};
    CPU_SET(::sched_getcpu(), &here);
    ASSERT_EQ(::sched_setaffinity(0, sizeof here, &here), 0);
    spinner.hit();
    EXPECT_TRUE(spinner.should_spin());
    theirs.cpu = mine.cpu.load();
    EXPECT_FALSE(spinner.should_spin());
  }).join();
}

TEST(Pace, SettlesWhereTheAnswerIsJustThere) {
  Pace pace;
  const auto settle = [&](int needed) {
    for (int call = 0; call < 2000; ++call)
      pace.first_look([&] { return pace.pauses() >= needed; });
    return pace.pauses();
  };
  EXPECT_NEAR(settle(10), 10, 1);
  EXPECT_EQ(settle(1000), Pace::max_pauses);
  EXPECT_EQ(settle(0), 0);
}

}  // namespace
}  // namespace trihop::channel
