// compare, diff, doctor and trihop-bench, as a user runs them.
#include <gtest/gtest.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>

#include "bench/harness/child.hpp"
#include "bench/harness/proc.hpp"
#include "bench/results/json.hpp"
#include "os/file.hpp"
#include "tests/bench/support.hpp"
#include "tests/support/transports.hpp"
#include "transports/table.hpp"

namespace trihop::bench {
namespace {

namespace fs = std::filesystem;

struct Outcome {
  int status;
  std::string output;
  std::string errors;
};

class Command : public testing::Test {
 protected:
  /// Starts a shell's line in the test's folder, with the programs of this build on PATH.
  [[nodiscard]] os::Process start(const std::string& line) const {
    const std::string programs = TRIHOP_BINARY_DIR "/bin";
    return os::Process::spawn({"sh", "-c",
                               R"(cd "$1" && PATH=$2:$PATH && exec >out.txt 2>err.txt && )" + line,
                               "sh", folder_.path, programs});
  }
  [[nodiscard]] Outcome run(const std::string& line) const {
    const int status = start(line).wait();
    return {status, text("out.txt"), text("err.txt")};
  }
  [[nodiscard]] fs::path path(const std::string& name) const { return folder_.path / name; }
  [[nodiscard]] std::string text(const std::string& name) const { return proc::read(path(name)); }

  void expect_refusal(const std::string& line, int status, const std::string& words) const {
    const Outcome outcome = run(line);
    EXPECT_EQ(outcome.status, status) << line;
    EXPECT_EQ(outcome.output, "");
    EXPECT_TRUE(mentions(outcome.errors, words));
    EXPECT_EQ(outcome.errors.find('\n'), std::string::npos) << outcome.errors;
    EXPECT_FALSE(fs::exists(path("results")));
  }

