// `trihop trace` as a user runs it. On the host it follows only processes that a test has started.
#include <fcntl.h>
#include <gtest/gtest.h>
#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

#include <csignal>
#include <nlohmann/json.hpp>

#include "lifecycle/codes.hpp"
#include "os/file.hpp"
#include "os/process.hpp"
#include "os/syscall.hpp"
#include "tests/support/transports.hpp"
#include "tests/trace/subject/script.hpp"

namespace trihop {
namespace {

namespace fs = std::filesystem;
using Json = nlohmann::json;
using Words = std::vector<std::string>;

constexpr const char* trihop = TRIHOP_BINARY_DIR "/bin/trihop";
constexpr const char* subject = TRIHOP_BINARY_DIR "/bin/trace-subject";
constexpr std::int64_t delay = std::chrono::nanoseconds(script::delay).count();
constexpr std::array parts{"sending", "thread_wait", "runqueue", "handling", "way_back"};

bool in_guest() { return std::getenv("TRIHOP_VM_MODE") != nullptr; }

// A program in a folder of its own, with its output in files and its input on a pipe.
class Program {
 public:
  explicit Program(const Words& command, const std::function<void()>& prepare = {}) {
    std::string name = fs::temp_directory_path() / "trihop-trace-XXXXXX";
    folder_ = mkdtemp(name.data());
    process_ = os::Process::spawn(command, [&] {
      os::check(chdir(folder_.c_str()), "chdir");
      dup2(input_.read_end.get(), STDIN_FILENO);
      dup2(open("out", O_WRONLY | O_CREAT | O_CLOEXEC, 0600), STDOUT_FILENO);
      dup2(open("err", O_WRONLY | O_CREAT | O_CLOEXEC, 0600), STDERR_FILENO);
      if (prepare) prepare();
    });
  }
  ~Program() {
    process_ = {};
    fs::remove_all(folder_);
  }

  os::Process& process() { return process_; }
  int wait() { return process_.wait(); }
  void press_enter() const { os::write_all(input_.write_end.get(), "\n", "press enter"); }
  [[nodiscard]] bool has(const char* file) const { return exists(folder_ / file); }
  [[nodiscard]] std::string read(const char* file) const { return os::read_file(folder_ / file); }
  [[nodiscard]] bool said(const char* file, const std::string& text) const {
    return read(file).find(text) != std::string::npos;
  }
  [[nodiscard]] bool will_say(const char* file, const std::string& text) const {
    return test::eventually([&] { return said(file, text); });
  }
  [[nodiscard]] std::string output() const { return read("out") + read("err"); }
  [[nodiscard]] Json summary() const { return Json::parse(read("trace/summary.json")); }

 private:
  fs::path folder_;
  os::Pipe input_;
  os::Process process_;
};

Words tracing(Words arguments) {
  arguments.insert(arguments.begin(), {trihop, "trace"});
  return arguments;
}

// calls, oneway, failed, unmatched, dropped
std::vector<int> counts(const Json& summary) {
  return {summary["calls"], summary["oneway"], summary["failed"], summary["unmatched"],
          summary["dropped"]};
}
std::vector<int> only_calls(int calls) { return {calls, 0, 0, 0, 0}; }

// The details of each call in trace.json, by code.
class Timeline {
 public:
  explicit Timeline(const Program& tracer) {
    for (const Json& event :
         Json::parse(tracer.read("trace/trace.json"))["traceEvents"].get<Json::array_t>()) {
      if (event["ph"] == "M" && event["name"] == "process_name") {
        process_names[event["pid"]] = event["args"]["name"];
      }
      if (event["ph"] == "s" && event["name"] == "request") ++requests;
      if (event.value("cat", "") != "call") continue;
      Json call = event["args"];
      for (const char* key : {"name", "pid", "tid", "ts", "dur"}) call[key] = event[key];
      calls[call.value("code", 0U)].push_back(call);
    }
  }

  std::int64_t median(script::Code code, const char* part) {
    std::vector<std::int64_t> values;
    for (const Json& call : calls[code]) values.push_back(call.at(part));
    std::ranges::sort(values);
    return values.at(values.size() / 2);
  }

