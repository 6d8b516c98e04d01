#include <csignal>

#include "os/file.hpp"
#include "tests/lifecycle/rig.hpp"

namespace trihop::test {
namespace {

Rig::Change pool_of(std::size_t size) {
  return [size](auto& setup) { setup.pool = size; };
}

lifecycle::Observer count_pooled(Counter& ready) {
  return [&ready](Step step, auto) {
    if (step == Step::app_pooled) ready.add();
  };
}

SCENARIO(Pooling, AProcessIsUsedOnceAndReplacedLater) {
  Counter& ready = world.counter();
  Rig rig(world, count_pooled(ready), pool_of(2));
  ready.await(2);
  const auto pool = rig.full_pool(2);
  EXPECT_TRUE(rig.dump().processes.empty());

  rig.start("A");
  const auto client = rig.bind("c", to("Apart"));
  rig.expect({"A create", "A start 1", "Apart create", "Apart bind", "c connected"});
  EXPECT_EQ((std::vector{rig.pid("A"), rig.pid("Apart")}), pool);
  EXPECT_EQ(os::read_file("/proc/" + std::to_string(pool[1]) + "/comm"), "t.one:apart\n");
  EXPECT_EQ(client->object.call<&Witness::caller_pid>(), ::getpid());

  // The clock stands still, so the pool stays empty, and a fork takes its place.
  EXPECT_TRUE(rig.dump().pool.empty());
  rig.start("Three");
  rig.expect({"Three create", "Three start 1"});

  rig.advance(5ms);
  ready.await(4);
  for (const pid_t pid : rig.full_pool(2)) {
    EXPECT_EQ(std::ranges::count(rig.dump().processes, pid, &Dump::Process::pid), 0);
  }
  EXPECT_EQ(rig.dump().incidents, Lines{});
}

SCENARIO(Pooling, AProcessThatIsNotReadyYetIsTaken) {
  Counter& go = world.counter();
  Rig rig(
      world,
      [&](Step step, auto) {
        if (step == Step::spawn_received) go.await_forever();
      },
      pool_of(1));
  await([&] { return rig.dump().pool.size() == 1; });
  rig.start("A");
  EXPECT_TRUE(rig.dump().pool.empty());
  go.add();
  rig.expect({"A create", "A start 1"});
}

SCENARIO(Pooling, PeersSeeTheUidThatAProcessEndsUpWith, root) {
  Counter& ready = world.counter();
  Rig rig(world, count_pooled(ready), pool_of(2));
  ready.await(2);
  const auto pool = rig.full_pool(2);
  // The manager would refuse the attach of any other identity.
  rig.start("Three", {{"do", "dump"}});
  rig.start("Iso", {{"start", "Open"}});
  rig.expect({"Three create", "Three start 1", "Three permission denied", "Iso create",
              "Iso start 1", "Iso permission denied"});
  for (const auto& [pid, uid] : {std::pair{pool[0], "10002"}, {pool[1], "99000"}}) {
    const std::string ids = std::string("id:\t") + uid + '\t' + uid + '\t' + uid;
    for (const auto& thread : threads_of(pid)) {
      const std::string status = os::read_file(thread / "status");
      EXPECT_TRUE(status.contains('U' + ids) && status.contains('G' + ids)) << status;
    }
  }
}

SCENARIO(Pooling, APeerThatItMeetsLaterSeesThatUidToo, root) {
  Rig rig(world, lifecycle::unobserved, pool_of(1));
  const pid_t app = rig.full_pool(1).at(0);
  const auto client = rig.bind("c", to("Three"));
  rig.expect({"Three create", "Three bind", "c connected"});
  Identity seen{};
  client->object.call<&Witness::call_back>(
      object([&](Code, Reader&, Parcel&) { seen = calling_identity(); }));
  EXPECT_EQ(seen, (Identity{app, 10002}));
}

SCENARIO(Pooling, ADeadMemberIsReplacedAfterAPause) {
  Rig rig(world, lifecycle::unobserved, pool_of(1));
  ::kill(rig.full_pool(1).at(0), SIGKILL);
  await([&] { return rig.dump().pool.empty(); });
  EXPECT_EQ(rig.dump().incidents, Lines{"a pooled process was killed by SIGKILL"});
  rig.advance(999ms);
  EXPECT_TRUE(rig.dump().pool.empty());
  rig.advance(1ms);
  const pid_t second = rig.full_pool(1).at(0);

  ::kill(rig.system.zygote_pid(), SIGKILL);
  await([&] { return gone(second) && rig.dump().pool.empty(); });
  rig.advance(1s);
  const pid_t third = rig.full_pool(1).at(0);
  rig.start("A");
  rig.expect({"A create", "A start 1"});
  EXPECT_EQ(rig.pid("A"), third);
}

SCENARIO(Pooling, NoMemberOutlivesTheSystem) {
  std::vector<pid_t> pool;
  {
    Rig rig(world, lifecycle::unobserved, pool_of(3));
    pool = rig.full_pool(3);
  }
  EXPECT_EQ(std::ranges::count_if(pool, gone), 3);
}

}  // namespace
}  // namespace trihop::test