 private:
  Scratch folder_;
};

const Row& find_row(const Run& run, const std::string& transport, const std::string& mode) {
  for (const Row& row : run.rows) {
    if (row.transport == transport && row.mode == mode) return row;
  }
  throw Error(Status::not_found, "no " + mode + " row for " + transport);
}

TEST_F(Command, CompareWritesEveryFile) {
  const Outcome outcome =
      run("trihop compare --workloads call,start-cold --transports socket,floor-futex --sizes 0,4K "
          "--placement same --rounds 2 --round-ms 2 --samples --out 'a b/c'");
  ASSERT_EQ(outcome.status, 0) << outcome.errors;
  EXPECT_TRUE(mentions(outcome.output, "call, 4 KiB, same, native time"));
  EXPECT_TRUE(mentions(outcome.output, "÷ floor-futex"));
  EXPECT_TRUE(mentions(outcome.output, "hop3"));
  EXPECT_TRUE(mentions(outcome.errors, "round 2 of 2"));

  const bench::Run results = read_results(path("a b/c"));
  ASSERT_EQ(results.rows.size(), 4 + 7);
  std::size_t samples = 0;
  for (const Row& row : results.rows) {
    EXPECT_EQ(row.rounds.size(), 2);
    EXPECT_TRUE(0 < row.p50 && row.p50 <= row.p99 && row.p99 <= row.p999 && row.p999 <= row.max);
    EXPECT_TRUE(ran_on(row, results.machines.at(0)));
    samples += row.samples;
  }
  EXPECT_GT(results.machines[0].clock_cost, 0);
  EXPECT_NE(results.machines[0].arch, "");
  EXPECT_EQ(results.rows[0].arch, results.machines[0].arch);
  EXPECT_EQ(std::ranges::count(text("a b/c/results.csv"), '\n'), 11);
  EXPECT_EQ(std::ranges::count(text("a b/c/samples.csv"), '\n'), samples);
  EXPECT_TRUE(mentions(text("a b/c/report.html"), "floor-futex"));
}

TEST_F(Command, APlainRunGivesTheAnswerAndLittleElse) {
  const Outcome outcome = run("trihop compare --kernel host --no-profile --rounds 2 --round-ms 1");
  ASSERT_EQ(outcome.status, 0) << outcome.errors;
  EXPECT_LE(std::ranges::count(outcome.output, '\n'), 20) << outcome.output;
  std::size_t at = 0;
  for (const char* words : {"winner", "cold start", "start in a live process", "phone traffic",
                            "back-to-back calls", "one-way stream", "results/report.html"}) {
    at = outcome.output.find(words, at);
    ASSERT_NE(at, std::string::npos) << words << " is missing from:\n" << outcome.output;
  }
  const bench::Run results = read_results(path("results"));
  EXPECT_EQ(std::ranges::count(results.rows, "uring-batch", &Row::transport), 0);
}

TEST_F(Command, BatchingThatCanLoseCallsIsLabelled) {
  const Outcome outcome =
      run("trihop compare --workloads oneway --transports uring-batch --rounds 1 --round-ms 1");
  ASSERT_EQ(outcome.status, 0) << outcome.errors;
  for (const std::string& said :
       {outcome.output, text("results/results.json"), text("results/report.html")}) {
    EXPECT_TRUE(mentions(said, "loses them if the sender is killed"));
  }
}

TEST_F(Command, TooFewCpusAreWarnedOfAndKept) {
  const Outcome outcome = run("taskset -c " + std::to_string(allowed_cpus().at(0)) +
                              " trihop compare --workloads call --transports socket --rounds 1");
  ASSERT_EQ(outcome.status, 0) << outcome.errors;
  for (const std::string& said :
       {outcome.errors, text("results/results.json"), text("results/report.html")}) {
    EXPECT_TRUE(mentions(said, "too few CPUs"));
  }
}

TEST_F(Command, DiffComparesWhatARunSharesWithOneOfTheFirstRelease) {
  ASSERT_EQ(run("trihop compare --workloads call,nested --transports shm --rounds 1").status, 0);
  const Outcome outcome = run("trihop diff --threshold 1e9 '" TRIHOP_SOURCE_DIR
                              "/tests/bench/frozen/0.1.0.json' results");
  EXPECT_EQ(outcome.status, 0) << outcome.errors;
  for (const char* words : {"call, 64 B, cross  shm", " 596 ns ", "only in the old run: oneway",
                            "only in the new run: nested", "0 within noise, 1 the same"}) {
    EXPECT_TRUE(mentions(outcome.output, words));
  }
}

TEST_F(Command, BadInputIsRefusedBeforeAnyWork) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"--transports shm,pigeon", "unknown transport 'pigeon'; choose from binder, shm"},
      {"--workloads walk", "unknown workload 'walk'"},
      {"--workloads clients-257", "from 1 to 256"},
      {"--workloads load-1x", "N must be"},
      {"--workloads oneway --transports zeromq", "only the workload 'call'"},
      {"--sizes 1048577", "past the limit of 'call'"},
      {"--sizes 99999999999999999999", "limit"},
      {"--sizes=-1", "not a size"},
      {"--sizes 4x", "not a size"},
      {"--placement near", "same, cross or free"},
      {"--rounds=-1", "--rounds must be"},
      {"--kernel 5.0", "5.0"},
      {"--kernel 6.1,5.0", "5.0"},
      {"--kernel 6.1,", "empty name"},
      {"--arch mips", "mips"},
      {"--accel fast", "fast"},
      {"--kernel host --count-instructions", "use --kernel 6.12"},
      {"--count-instructions --placement cross", "one CPU"},
      {"--kernel host --out out.txt/below", "choose another folder"},
      {"--kernel host --out /proc", "choose another folder"}};
  for (const auto& [options, words] : cases) expect_refusal("trihop compare " + options, 2, words);
}

TEST_F(Command, WhatWasNamedMustRunAndTheRestIsSkipped) {
  const std::string compare = "trihop compare --kernel host --binder-device ./absent ";
  expect_refusal(compare + "--transports socket,binder", 1, "binder cannot run");
  const Outcome outcome = run(compare + "--workloads pass-fd --rounds 1 --round-ms 1");
  ASSERT_EQ(outcome.status, 0) << outcome.errors;
  EXPECT_TRUE(mentions(outcome.output, "skipped binder: "));
  const bench::Run results = read_results(path("results"));
  EXPECT_EQ(std::ranges::count(results.skipped, "binder", &Skipped::transport), 1);
}

TEST_F(Command, AMissingQemuIsNamed) {
  expect_refusal("PATH=$2 trihop compare --kernel 6.12", 1, "qemu-system-x86");
}

TEST_F(Command, AFailedRowIsAFailureAndCostsNoOther) {
  // Too few descriptors for 64 clients.
  const Outcome outcome =
      run("ulimit -n 48 && trihop compare --workloads clients-64,call --transports socket --rounds "
          "1 --round-ms 1");
  EXPECT_EQ(outcome.status, 1);
  EXPECT_TRUE(mentions(outcome.errors, "socket failed in clients-64"));
  const bench::Run results = read_results(path("results"));
  ASSERT_EQ(results.rows.size(), 1);
  EXPECT_EQ(results.rows[0].workload, "call");
}

