// No test here puts an upper bound on a time.
#include <algorithm>

#include "bench/replay/phone.hpp"
#include "bench/replay/rounds.hpp"
#include "bench/replay/script.hpp"
#include "bench/run/catalog.hpp"
#include "tests/bench/support.hpp"
#include "tests/replay/samples.hpp"
#include "tests/support/transports.hpp"

namespace trihop::bench::replay {
namespace {

using namespace std::chrono_literals;

Round round_of(const std::string& workload, const std::string& contender, const Job& job,
               std::chrono::nanoseconds time = {}) {
  Conditions conditions;
  conditions.input = {pack(job), job.traffic.length()};
  conditions.traffic_time = time;
  return run_round({find_workload(workload), find_contender(contender), 0, Placement::free},
                   conditions);
}

std::vector<double> phase(const Round& round, const std::string& name) {
  const auto found = std::ranges::find(round.phases, name, &Round::Phase::name);
  return found != round.phases.end() ? found->samples : std::vector<double>();
}

/// One thread calls two servers.
Traffic monologue() {
  Traffic traffic{.processes = {{"client", 1}, {"same", 2}, {"same", 3}}};
  for (std::uint32_t index = 0; index < 8; ++index) {
    traffic.calls.push_back({.time = index * 1ms,
                             .server = 1 + index % 2,
                             .size = index * 4,
                             .reply_size = index << 12,
                             .oneway = index % 2 == 1});
  }
  return traffic;
}

class Replay : public testing::TestWithParam<std::string> {};
TRIHOP_ON_EVERY_TRANSPORT(Replay);

TEST_P(Replay, MakesEachCallOnceAndNeverEarly) {
  for (const bool first_contact : {false, true}) {
    Round round = round_of("replay", GetParam(), {samples::story(), first_contact});
    EXPECT_EQ(round.counters["calls"], 3);
    EXPECT_EQ(round.counters["oneway"], 1);
    EXPECT_EQ(round.operations, 4);
    EXPECT_GT(round.usage.cpu, 0);
    ASSERT_EQ(round.total().size(), 3);
    EXPECT_GT(round.total()[1], 0);
    EXPECT_GT(round.total()[0], round.total()[1]) << "the second call is nested in the first";
    EXPECT_GT(phase(round, "oneway").at(0), 0);
    EXPECT_EQ(phase(round, "first").size(), first_contact ? 4 : 0);
    ASSERT_EQ(phase(round, "lateness").size(), 2);
    EXPECT_GE(std::ranges::min(phase(round, "lateness")), 0);
    ASSERT_EQ(round.pairs.size(), 4);
    EXPECT_EQ(round.pairs[2].client + " " + round.pairs[2].server, "system hal");
    EXPECT_EQ(round.pairs[2].samples, phase(round, "oneway"));
  }
}

TEST_P(Replay, HasSetUpInsideTheMeasurementOnlyWithFirstContacts) {
  Round met = round_of("replay", GetParam(), {monologue(), false});
  EXPECT_EQ(met.counters["new_descriptors"], 0);
  EXPECT_EQ(met.pairs.at(1).server, "same (pid 3)");
  Round strangers = round_of("replay", GetParam(), {monologue(), true});
  // Binder's driver keeps a pair's state to itself. Elsewhere both ends of both pairs hold some.
  EXPECT_GE(strangers.counters["new_descriptors"], GetParam() == "binder" ? 0 : 4);
}

TEST(Schedule, TheFloorMakesTheSameCallsAndABudgetAddsPasses) {
  Round round = round_of("replay", floor_name, {samples::story(), false}, 100ms);
  EXPECT_EQ(round.counters["calls"], 3);
  EXPECT_EQ(round.total().size(), 3 * 3);
  EXPECT_EQ(round.operations, 3 * 4);
  EXPECT_GE(std::ranges::min(phase(round, "lateness")), 0);
  EXPECT_TRUE(round.pairs.empty());
}

TEST(Schedule, CarriesTheLargestParcelsAndTheMostObjects) {
  Traffic traffic{.processes = {{"client", 1}, {"server", 2}}};
  for (std::uint32_t object = 0; object < Parcel::max_objects; ++object) {
    traffic.calls.push_back({.server = 1, .object = object});
  }
  traffic.calls.push_back({.server = 1, .size = 3'000'000, .reply_size = 3'000'001});
  EXPECT_EQ(round_of("replay", "shm", {traffic, true}).total().size(), Parcel::max_objects + 1);
}

TEST(Phone, HasThePixelsShapeWithAnySeed) {
  EXPECT_TRUE(phone_traffic() == phone_traffic());
  EXPECT_FALSE(phone_traffic(1) == phone_traffic(2));
  for (const std::uint64_t seed : {1, 2, 3}) {
    const Script script(phone_traffic(seed));
    EXPECT_EQ(script.cues.size() - script.oneway, 434);
    EXPECT_EQ(script.oneway, 498);
    EXPECT_EQ(script.pairs.size(), 75);
    ASSERT_EQ(script.roles.size(), 37);
    for (const Script::Role& role : script.roles) EXPECT_GT(role.objects + role.pairs.size(), 0);
    for (const Call& call : script.traffic.calls) {
      EXPECT_NE(call.client, call.server);
      if (call.parent == none) continue;
      EXPECT_EQ(script.traffic.calls[call.parent].server, call.client);
    }
    EXPECT_GT(script.traffic.length(), 1400ms);
    EXPECT_LT(script.traffic.length(), 2400ms);
  }
}

TEST(Phone, IsCutToItsBudget) {
  for (const char* workload : {"phone", "phone-cold"}) {
    Round round = round_of(workload, "shm", {}, 300ms);
    EXPECT_GT(round.operations, 50);
    EXPECT_LT(round.operations, 932);
    EXPECT_EQ(phase(round, "first").empty(), workload == std::string_view("phone"));
  }
}

}  // namespace
}  // namespace trihop::bench::replay
