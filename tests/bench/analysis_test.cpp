// From samples to rows, files and verdicts.
#include <gtest/gtest.h>
#include <unistd.h>

#include <cmath>
#include <numeric>

#include "bench/harness/proc.hpp"
#include "bench/report/difference.hpp"
#include "bench/results/csv.hpp"
#include "bench/results/diff.hpp"
#include "bench/results/json.hpp"
#include "bench/results/statistics.hpp"
#include "bench/run/disturbances.hpp"
#include "bench/run/doctor.hpp"
#include "bench/run/findings.hpp"
#include "tests/bench/support.hpp"

namespace trihop::bench {
namespace {

Row row_of(const std::string& transport, double p50, std::vector<double> rounds = {}) {
  return {.workload = "call",
          .transport = transport,
          .size = 64,
          .placement = "cross",
          .kernel = "6.1",
          .mode = "native",
          .p50 = p50,
          .rounds = std::move(rounds)};
}

Verdict verdict(const Row& before, const Row& after, std::optional<double> threshold = {}) {
  return diff({.rows = {before}}, {.rows = {after}}, threshold).changes.at(0).verdict;
}

TEST(Statistics, PercentilesAreSamples) {
  std::vector<double> sorted(1000);
  std::iota(sorted.begin(), sorted.end(), 1);
  for (const auto& [percent, value] :
       {std::pair{0., 1}, {50, 500}, {99, 990}, {99.9, 999}, {100, 1000}}) {
    EXPECT_EQ(percentile(sorted, percent), value);
  }
  EXPECT_EQ(percentile(std::vector{7.0}, 99.9), 7);
  EXPECT_EQ(percentile({}, 50), 0);
}

TEST(Statistics, RoundsArePooledAndNoOutlierIsDropped) {
  const std::vector<Round> rounds{{{{"total", {10, 10, 1000}}, {"hop1", {1, 2, 3}}},
                                   3,
                                   {30, 6},
                                   {{"missed_deadlines", 1}, {"server_threads", 4}}},
                                  {{{"total", {20, 20, 20}}, {"hop1", {4, 5, 6}}},
                                   3,
                                   {90, 6},
                                   {{"missed_deadlines", 2}, {"server_threads", 9}}}};
  const std::vector<Row> rows = summarise({}, rounds);
  ASSERT_EQ(rows.size(), 2);
  const Row& total = rows[0];
  EXPECT_EQ(total.samples, 6);
  EXPECT_EQ(total.p50, 20);
  EXPECT_EQ(total.max, 1000);
  EXPECT_EQ(total.mean, 180);
  EXPECT_EQ(total.rounds, (std::vector<double>{10, 20}));
  EXPECT_EQ(total.spread, 0.5);
  EXPECT_EQ(total.cpu, 20);
  EXPECT_EQ(total.context_switches, 2);
  EXPECT_EQ(total.counters.at("missed_deadlines"), 3);
  EXPECT_EQ(total.counters.at("server_threads"), 9);
  EXPECT_EQ(rows[1].phase, "hop1");
  EXPECT_EQ(rows[1].p50, 3);
  EXPECT_FALSE(rows[1].cpu);
}

TEST(Statistics, TwoModesAreFoundAndATailIsNone) {
  const auto peaks = [](int count, auto sample) {
    Round round;
    for (int index = 0; index < count; ++index) round.total().push_back(sample(index));
    return summarise({}, std::span(&round, 1)).at(0).peaks;
  };
  for (const int count : {20, 1000}) {
    const auto found = peaks(count, [](int at) { return (at % 5 < 3 ? 18'000 : 49'000) + at; });
    ASSERT_EQ(found.size(), 2);
    EXPECT_EQ(found[0].share, 0.6);
    EXPECT_NEAR(found[0].p50, 18'000, count);
    EXPECT_NEAR(found[1].p50, 49'000, count);
  }
  EXPECT_TRUE(peaks(1000, [](int at) { return at % 20 == 0 ? 9000 : 100; }).empty());
  EXPECT_TRUE(peaks(1000, [](int at) { return std::pow(1.01, at); }).empty());
  EXPECT_TRUE(peaks(1000, [](int /*at*/) { return 0; }).empty());
}

TEST(Statistics, PairsAreSummedOverOnePass) {
  std::vector<Round> rounds(3);
  rounds[0].pairs = {{"app", "system", {1, 2}}};
  rounds[1].pairs = {{"app", "system", {2, 3}}};
  rounds[2].pairs = {{"app", "system", {2, 900}}};
  const Pair pair =
      parse_results(to_json({.rows = summarise(row_of("shm", 0), rounds)})).rows.at(0).pairs.at(0);
  EXPECT_EQ(pair.client + " " + pair.server, "app system");
  EXPECT_EQ(pair.transactions, 2);
  EXPECT_EQ(pair.p50, 2);
  EXPECT_EQ(pair.sum, 5);
}

// The files in frozen/ never change: each later release must open them.
TEST(Frozen, TheFirstReleasesFileOpens) {
  const bench::Run run = read_results(TRIHOP_SOURCE_DIR "/tests/bench/frozen/0.1.0.json");
  ASSERT_EQ(run.machines.size(), 2);
  EXPECT_EQ(run.machines[1].mode, "emulated");
  EXPECT_EQ(run.machines[0].clock_cost, 24.74);
  ASSERT_EQ(run.rows.size(), 10);
  const Row& call = run.rows[0];
  EXPECT_EQ(call.transport + " " + call.placement + " " + call.unit, "shm cross ns");
  EXPECT_EQ(call.samples, 10148);
  EXPECT_EQ(call.p50, 596.26);
  EXPECT_EQ(call.p999, 3907704.26);
  EXPECT_EQ(call.cpu, 2042.7618);
  EXPECT_EQ(call.rounds.size(), 7);
  EXPECT_EQ(call.curve.back().value, call.max);
  EXPECT_EQ(run.rows[1].counters.at("burst"), 16384.0);
  EXPECT_EQ(run.rows[3].phase, "hop1");
  EXPECT_EQ(run.skipped.at(0).transport, "binder");
  EXPECT_EQ(to_json(parse_results(to_json(run))), to_json(run));
  EXPECT_FALSE(diff(run, run).regressed());
}

TEST(Frozen, AFileWithOnlyTheFixedFieldsOpens) {
  const bench::Run run = read_results(TRIHOP_SOURCE_DIR "/tests/bench/frozen/minimal.json");
  ASSERT_EQ(run.rows.size(), 1);
  EXPECT_EQ(run.rows[0].transport, "shm-spin");
  EXPECT_EQ(run.rows[0].samples, 200000);
  EXPECT_EQ(run.rows[0].p99, 900);
  EXPECT_EQ(run.skipped.at(0).reason, "no device");
}

TEST(Json, TextSurvivesAndUnknownFieldsArePassedOver) {
  const bench::Run run{.command = "a \"b\" \\ [[{\n", .rows = {row_of("<µ>", 1.5)}};
  std::string text = "\xef\xbb\xbf" + to_json(run);
  text.insert(text.find('{') + 1, R"("later": {"a": [1]},)");
  const bench::Run back = parse_results(text);
  EXPECT_EQ(back.command, run.command);
  EXPECT_EQ(back.rows.at(0).transport, "<µ>");
  EXPECT_EQ(back.rows.at(0).p50, 1.5);
}

TEST(Json, ARefusalSaysWhatIsWrongWhere) {
  const std::string row =
      R"({"schema": 1, "rows": [{"workload": "w", "transport": "t", "mode": "m")";
  const std::vector<std::pair<std::string, std::string>> cases{
      {"", "not JSON"},
      {"{\n\"schema\": 1,,", "line 2"},
      {"[]", "no \"schema\""},
      {R"({"schema": 2, "rows": []})", "schema 2"},
      {R"({"schema": 1})", "rows is missing"},
      {R"({"schema": 1, "rows": 3})", "rows must be a list"},
      {row + "}]}", "rows[0].p50 is missing"},
      {row + R"(, "p50": "1"}]})", "rows[0].p50 must be a number"},
      {row + R"(, "p50": -1}]})", "rows[0].p50 is negative"},
      {row + R"(, "p50": 1e999}]})", "overflow"},
      {row + R"(, "p50": 1, "size": -4}]})", "rows[0].size must be a whole number"},
      {std::string(100000, '['), "nested"}};
  for (const auto& [text, words] : cases) {
    EXPECT_TRUE(refuses([&] { parse_results(text); }, words));
  }
}

TEST(Csv, HasAColumnPerCounterAndKeepsTextAsText) {
  Row first = row_of("=cmd", 1.5);
  first.kernel = "a,\"b\"";
  first.cpu = 3;
  Row second = row_of("shm", 2);
  second.counters["per_second"] = 9;
  EXPECT_EQ(to_csv({.rows = {first, second}}),
            "workload,phase,transport,size,placement,kernel,mode,unit,samples,p50,p99,p999,max,"
            "mean,spread,cpu,context_switches,arch,per_second\n"
            "call,total,'=cmd,64,cross,\"a,\"\"b\"\"\",native,ns,0,1.5,0,0,0,0,0,3,,,\n"
            "call,total,shm,64,cross,6.1,native,ns,0,2,0,0,0,0,0,,,,9\n");
}

TEST(Diff, TellsChangeFromNoise) {
  const Row steady = row_of("shm", 100, {99, 100, 101});
  EXPECT_EQ(verdict(steady, row_of("shm", 103, {102, 103, 104})), Verdict::same);
  EXPECT_EQ(verdict(steady, row_of("shm", 120, {119, 120, 121})), Verdict::slower);
  EXPECT_EQ(verdict(steady, row_of("shm", 120, {119, 120, 121}), 0.25), Verdict::same);
  EXPECT_EQ(verdict(steady, row_of("shm", 80, {79, 80, 81})), Verdict::faster);
  EXPECT_EQ(verdict(steady, row_of("shm", 120, {90, 120, 150})), Verdict::noise);
  EXPECT_EQ(verdict(steady, row_of("shm", 120, {119, 120, 120, 121, 900})), Verdict::slower);
  EXPECT_EQ(verdict(row_of("shm", 0), row_of("shm", 0)), Verdict::same);
}

TEST(Diff, IsStricterWithInstructions) {
  Row before = row_of("binder", 1000);
  Row after = row_of("binder", 1020);
  before.mode = after.mode = "counted";
  EXPECT_EQ(verdict(before, after), Verdict::slower);
}

TEST(Diff, PairsKernelsButNeverModes) {
  Row other = row_of("shm", 200);
  other.kernel = "6.12";
  EXPECT_EQ(verdict(row_of("shm", 100), other), Verdict::slower);
  other.mode = "emulated";
  EXPECT_TRUE(refuses([&] { verdict(row_of("shm", 100), other); }, "different modes"));
  EXPECT_TRUE(refuses([] { verdict(row_of("shm", 1), row_of("socket", 1)); }, "no row in common"));

  const Difference mixed =
      diff({.rows = {row_of("shm", 100)}}, {.rows = {other, row_of("shm", 100)}});
  EXPECT_FALSE(mixed.regressed());
  EXPECT_TRUE(mentions(report::describe(mixed),
                       "only in the new run: call, 64 B, cross, 6.12, emulated: shm"));
}

TEST(Diff, PairsTheClosestKernelsAndNeverTwoArchitectures) {
  const auto on = [](const char* kernel, double p50, const char* arch = "x86_64") {
    Row row = row_of("shm", p50);
    row.kernel = kernel;
    row.arch = arch;
    return row;
  };
  const Difference difference =
      diff({.rows = {on("6.1.5", 100), on("6.12.1", 200), on("7.3.0", 300)}},
           {.rows = {on("7.3.0", 300), on("6.12.9", 200)}});
  EXPECT_FALSE(difference.regressed());
  EXPECT_EQ(difference.changes.size(), 2);
  EXPECT_EQ(difference.only_before.at(0).kernel, "6.1.5");
  EXPECT_TRUE(refuses([&] { verdict(on("6.1", 1, ""), on("6.1", 1, "arm64")); }, "architecture"));
}

TEST(Findings, TravelWholeOrNotAtAll) {
  const std::string bytes("1 \0\xff", 4);
  const Request request = unpack_request(pack(
      Request{{.workloads = {"a b", ""}, .rounds = 3, .input = {bytes, std::chrono::seconds(2)}},
              Profiles::all}));
  EXPECT_EQ(request.selection.workloads, (std::vector<std::string>{"a b", ""}));
  EXPECT_EQ(request.selection.input.bytes, bytes);
  EXPECT_EQ(request.selection.input.duration.count(), 2e9);
  EXPECT_EQ(request.profiles, Profiles::all);

  const std::string packed = pack(Findings{.run = {.rows = {row_of("shm", 2)}}, .failures = {"x"}});
  EXPECT_EQ(unpack_findings(packed).run.rows.at(0).p50, 2);
  for (std::size_t size = 0; size < packed.size(); ++size) {
    EXPECT_TRUE(
        refuses([&] { unpack_findings(packed.substr(0, size)); }, "not whole", Status::failed));
  }
}

TEST(Disturbances, EachKindIsSeenAndAQuietMachineHasNone) {
  const Scratch root;
  root.put("proc/self/cgroup", "3:cpu,cpuacct:/old\n0::/a/b");
  root.put("sys/fs/cgroup/a/cpu.max", "50000 100000");
  root.put("sys/fs/cgroup/a/cpu.stat", "usage_usec 5\nnr_throttled 7");
  root.put("sys/fs/cgroup/cpu,cpuacct/old/cpu.cfs_quota_us", "50000");
  root.put("proc/stat", "cpu 0\ncpu0 0 0 0 0 0 0 0 50 0\ncpu1 0 0 0 0 0 0 0 0 0\ncpu10 0");
  root.put("proc/loadavg", "9.00 9.00 9.00 1/80 1");
  DisturbanceWatch watch({0, 1}, root.path);
  watch.look_for_load();
  EXPECT_EQ(watch.found(), std::vector<std::string>());

  root.put("sys/fs/cgroup/a/cpu.stat", "usage_usec 9\nnr_throttled 10");
  root.put("sys/fs/cgroup/cpu,cpuacct/old/cpu.stat", "nr_throttled 2");
  root.put("proc/stat", "cpu 0\ncpu0 80 0 0 0 0 0 0 70 9\ncpu1 0 0 0 100 0 0 0 0 0\ncpu10 999");
  root.put("proc/loadavg", "0.00 0.00 0.00 2/80 1");
  watch.look_for_load();
  const std::vector<std::string> found = watch.found();
  ASSERT_EQ(found.size(), 3);
  EXPECT_TRUE(mentions(found[0], "quota throttled the run 5 times"));
  EXPECT_TRUE(mentions(found[1], "took 10%"));
  EXPECT_TRUE(mentions(found[2], "1 of 2 checks"));
  EXPECT_TRUE(mentions(DisturbanceWatch({0}, root.path).found().at(0), "too few CPUs"));
}

TEST(Doctor, FindsEachSourceOfNoise) {
  const Scratch root;
  Machine machine{"6.1", "native", "", 8, "tsc", 20, "Release"};
  root.put("sys/fs/cgroup/cpu.max", "max 100000");
  for (const Diagnosis& each : find_noise(machine, root.path)) EXPECT_EQ(each.problem, "");

  machine = {"6.1", "native", "", 1, "hpet", 600, "Debug"};
  root.put("proc/loadavg", "3.00 1.00 1.00");
  root.put("proc/cpuinfo", "flags\t\t: fpu hypervisor");
  root.put("proc/self/cgroup", "0::/a/b");
  root.put("sys/fs/cgroup/a/cpu.max", "50000 100000");
  root.put("sys/devices/system/cpu/cpu0/cpufreq/scaling_governor", "powersave");
  root.put("sys/devices/system/cpu/cpu0/cpuidle/state2/latency", "400");
  root.put("sys/devices/system/cpu/cpufreq/boost", "1");
  root.put("sys/devices/system/cpu/smt/active", "1");
  const auto found = find_noise(machine, root.path);
  EXPECT_EQ(found.size(), 10);
  for (const Diagnosis& each : found) EXPECT_TRUE(mentions(each.problem, "; ")) << each.subject;
}

TEST(Proc, CountsInterProcessorInterruptsOnce) {
  EXPECT_EQ(proc::ipis("  CPU0 CPU1\nLOC: 900 900 Local timer\nRES: 1 2 Rescheduling\n"
                       "CAL: 10 20 Function call\nTLB: 5 5 TLB shootdowns\n"),
            33);
}

}  // namespace
}  // namespace trihop::bench