TEST_F(Command, AnInterruptLeavesNoProcessAndNoResult) {
  const auto scenario = [&] {
    ::prctl(PR_SET_CHILD_SUBREAPER, 1);
    std::signal(SIGINT, SIG_DFL);  // A shell has background jobs ignore it.
    os::Process compare =
        start("exec trihop compare --workloads call --transports iceoryx-wait --round-ms 60000");
    const auto children = [](const std::string& pid) {
      return proc::read("/proc/" + pid + "/task/" + pid + "/children");
    };
    const bool began = test::eventually([&] {
      const std::string round = children(std::to_string(compare.pid()));
      return !round.empty() &&
             std::ranges::count(children(round.substr(0, round.find(' '))), ' ') == 2;
    });
    compare.signal(SIGINT);
    if (!began || compare.wait() != 128 + SIGINT) return 1;
    return test::eventually([] { return ::waitpid(-1, nullptr, WNOHANG) < 0; }) ? 0 : 2;
  };
  EXPECT_EQ(os::Process::fork(scenario).wait(), 0) << text("err.txt");
  EXPECT_TRUE(fs::is_empty(path("results")));
}

TEST_F(Command, DiffHasAStatusForEachOutcome) {
  bench::Run results = read_results(TRIHOP_SOURCE_DIR "/tests/bench/frozen/minimal.json");
  os::write_file(path("old"), to_json(results));
  results.rows[0].p50 *= 2;
  os::write_file(path("new"), to_json(results));
  results.rows[0].mode = "emulated";
  os::write_file(path("guest"), to_json(results));

  const Outcome worse = run("trihop diff old new");
  EXPECT_EQ(worse.status, 1);
  EXPECT_TRUE(mentions(worse.output, "+100.0%"));
  EXPECT_TRUE(mentions(worse.output, "REGRESSION"));
  EXPECT_EQ(run("trihop diff new old").status, 0);
  EXPECT_EQ(run("trihop diff --threshold 150 old new").status, 0);
  expect_refusal("trihop diff old guest", 2, "different modes");
  expect_refusal("trihop diff old absent", 2, "cannot read absent");
  expect_refusal("echo '{' >broken && trihop diff broken old", 2,
                 "cannot use broken: it is not JSON");
}

TEST_F(Command, DoctorListsWhatRunsAndTheRemedyForWhatDoesNot) {
  const Outcome outcome = run("PATH=$2 trihop doctor");
  EXPECT_EQ(outcome.status, 0);
  EXPECT_TRUE(mentions(outcome.output, "yes   socket\n"));
  EXPECT_TRUE(mentions(outcome.output, "apt-get install qemu-system-x86"));
  EXPECT_TRUE(mentions(outcome.output, "governor"));
}

TEST_F(Command, DoctorNamesTheLimitThatKeepsBinderFromPassingOnNiceValues) {
  const std::string drop = ::geteuid() == 0 ? "setpriv --bounding-set -sys_nice " : "";
  EXPECT_TRUE(mentions(run("TRIHOP_ACCEL=tcg prlimit --nice=0 " + drop + "trihop doctor").output,
                       "RLIMIT_NICE is 0, so binder passes no nice value"));
}

TEST_F(Command, TheSuiteTakesTheLibrarysFlags) {
  const std::string suite =
      "trihop-bench --benchmark_filter='^(call/socket/same/64|start-warm/socket/same)/' "
      "--benchmark_min_time=0.001 --benchmark_repetitions=2 ";
  const std::vector<std::pair<std::string, std::string>> cases{
      {"--benchmark_enable_random_interleaving --benchmark_min_warmup_time=0.001 "
       "--benchmark_counters_tabular --benchmark_time_unit=us --benchmark_color=false",
       "call/socket/same/64/manual_time_stddev"},
      {"--benchmark_report_aggregates_only --benchmark_context=a=b --benchmark_format=json",
       R"("aggregate_name": "median")"}};
  for (const auto& [flags, words] : cases) {
    const Outcome outcome = run(suite + flags);
    EXPECT_EQ(outcome.status, 0) << outcome.errors;
    EXPECT_TRUE(mentions(outcome.output, words));
  }
  // Only the second benchmark has counters for its phases.
  EXPECT_TRUE(mentions(run("trihop-bench --benchmark_min_time=0.001 --benchmark_format=csv "
                           "--benchmark_filter='^(call/socket/same/64|start-cold/socket/same)/'")
                           .output,
                       R"("hop2")"));
}