  std::map<std::uint32_t, std::vector<Json>> calls;
  std::map<int, std::string> process_names;
  int requests = 0;
};

void expect_ends_and_sizes(Timeline& timeline, const std::string& source) {
  int whole = 0;
  // A pair's first calls travel by its socket, where the module does not see them.
  std::string expected = source == "handoff" ? "link" : source;
  for (const Json& call : timeline.calls[script::echo]) {
    if (call["transport"] == source) expected = source;
    ASSERT_EQ(call["outcome"], "completed") << call;
    ASSERT_EQ(call["transport"], expected) << call;
    ASSERT_EQ(call["size"], script::request_size) << call;
    ASSERT_EQ(call["reply_size"], script::reply_size) << call;
    ASSERT_EQ(timeline.process_names[call["pid"]], "trace-subject") << call;
    ASSERT_EQ(timeline.process_names[call["peer_pid"]], "pooled") << call;
    std::int64_t sum = 0;
    for (const char* part : parts) sum += call.at(part).get<std::int64_t>();
    ASSERT_EQ(sum, call["total"]) << call;
    ++whole;
  }
  EXPECT_EQ(whole, script::echoes);
  EXPECT_EQ(expected, source);
}

// A loaded machine can add time to any part, but takes none from the one that holds the delay.
void expect_delays_in_their_parts(Timeline& timeline, bool hog) {
  EXPECT_GE(timeline.median(script::slow, "handling"), delay * 9 / 10);
  EXPECT_LT(timeline.median(script::slow, "thread_wait"), delay / 2);
  EXPECT_GE(timeline.median(script::slow, "switches"), 2);
  EXPECT_GE(timeline.median(script::queued, "thread_wait"), delay / 2);
  EXPECT_LT(timeline.median(script::queued, "handling"), delay / 2);
  if (!hog) return;
  EXPECT_GE(timeline.median(script::hogged, "runqueue"), delay * 9 / 10);
  EXPECT_LT(timeline.median(script::hogged, "thread_wait"), delay / 2);
  EXPECT_LT(timeline.median(script::hogged, "handling"), delay / 2);
}

void expect_nesting(Timeline& timeline) {
  ASSERT_EQ(timeline.calls[script::outer].size(), script::repeats);
  ASSERT_EQ(timeline.calls[script::inner].size(), script::repeats);
  std::ranges::sort(timeline.calls[script::inner], {}, [](const Json& call) { return call["ts"]; });
  for (int i = 0; i < script::repeats; ++i) {
    const Json& outer = timeline.calls[script::outer][i];
    const Json& inner = timeline.calls[script::inner][i];
    EXPECT_EQ(inner["tid"], outer["peer_tid"]);
    EXPECT_EQ(inner["peer_tid"], outer["tid"]);
    EXPECT_GT(inner["ts"], outer["ts"]);
    EXPECT_LT(inner["total"], outer["total"]);
  }
}

int calls_of_the_play(bool hog) {
  return script::servers + script::echoes + script::repeats * (hog ? 8 : 6);
}

class Play : public testing::TestWithParam<std::string> {};
TRIHOP_ON_EVERY_TRANSPORT(Play);

TEST_P(Play, EveryCallIsCountedMatchedAndSplit) {
  const std::string& transport = GetParam();
  const bool binder = transport == "binder";
  const bool hog = in_guest();  // It takes a real-time priority.
  Program tracer(
      tracing({"--", subject, transport, "play", hog ? "hog" : "", binder ? "" : "deadline"}));
  ASSERT_EQ(tracer.wait(), 0) << tracer.output();
  SCOPED_TRACE(tracer.output());

  const Json summary = tracer.summary();
  EXPECT_EQ(counts(summary), (std::vector{calls_of_the_play(hog), script::notices, 3, 0, 0}));
  EXPECT_EQ(summary["error_replies"], script::repeats);
  EXPECT_EQ(summary["failures"],
            binder ? (Json{{"dead peer", 2}, {"caller died", 1}})
                   : (Json{{"dead peer", 1}, {"caller died", 1}, {"timed out", 1}}));
  EXPECT_TRUE(tracer.said("out", std::to_string(calls_of_the_play(hog)) + " calls, 50 one-way"));

  Timeline timeline(tracer);
  expect_ends_and_sizes(timeline, binder || transport == "handoff" ? transport : "link");
  expect_delays_in_their_parts(timeline, hog);
  expect_nesting(timeline);
  EXPECT_EQ(timeline.calls[script::notify].size(), script::notices);
  EXPECT_GE(timeline.requests, calls_of_the_play(hog) + script::notices);
  EXPECT_EQ(timeline.calls[script::kill_server].at(0)["outcome"], "dead peer");
  EXPECT_EQ(timeline.calls[script::kill_caller].at(0)["outcome"], "caller died");
}

class Crowd : public testing::TestWithParam<std::string> {};
INSTANTIATE_TEST_SUITE_P(Preempted, Crowd, testing::ValuesIn(test::transports()),
                         test::transport_label);

// For kernels that preempt BPF programs.
TEST_P(Crowd, IsCountedExactly) {
  Program tracer(tracing({"--timeline", "0", "--", subject, GetParam(), "crowd", "700"}));
  ASSERT_EQ(tracer.wait(), 0) << tracer.output();
  EXPECT_EQ(counts(tracer.summary()), only_calls(script::crowd * 700 + 1)) << tracer.output();
}

void expect_three_hops(const std::string& transport) {
  const std::string manifest = TRIHOP_SOURCE_DIR "/tests/trace/subject/AndroidManifest.xml";
  Program tracer(tracing(
      {"--", trihop, "start", "--manifest", manifest, "--transport", transport, ".Traced"}));
  ASSERT_EQ(tracer.wait(), 0) << tracer.output();
  SCOPED_TRACE(tracer.output());
  EXPECT_EQ(tracer.summary()["unmatched"], 0);

  Timeline timeline(tracer);
  const Json& first = timeline.calls[lifecycle::code::start_service].at(0);
  const Json& second = timeline.calls[lifecycle::code::attach_application].at(0);
  const Json& third = timeline.calls[lifecycle::code::schedule_create_service].at(0);
  EXPECT_EQ(first["name"], "hop 1: startService");
  EXPECT_EQ(second["name"], "hop 2: attachApplication");
  EXPECT_EQ(third["name"], "hop 3: scheduleCreateService");
  for (const Json* hop : {&first, &second, &third}) EXPECT_TRUE(tracer.said("out", (*hop)["name"]));
  EXPECT_EQ(second["peer_pid"], first["peer_pid"]);
  EXPECT_EQ(third["pid"], first["peer_pid"]);
  EXPECT_EQ(third["peer_pid"], second["pid"]);
  EXPECT_LT(first["ts"], second["ts"]);
  EXPECT_LT(second["ts"], third["ts"]);
}

TEST(Probes, AColdStartShowsTheThreeHops) { expect_three_hops("shm"); }
TEST(Guest, AColdStartShowsTheThreeHops) { expect_three_hops("binder"); }

TEST(Probes, AreFoundInProgramsThatAShellStarts) {
  const std::string script = "cp \"$0\" 'a b' && \"$0\" shm flood 30 && './a b' socket flood 40";
  Program tracer(tracing({"--", "sh", "-c", script, subject}));
  ASSERT_EQ(tracer.wait(), 0) << tracer.output();
  EXPECT_EQ(counts(tracer.summary()), only_calls(31 + 41)) << tracer.output();
}

TEST(Probes, AFullBufferIsReported) {
  // The command stops its tracer, so nobody reads meanwhile. The first run attaches the probes.
  const std::string script =
      "\"$0\" shm flood 1; kill -STOP $PPID; \"$0\" shm flood 20000; kill -CONT $PPID";
  Program tracer(tracing({"--buffer", "1", "--", "sh", "-c", script, subject}));
  ASSERT_EQ(tracer.wait(), 0) << tracer.output();
  EXPECT_GT(tracer.summary()["dropped"], 50'000);
  EXPECT_LT(tracer.summary()["calls"], 20'000);
  EXPECT_EQ(tracer.summary()["failed"], 0);
  EXPECT_TRUE(tracer.said("out", "The counts are incomplete"));
  EXPECT_TRUE(tracer.said("err", "found the buffer full: try a larger --buffer"));
}

void expect_only_the_given_pid(const std::string& transport) {
  Program wanted({subject, transport, "flood", "70", "gated"});
  Program stranger({subject, "shm", "flood", "9", "gated"});
  ASSERT_TRUE(wanted.will_say("out", "ready") && stranger.will_say("out", "ready"));
  Program tracer(tracing({"--pid", std::to_string(wanted.process().pid())}));
  ASSERT_TRUE(tracer.will_say("err", "tracing")) << tracer.output();
  stranger.press_enter();
  ASSERT_EQ(stranger.wait(), 0);
  wanted.press_enter();
  ASSERT_EQ(tracer.wait(), 0) << tracer.output();
  EXPECT_EQ(counts(tracer.summary()), only_calls(70)) << tracer.output();
  EXPECT_EQ(tracer.summary()["slowest"][0]["caller"]["pid"], wanted.process().pid());
  EXPECT_EQ(tracer.summary()["slowest"][0]["server"]["process"], "pooled");
}

TEST(Probes, APidIsFollowedAndAStrangerIsNot) { expect_only_the_given_pid("shm"); }

TEST(Probes, AnInterruptedTraceIsWrittenAndLeavesNoProcess) {
  Program tracer(tracing({"--", "sh", "-c", "trap '' TERM; sleep 600 & echo $! .; wait"}));
  ASSERT_TRUE(tracer.will_say("out", "."));
  const std::string status = "/proc/" + std::to_string(std::stoi(tracer.read("out"))) + "/cmdline";
  tracer.process().signal(SIGTERM);
  EXPECT_EQ(tracer.wait(), 0) << tracer.output();
  EXPECT_EQ(counts(tracer.summary()), only_calls(0));
  std::string command_line;
  test::status_of([&] { command_line = os::read_file(status); });
  EXPECT_EQ(command_line, "");
}

TEST(Probes, AFailedCommandStillGivesItsTrace) {
  Program tracer(tracing({"--", "sh", "-c", "exit 7"}));
  EXPECT_EQ(tracer.wait(), 1);
  EXPECT_TRUE(tracer.said("err", "sh ended with status 7"));
  EXPECT_EQ(tracer.summary()["command_status"], 7);
}

TEST(Probes, AMissingCommandOrFolderIsBadInput) {
  Program missing(tracing({"--", "no-such-program"}));
  EXPECT_EQ(missing.wait(), 2);
  EXPECT_TRUE(missing.said("err", "cannot run no-such-program"));
  EXPECT_FALSE(missing.has("trace/summary.json"));

  Program unwritable(tracing({"--out", "out/below", "--", "touch", "ran"}));
  EXPECT_EQ(unwritable.wait(), 2);
  EXPECT_TRUE(unwritable.said("err", "choose another folder with --out"));
  EXPECT_FALSE(unwritable.has("ran"));
}

TEST(Usage, BadOptionsAreRefusedByName) {
  for (const auto& [arguments, complaint] : std::vector<std::pair<Words, std::string>>{
           {{}, "nothing to trace"},
           {{"--pid", "12x"}, "--pid takes process ids"},
           {{"--pid", "2147483647"}, "there is no process 2147483647"},
           {{"--buffer", "3", "--", "true"}, "power of two"},
           {{"--timeline", "-1", "--", "true"}, "--timeline must be"},
           {{"--duration", "nan", "--", "true"}, "--duration must be"}}) {
    Program tracer(tracing(arguments));
    EXPECT_EQ(tracer.wait(), 2) << complaint;
    EXPECT_TRUE(tracer.said("err", complaint)) << tracer.output();
    EXPECT_FALSE(tracer.has("trace"));
  }
}

void hide(const char* folder) {
  os::check(unshare(CLONE_NEWNS), "unshare");
  os::check(mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), "make mounts private");
  os::check(mount("none", folder, "tmpfs", 0, nullptr), "mount");
}

TEST(Guest, SaysWhatIsMissingAndWhatWorks) {
  Program unprivileged(tracing({"--", "true"}),
                       [] { os::check(unshare(CLONE_NEWUSER), "unshare"); });
  EXPECT_EQ(unprivileged.wait(), 1);
  EXPECT_TRUE(unprivileged.said("err", "no privilege")) << unprivileged.output();
  EXPECT_TRUE(unprivileged.said("err", "still work"));

  Program root_of_a_namespace({"unshare", "--map-root-user", trihop, "trace", "--", "true"});
  EXPECT_EQ(root_of_a_namespace.wait(), 1);
  EXPECT_TRUE(root_of_a_namespace.said("err", "although this process has the capabilities"))
      << root_of_a_namespace.output();

  Program no_btf(tracing({"--", "true"}), [] { hide("/sys/kernel/btf"); });
  EXPECT_EQ(no_btf.wait(), 1);
  EXPECT_TRUE(no_btf.said("err", "CONFIG_DEBUG_INFO_BTF")) << no_btf.output();

  Program no_binder(tracing({"--", "true"}), [] { hide("/sys/module"); });
  EXPECT_EQ(no_binder.wait(), 0);
  EXPECT_TRUE(no_binder.said("err", "no binder driver")) << no_binder.output();
  EXPECT_TRUE(no_binder.said("err", "still traced: shm, socket, uring"));

  // Debian does not build the Rust driver, so only its folder is made up here.
  Program rust(tracing({"--", "true"}), [] {
    hide("/sys/module");
    fs::create_directory("/sys/module/rust_binder");
  });
  EXPECT_EQ(rust.wait(), 0);
  EXPECT_TRUE(rust.said("err", "the Rust binder driver")) << rust.output();
}

TEST(Guest, HandoffIsTracedFromTheModuleAlone) {
  Program tracer(tracing({"--no-probes", "--", subject, "handoff", "play", "hog", "eager"}));
  ASSERT_EQ(tracer.wait(), 0) << tracer.output();
  SCOPED_TRACE(tracer.output());
  EXPECT_TRUE(tracer.said("err", "only the synchronous calls that pass through the module"));
  EXPECT_EQ(counts(tracer.summary()), (std::vector{calls_of_the_play(true), 0, 2, 0, 0}));
  Timeline timeline(tracer);
  expect_ends_and_sizes(timeline, "handoff");
  expect_delays_in_their_parts(timeline, true);
  expect_nesting(timeline);
}

// The tracer seats threads by the low bits of their ids. Here every one finds its seat taken.
TEST(Guest, ThreadsWhoseIdsCollideAreToldApart) {
  const std::string script = R"(
    echo 8191 > /proc/sys/kernel/ns_last_pid
    for _ in $(seq 16); do sleep 600 & sleepers="$sleepers $!"; done
    echo 12288 > /proc/sys/kernel/ns_last_pid
    "$0" binder flood 40
    kill $sleepers)";
  Program tracer(tracing({"--no-probes", "--", "sh", "-c", script, subject}));
  ASSERT_EQ(tracer.wait(), 0) << tracer.output();
  const Json summary = tracer.summary();
  EXPECT_EQ(counts(summary), only_calls(41));
  EXPECT_GT(summary["slowest"][0]["caller"]["pid"], 12288);
  EXPECT_GT(summary["call_latency"]["switches"], 0);
}

TEST(Guest, APidIsFollowedAndAStrangerIsNot) { expect_only_the_given_pid("binder"); }

// /proc is the outer namespace's here. One pair of processes lives inside, and one outside.
TEST(Guest, TheWholeSystemIsSeenFromAPidNamespace) {
  Program outside({subject, "binder", "flood", "20", "gated"});
  ASSERT_TRUE(outside.will_say("out", "ready"));
  Program tracer({"unshare", "--pid", "--fork", "--kill-child", trihop, "trace", "--all", "--",
                  "sh", "-c", "echo ready; read -r _; exec \"$0\" socket flood 30", subject});
  ASSERT_TRUE(tracer.will_say("out", "ready")) << tracer.output();
  outside.press_enter();
  ASSERT_EQ(outside.wait(), 0);
  tracer.press_enter();
  ASSERT_EQ(tracer.wait(), 0) << tracer.output();
  EXPECT_EQ(counts(tracer.summary()), only_calls(20 + 31)) << tracer.output();

  Timeline timeline(tracer);
  for (const Json& call : timeline.calls[script::echo]) {
    if (call["transport"] == "binder") {
      ASSERT_EQ(timeline.process_names[call["pid"]], "trace-subject (other namespace)");
      ASSERT_EQ(call["peer_pid"], 0);
    } else {
      ASSERT_EQ(call["pid"], 2);
      ASSERT_EQ(timeline.process_names[call["peer_pid"]], "pooled");
    }
  }
}

// More events than the buffer holds, so the reader has to keep up.
TEST(Flood, NoEventOfAHundredThousandBinderCallsIsLost) {
  Program tracer(tracing({"--timeline", "0", "--", subject, "binder", "flood", "100000"}));
  ASSERT_EQ(tracer.wait(), 0) << tracer.output();
  EXPECT_EQ(counts(tracer.summary()), only_calls(100'001));
}

// On one CPU, so the mean holds the tracer's own reading and matching too.
TEST(Counted, TracingAddsAtMost35PercentToABinderCall) {
  const auto mean = [](const Program& program) { return std::stod(program.read("out").substr(5)); };
  Program alone({subject, "binder", "flood", "5000"});
  ASSERT_EQ(alone.wait(), 0) << alone.output();
  Program tracer(tracing({"--", subject, "binder", "flood", "5000"}));
  ASSERT_EQ(tracer.wait(), 0) << tracer.output();
  EXPECT_EQ(counts(tracer.summary()), only_calls(5001));
  std::printf("instructions per call: %.0f alone, %.0f traced\n", mean(alone), mean(tracer));
  EXPECT_LE(mean(tracer) / mean(alone), 1.35);
}

}  // namespace
}  // namespace trihop
