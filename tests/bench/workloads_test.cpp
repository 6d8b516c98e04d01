// That rounds measure what they claim. No test here puts an upper bound on a time.
#include <gtest/gtest.h>

#include <algorithm>
#include <thread>

#include "bench/harness/child.hpp"
#include "bench/harness/payload.hpp"
#include "bench/harness/sampler.hpp"
#include "bench/results/json.hpp"
#include "bench/run/machine.hpp"
#include "bench/run/plan.hpp"
#include "bench/workloads/open_loop.hpp"
#include "tests/bench/support.hpp"
#include "tests/support/transports.hpp"

namespace trihop::bench {
namespace {

using namespace std::chrono_literals;

Round brief_round(const std::string& workload, const std::string& contender,
                  std::size_t size = 64) {
  return run_round({find_workload(workload), find_contender(contender), size, Placement::free},
                   {.budget = {2ms, 20}});
}

void expect_sound(Round round) {
  ASSERT_GE(round.total().size(), 2);
  EXPECT_GT(std::ranges::min(round.total()), 0);
  EXPECT_GE(round.operations, 1);
  EXPECT_GT(round.usage.cpu, 0);
}

TEST(Payload, EveryWrongByteIsNoticed) {
  for (const std::size_t size : {1, 7, 8, 15, 16, 27, 64, 100}) {
    std::vector<std::byte> bytes(size);
    payload::fill(bytes, 5);
    EXPECT_NO_THROW(payload::check(bytes, size, 5));
    EXPECT_THROW(payload::check(bytes, size, 6), Error);
    EXPECT_THROW(payload::check(bytes, size + 1, 5), Error);
    for (std::byte& byte : bytes) {
      byte ^= std::byte{1};
      EXPECT_THROW(payload::check(bytes, size, 5), Error) << size;
      byte ^= std::byte{1};
    }
  }
}

TEST(Isolation, PassesOnErrorsCrashesAndHangs) {
  const auto in_helper = []() -> Round {
    const Helper helper({}, [](const Helper::Ready&) { throw Error(Status::busy, "no room"); });
    return {};
  };
  EXPECT_TRUE(refuses([&] { isolated(in_helper, 60s); }, "no room", Status::busy));
  EXPECT_TRUE(
      refuses([] { isolated([]() -> Round { std::_Exit(9); }, 60s); }, "status 9", Status::failed));
  EXPECT_TRUE(refuses([] { isolated([]() -> Round { sleep_until_killed(); }, 20ms); },
                      "did not end", Status::timed_out));
}

TEST(Metering, CountsTheOtherProcessToo) {
  const Shared<std::atomic<int>> stage;
  const Helper worker({}, [&](const Helper::Ready& ready) {
    ready();
    while (stage->load() == 0) std::this_thread::sleep_for(1ms);
    for (const double start = own_usage().cpu; own_usage().cpu < start + 50e6;) {
    }
    for (int naps = 0; naps < 200; ++naps) std::this_thread::sleep_for(200us);
    stage->store(2);
    sleep_until_killed();
  });
  const Meter meter({worker.pid()});
  const Usage own = own_usage();
  stage->store(1);
  ASSERT_TRUE(test::eventually([&] { return stage->load() == 2; }));
  const Usage mine = own_usage() - own;
  const Usage others = meter.read() - mine;
  EXPECT_GE(others.cpu, 50e6);
  EXPECT_GE(others.context_switches, 100);
}

TEST(OpenLoop, AStallCountsAgainstEveryCallThatWasDueInIt) {
  Round round = isolated(
      [] {
        const os::Instant stall_from = os::Clock::now() + 60ms;
        bool stalled = false;
        return workloads::time_open_loop({.budget = {200ms}}, 1000, {}, [&](std::uint64_t) {
          if (os::passed(stall_from) && !std::exchange(stalled, true))
            std::this_thread::sleep_for(50ms);
        });
      },
      60s);
  EXPECT_EQ(round.total().size(), 200);
  EXPECT_GE(std::ranges::count_if(round.total(), [](double wait) { return wait > 10e6; }), 39);
  EXPECT_GE(round.counters.at("missed_deadlines"), 48);
}

TEST(Planning, LeavesSpinnersOffOneCpuUnlessTheyAreNamed) {
  const Machine machine{.kernel = "k", .mode = "native", .cpus = 1};
  const auto has = [](const Plan& plan) {
    return std::ranges::any_of(
        plan.cells, [](const Cell& cell) { return cell.contender.name == "floor-spin"; });
  };
  const Plan usual = make_plan({.workloads = {"call"}}, machine);
  EXPECT_FALSE(has(usual));
  EXPECT_EQ(std::ranges::count(usual.skipped, "floor-spin", &Skipped::transport), 1);
  const Plan named =
      make_plan({{"call", "call"}, {"floor-spin", "floor-spin"}, {"1K", "1024"}}, machine);
  ASSERT_EQ(named.cells.size(), 1);
  EXPECT_TRUE(has(named));
  EXPECT_EQ(named.cells[0].size, 1024);
  EXPECT_EQ(named.cells[0].placement, Placement::same);
}

TEST(Contenders, FloorsAndPeersEchoEverySize) {
  for (const Contender& contender : all_contenders()) {
    if (contender.kind == Contender::Kind::transport || contender.uses_binder()) continue;
    if (!contender.runs(find_workload("call"))) continue;
    ASSERT_EQ(obstacle(contender, ""), std::nullopt) << contender.name;
    for (const std::size_t size : {0, 61, 1 << 20}) {
      SCOPED_TRACE(contender.name + " " + std::to_string(size));
      expect_sound(brief_round("call", contender.name, size));
    }
  }
}

TEST(Contenders, TheFutexFloorSetsAsideCallsThatWokeNobody) {
  Round round =
      run_round({find_workload("call"), find_contender("floor-futex"), 64, Placement::free},
                {.budget = {20ms}});
  expect_sound(round);
  EXPECT_LT(round.counters.at("unslept"), 1);
}

TEST(Sampler, AnOperationThatDoesNotCountGivesNoSampleButIsPaidFor) {
  const Setting setting{.budget = {std::chrono::minutes(1), 10}};
  Round round = time_each(setting, {}, [](std::uint64_t number) { return number % 3 == 0; });
  EXPECT_EQ(round.total().size(), 10);
  EXPECT_NEAR(round.operations, 30, 1);
}

TEST(Contenders, ParcelsNeedNoTransport) {
  expect_sound(run_round({find_workload("parcel"), no_contender(), 64}, {.budget = {2ms}}));
}

using Workloads = testing::TestWithParam<std::string>;

TEST_P(Workloads, EachLoopRuns) {
  for (const char* name :
       {"call", "oneway", "nested", "pass-object", "pass-fd", "blob", "blob-remap", "blob-fresh",
        "connect", "load-1000", "hog", "clients-3"}) {
    SCOPED_TRACE(name);
    expect_sound(brief_round(name, GetParam()));
  }
  for (const std::size_t size : {0, 1 << 20}) expect_sound(brief_round("call", GetParam(), size));
}

TEST_P(Workloads, EachStartRuns) {
  for (const char* name : {"start-warm", "start-running", "declared-100", "declared-warm-100"}) {
    SCOPED_TRACE(name);
    expect_sound(brief_round(name, GetParam()));
  }
}

TEST_P(Workloads, ThePhasesOfEachColdStartAddUp) {
  for (const char* name : {"start-cold", "bind-cold", "start-pooled", "bind-pooled"}) {
    Round round = brief_round(name, GetParam());
    expect_sound(round);
    std::string names;
    for (const auto& [phase, samples] : std::span(round.phases).subspan(1)) {
      names += phase + " ";
      ASSERT_EQ(samples.size(), round.total().size());
      EXPECT_GT(std::ranges::min(samples), 0) << phase;
      std::ranges::transform(round.total(), samples, round.total().begin(), std::minus());
    }
    EXPECT_EQ(names, "hop1 spawn connect hop2 hop3 remainder ");
    for (const double rest : round.total()) EXPECT_EQ(rest, 0);
  }
}

TRIHOP_ON_EVERY_TRANSPORT(Workloads);

TEST(Scale, ManyClientsShareFewThreads) {
  Round round = brief_round("clients-256", "shm");
  EXPECT_GE(round.total().size(), 256);
  EXPECT_GT(round.counters.at("least_share"), 0);
  EXPECT_GE(round.counters.at("server_threads"), 1);
  EXPECT_LE(round.counters.at("server_threads"), 16);
}

TEST(Scale, IdleConnectionsAreWeighed) {
  Round round = brief_round("idle-8", "shm");
  EXPECT_EQ(round.total().size(), 8);
  EXPECT_GT(round.counters.at("server_bytes"), 0);
  EXPECT_GT(round.counters.at("client_bytes"), 0);
  EXPECT_TRUE(round.counters.contains("wakeups"));
}

TEST(InGuest, TheBinderFloorEchoes) {
  for (const std::size_t size : {0, 64, 1 << 20})
    expect_sound(brief_round("call", "floor-binder", size));
}

TEST(InGuest, ARealTimeCallerRuns) {
  const Round round = brief_round("hog-rt", "handoff");
  expect_sound(round);
  EXPECT_TRUE(round.counters.contains("missed_deadlines"));
}

/// These run where a nanosecond is an instruction, so they repeat however busy the host is. They
/// measure through the command, since this program's copies of inline functions are not optimised.
class Guard : public testing::Test {
 protected:
  void SetUp() override { ASSERT_EQ(this_machine().mode, "counted"); }