TEST_F(Command, TheSuiteCoversEveryWorkloadAndPlacement) {
  const Outcome outcome = run("trihop-bench --benchmark_list_tests");
  for (const char* name :
       {"parcel/none/same/64/", "call/shm/same/0/", "call/socket/free/1048576/",
        "call/capnp/free/64/", "blob/shm/free/67108864/", "oneway/shm-block/same/64/",
        "nested/shm/", "pass-object/shm/", "pass-fd/shm/", "connect/shm/", "bind-cold/shm/"}) {
    EXPECT_TRUE(mentions(outcome.output, name));
  }
  EXPECT_EQ(run("trihop-bench --benchmark_filter=pigeon").status, 2);
  EXPECT_EQ(run("trihop-bench --pigeon").status, 2);
  EXPECT_EQ(run("trihop-bench --benchmark_repetitions=-1").status, 2);
}

TEST_F(Command, TheSuiteReportsTheCpuTimeOfItsRounds) {
  const Outcome outcome =
      run("trihop-bench --benchmark_filter='^(call/socket/same/64|start-cold/socket/same)/' "
          "--benchmark_min_time=0.01 --benchmark_format=json --benchmark_out=file.json");
  ASSERT_EQ(outcome.status, 0) << outcome.errors;
  for (std::string json : {outcome.output, text("file.json")}) {
    EXPECT_TRUE(mentions(json, R"("mode": "native")"));
    EXPECT_TRUE(mentions(json, R"("hop2": )"));
    std::erase_if(json, [](char letter) { return letter == '"' || letter == ' '; });
    // A round trip through sockets takes four system calls, and the waiting thread makes none.
    EXPECT_GT(proc::number(json, "cpu_time"), 500);
    EXPECT_GT(proc::number(json, "real_time"), 500);
  }
}

using BootsGuest = Command;

TEST_F(BootsGuest, BinderRunsInAGuestIfTheHostLacksIt) {
  const bool host_has_binder = !transports::obstacle("binder");
  const Outcome outcome =
      run("trihop compare --workloads call --transports binder,socket --placement free --rounds 1 "
          "--round-ms 5");
  ASSERT_EQ(outcome.status, 0) << outcome.errors;
  const bench::Run results = read_results(path("results"));
  ASSERT_EQ(results.machines.size(), host_has_binder ? 1 : 2);
  const Machine& last = results.machines.back();
  EXPECT_GT(find_row(results, "socket", "native").p50, 0);
  EXPECT_GT(find_row(results, "socket", last.mode).p50, 0);
  EXPECT_GT(find_row(results, "binder", last.mode).p50, 0);
  EXPECT_TRUE(mentions(outcome.output, heading(last)));
}

TEST_F(BootsGuest, ProfilesShowBothEndsAndTheDriver) {
  const Outcome outcome =
      run("trihop compare --kernel 6.1 --workloads call,start-cold --transports binder --rounds 1 "
          "--round-ms 5 --profile");
  ASSERT_EQ(outcome.status, 0) << outcome.errors;
  EXPECT_TRUE(read_results(path("results")).machines.at(0).kernel.starts_with("6.1."));
  for (const char* file : {"results/binder.folded", "results/binder.offcpu.folded"}) {
    for (const char* frame : {"client;", "binder_ioctl"}) EXPECT_TRUE(mentions(text(file), frame));
  }
  EXPECT_EQ(text("results/call/binder.folded"), text("results/binder.folded"));
  EXPECT_TRUE(mentions(text("results/start-cold/binder.svg"), "copy_process"));
}

TEST_F(BootsGuest, KernelsStandSideBySide) {
  const Outcome outcome =
      run("trihop compare --kernel 6.1,6.12 --count-instructions --workloads "
          "call --transports binder,handoff --rounds 1 --round-ms 2");
  ASSERT_EQ(outcome.status, 0) << outcome.errors;
  const bench::Run results = read_results(path("results"));
  ASSERT_EQ(results.rows.size(), 4);
  EXPECT_TRUE(results.rows[0].kernel.starts_with("6.1."));
  EXPECT_TRUE(results.rows[3].kernel.starts_with("6.12."));
  for (const std::string& said : {outcome.output, text("results/report.html")}) {
    EXPECT_TRUE(mentions(said, "handoff ÷ binder"));
    EXPECT_TRUE(mentions(said, "leaner than Android"));
  }
}

}  // namespace
}  // namespace trihop::bench
