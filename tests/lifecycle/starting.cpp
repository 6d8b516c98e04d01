#include <csignal>

#include "tests/lifecycle/rig.hpp"

namespace trihop::test {
namespace {

SCENARIO(Starting, ColdRunningAndWarm) {
  Rig rig(world);
  EXPECT_EQ(rig.start("A", {{"tag", "größe"}}), "t.one/t.A");
  rig.expect({"A create", "A start 1 größe"});
  const pid_t app = rig.pid("A");
  EXPECT_NE(app, ::getpid());
  EXPECT_NE(app, rig.system.manager_pid());

  rig.start("A");
  rig.expect({"A start 2"});
  EXPECT_EQ(rig.record("A")->last_start_id, 2);
  EXPECT_EQ(rig.record("A")->pending_starts, 0);

  EXPECT_TRUE(rig.client.stop_service(to("A")));
  rig.expect({"A destroy"});
  EXPECT_FALSE(rig.client.stop_service(to("A")));
  EXPECT_TRUE(rig.dump().services.empty());

  rig.start("A");
  rig.start("B");
  rig.start("Apart");
  rig.expect({"A create", "A start 1", "B create", "B start 1", "Apart create", "Apart start 1"});
  EXPECT_EQ(rig.pid("A"), app);
  EXPECT_EQ(rig.pid("B"), app);
  EXPECT_NE(rig.pid("Apart"), app);
  EXPECT_EQ(rig.dump().processes.at(1).name, "t.one:apart");
}

SCENARIO(Starting, StartsWaitForOneProcessInOrder) {
  Counter& go = world.counter();
  Rig rig(world, [&](Step step, auto) {
    if (step == Step::app_connects) go.await_forever();
  });
  Lines expected{"A create", "B create", "B start 1"};
  for (int id = 1; id <= 40; ++id) {
    rig.start("A", {{"tag", "#" + std::to_string(id)}});
    expected.push_back("A start " + std::to_string(id) + " #" + std::to_string(id));
  }
  rig.start("B");
  rig.start("Open");
  EXPECT_TRUE(rig.client.stop_service(to("Open")));
  EXPECT_EQ(rig.record("A")->state, Dump::State::pending);
  EXPECT_EQ(rig.record("A")->pending_starts, 40);
  go.add();
  rig.expect(expected);
  EXPECT_EQ(rig.dump().processes.size(), 1);
}

SCENARIO(Starting, StopSelfOnlyWithTheLatestId) {
  Rig rig(world);
  rig.start("A", {{"do", "wait"}, {"stop_self", "1"}});
  rig.start("A");
  rig.gate.add();
  rig.expect({"A create", "A start 1", "A stays", "A start 2"});
  rig.start("A", {{"stop_self", "3"}});
  rig.expect({"A start 3", "A stops", "A destroy"});
  rig.start("A", {{"stop_self", "any"}});
  rig.expect({"A create", "A start 1", "A destroy"});
  EXPECT_TRUE(rig.dump().services.empty());
}

SCENARIO(Starting, InTheCallersOwnProcess) {
  Rig rig(world);
  rig.start("A", {{"start", "B"}, {"bind", "B"}});
  rig.expect({"A create", "A start 1", "B create", "B start 1", "B bind", "ofA connected local"});
  EXPECT_EQ(rig.dump().processes.size(), 1);
  rig.start("A", {{"stop", "B"}, {"stop_self", "any"}});
  rig.expect({"A start 2", "A destroy", "B unbind", "B destroy"});
}

SCENARIO(Starting, OneApplicationObjectPerProcess) {
  Rig rig(world);
  rig.start("Two");
  EXPECT_EQ(rig.client.start_service({.package = "t.two", .service = "t.B"}), "t.two/t.B");
  rig.expect({"App create", "App task", "Two create", "Two start 1", "B create", "B start 1"});
}

SCENARIO(Starting, IsolatedProcessesAreNeverSharedOrKept) {
  Rig rig(world);
  rig.start("Iso");
  rig.start("Iso2");
  rig.expect({"Iso create", "Iso start 1", "Iso2 create", "Iso2 start 1"});
  const pid_t first = rig.pid("Iso");
  EXPECT_NE(first, rig.pid("Iso2"));
  rig.client.stop_service(to("Iso"));
  rig.expect({"Iso destroy"});
  await([&] { return gone(first); });
  EXPECT_EQ(rig.dump().processes.size(), 1);
  EXPECT_EQ(rig.dump().incidents, Lines{});
}

SCENARIO(Starting, IntentsAreResolved) {
  Rig rig(world);
  const auto resolve = [&](const Intent& intent) {
    return rig.client.bind_service(intent, std::make_shared<Listener>("c"), Bind::passive);
  };
  EXPECT_EQ(resolve({.action = "go"}), "t.one/t.Apart");
  EXPECT_EQ(resolve({.action = "go", .categories = {"b"}}), "t.one/t.B");
  EXPECT_EQ(resolve({.package = "t.two", .action = "go"}), "t.two/t.Two");
  EXPECT_STATUS(resolve({.action = "go", .categories = {"b", "c"}}), not_found);
  EXPECT_STATUS(resolve({.action = "view"}), not_found);
  EXPECT_STATUS(resolve({.package = "t.two", .service = "t.A"}), not_found);
  EXPECT_STATUS(resolve({}), bad_value);
  EXPECT_STATUS(rig.start("Off"), not_found);
  EXPECT_STATUS(rig.client.stop_service(to("Nobody")), not_found);
  EXPECT_TRUE(rig.dump().processes.empty());
}

SCENARIO(Starting, AClassThatDoesNotLoadIsNamed) {
  Rig rig(world);
  rig.start("A");
  rig.expect({"A create", "A start 1"});
  const auto listener = rig.bind("c", to("Missing"));
  rig.expect({"c died"});
  EXPECT_TRUE(listener->reason.starts_with("cannot load the class t.Missing")) << listener->reason;
  EXPECT_EQ(rig.dump().incidents, Lines{listener->reason});
  EXPECT_FALSE(rig.record("Missing"));
  EXPECT_FALSE(rig.client.unbind_service(listener));
  rig.start("A");
  rig.expect({"A start 2"});
}

SCENARIO(Starting, NoProcessOutlivesTheSystem) {
  auto& zygote = world.shared<std::atomic<pid_t>>();
  std::vector<pid_t> pids;
  {
    Rig rig(world, [&](Step step, auto) {
      if (step == Step::zygote_runs) zygote = ::getpid();
    });
    rig.start("A", {{"do", "wait"}});
    rig.expect_soon({"A create", "A start 1"});
    pids = {rig.pid("A"), rig.system.manager_pid(), zygote};
  }
  for (const pid_t pid : pids) EXPECT_TRUE(gone(pid));
}

}  // namespace
}  // namespace trihop::test