  void measure(const std::string& contenders) {
    const Scratch out;
    const std::string trihop = TRIHOP_BINARY_DIR "/bin/trihop";
    ASSERT_EQ(
        os::Process::spawn({trihop, "compare", "--kernel", "host", "--workloads",
                            "call,call-events", "--transports", contenders, "--out", out.path})
            .wait(),
        0);
    for (const Row& row : read_results(out.path).rows) {
      if (row.workload == "call") instructions_[row.transport] = row.p50;
      if (row.workload == "call-events") syscalls_[row.transport] = row.counters.at("syscalls");
    }
  }

  std::map<std::string, double> instructions_;
  std::map<std::string, double> syscalls_;
};

TEST_F(Guard, BinderStaysNearItsFloor) {
  measure("binder,floor-binder");
  EXPECT_LE(instructions_.at("binder") / instructions_.at("floor-binder"), 1.08);
  EXPECT_NEAR(syscalls_.at("binder"), 3, 0.05);
}

TEST_F(Guard, HandoffStaysUnderHalfOfBinder) {
  measure("binder,handoff,shm-block");
  EXPECT_LE(instructions_.at("handoff") / instructions_.at("binder"), 0.45);
  EXPECT_LT(instructions_.at("handoff"), instructions_.at("shm-block"));
  EXPECT_NEAR(syscalls_.at("handoff"), 2, 0.05);
}

}  // namespace
}  // namespace trihop::bench
