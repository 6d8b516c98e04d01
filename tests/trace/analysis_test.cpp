// The matcher and the outputs, on events that are made up so that every figure is known.
#include <gtest/gtest.h>
#include <linux/android/binder.h>

#include <cstring>

#include "ebpf/trace/analysis/matcher.hpp"
#include "ebpf/trace/output/output.hpp"
#include "lifecycle/codes.hpp"
#include "os/file.hpp"

namespace trihop::trace {
namespace {

constexpr std::uint32_t client = 11;
constexpr std::uint32_t server = 21;
using Times = std::array<Nanoseconds, parts.size()>;

class Analysis : public testing::Test {
 protected:
  static constexpr std::size_t max_open = 64;

  Analysis() {
    name(client, "client");
    name(server, "server");
  }

  template <class Event>
  void feed(const Event& event) {
    matcher.add(std::as_bytes(std::span(&event, 1)));
  }

  void name(std::uint32_t thread, std::string_view words) {
    trace_thread event{TRACE_THREAD, 1, thread, 1, thread - 1, thread};
    words.copy(event.name, sizeof event.name);
    words.copy(event.process, sizeof event.process);
    feed(event);
  }

  void step(trace_kind kind, std::uint32_t thread, Nanoseconds time, std::uint64_t serial,
            trace_step rest = {}, const trace_pickup& pickup = {}) {
    rest.kind = kind;
    rest.source = source;
    rest.thread = thread;
    rest.time = time;
    rest.serial = serial;
    kind == TRACE_RECEIVE ? feed(trace_receive{rest, pickup}) : feed(rest);
  }

  // The call wakes a server that waits 300 for a CPU, and is preempted for 50 in its handler.
  void binder_call(Nanoseconds start, std::uint64_t serial, std::uint32_t code) {
    step(TRACE_CALL, client, start, serial, {.code = code, .link = server - 1});
    step(TRACE_SENT, client, start + 150, serial);
    step(TRACE_RECEIVE, server, start + 420, serial,
         {.usage = {300, 1, 1}, .code = code, .size = 64},
         {.woken_at = start + 100, .running_since = start + 400, .waker = client});
    step(TRACE_REPLY, server, start + 1420, serial, {.usage = {350, 2, 1}, .link = 77});
    step(TRACE_DONE, client, start + 1620, 0, {.usage = {40, 1, 0}, .size = 8, .link = 77});
  }

  trace_source source = TRACE_BINDER;
  Summary summary{100};
  Matcher matcher{[this](const Call& call) { summary.add(call); }, max_open};
};

TEST_F(Analysis, SplitsACallThatWakesItsServer) {
  binder_call(1000, 5, 1);
  const Split& times = summary.first.at(0).split;
  EXPECT_EQ(times.time, (Times{120, 0, 350, 950, 200}));
  EXPECT_EQ(times.total, 1620);
  EXPECT_EQ(times.caller_runqueue, 40);
  EXPECT_EQ(times.switches, 3);
  EXPECT_EQ(times.migrations, 1);
}

TEST_F(Analysis, AMonitorsWaitForACpuIsRunQueueTime) {
  source = TRACE_LINK;
  step(TRACE_CALL, client, 1000, 1);
  step(TRACE_SENT, client, 1100, 1);
  step(TRACE_RECEIVE, server, 2000, 1, {.usage = {60, 1, 0}},
       {.woken_at = 1900, .running_since = 1960, .relay_woken_at = 1150, .relay_runqueue = 700});
  step(TRACE_REPLY, server, 2010, 1, {.usage = {60, 1, 0}});
  step(TRACE_DONE, client, 2030, 1);
  EXPECT_EQ(summary.first.at(0).split.time, (Times{140, 100, 760, 10, 20}));
}

TEST_F(Analysis, TellsARefusedOneWayCallFromOneThatDiedInTheQueue) {
  step(TRACE_CALL, client, 100, 1, {.oneway = 1});
  step(TRACE_SENT, client, 110, 1);
  step(TRACE_CALL, client, 200, 2, {.oneway = 1});
  step(TRACE_DISCARD, client, 205, 2);
  step(TRACE_SENT, client, 210, 2);
  step(TRACE_ERROR, client, 220, 0, {.code = BR_FAILED_REPLY});
  step(TRACE_DISCARD, 99, 300, 1);
  EXPECT_EQ(summary.first.at(0).call.outcome, Outcome::refused);
  EXPECT_EQ(summary.first.at(1).call.outcome, Outcome::dead_peer);
  EXPECT_EQ(matcher.open_calls(), 0);
}

TEST_F(Analysis, ALostReplyIsNotTakenForAnothers) {
  step(TRACE_CALL, client, 100, 1);
  binder_call(1000, 2, 1);
  step(TRACE_DONE, client, 5000, 0, {.link = 78});
  matcher.finish();
  EXPECT_EQ(summary.calls, 1);
  EXPECT_EQ(summary.first.at(0).split.total, 1620);
  EXPECT_EQ(summary.unmatched, 1);
  EXPECT_EQ(matcher.stray_steps(), 1);
}

TEST_F(Analysis, ALostEventNeverBecomesADeath) {
  step(TRACE_CALL, client, 100, 1);
  feed(trace_thread{TRACE_EXIT, 1, client, 900});
  summary.add_dropped(0);
  EXPECT_EQ(summary.failures.at(Outcome::caller_died), 1);

  summary.add_dropped(1);
  EXPECT_EQ(summary.failed, 0);
  EXPECT_EQ(summary.unmatched, 1);
  for (const auto& output :
       {summary_text(summary), summary_json(summary), timeline_json(summary)}) {
    EXPECT_FALSE(output.contains("caller died")) << output;
  }
}

TEST_F(Analysis, MemoryIsBounded) {
  for (std::uint32_t i = 1; i <= 5000; ++i) {
    binder_call(i * 10'000ULL, i, i);
    step(TRACE_CALL, client, i * 10'000ULL, 100'000 + i, {.oneway = 1});  // It never ends.
    ASSERT_LE(matcher.open_calls(), max_open);
  }
  matcher.finish();
  EXPECT_EQ(summary.calls, 5000);
  EXPECT_EQ(summary.unmatched, 5000);
  EXPECT_EQ(summary.first.size(), 100);
  EXPECT_EQ(summary.slowest.size(), Summary::max_slowest);
  EXPECT_EQ(summary.methods.size(), Summary::max_methods);
  EXPECT_EQ(summary.calls_of_other_methods, 5000 - Summary::max_methods);
}

TEST_F(Analysis, PercentilesAreWithinOnePercent) {
  Histogram values;
  for (Nanoseconds value = 1; value <= 100'000; ++value) values.add(value * 37);
  for (const unsigned percent : {1, 50, 99, 100}) {
    EXPECT_NEAR(static_cast<double>(values.percentile(percent)), percent * 37e3, percent * 370.0);
  }
  std::uint64_t count = 0;
  for (const auto& octave : values.octaves()) count += octave.count;
  EXPECT_EQ(count, 100'000);
}

TEST_F(Analysis, NamesStayText) {
  name(server, "\"\\\x1b[2J\n\xff{}");
  binder_call(1000, 1, 1);
  EXPECT_NE(summary_text(summary).find(R"("\\x1b[2J\x0a\xff{})"), std::string::npos);
  const std::string quoted = R"("\"\\\u001b[2J\n)"
                             "\uFFFD{}\"";
  EXPECT_NE(summary_json(summary).find(quoted), std::string::npos);
  EXPECT_NE(timeline_json(summary).find(quoted), std::string::npos);
}

TEST_F(Analysis, HandlersThatOverlapAreCutToNest) {
  for (const std::uint64_t serial : {1, 2}) {
    step(TRACE_CALL, client, serial * 1000, serial, {.oneway = 1});
    step(TRACE_RECEIVE, server, serial * 1000 + 100, serial, {.oneway = 1});
  }
  step(TRACE_REPLY, server, 3000, 1, {.oneway = 1});
  step(TRACE_REPLY, server, 4000, 2, {.oneway = 1});
  const std::string timeline = timeline_json(summary);
  EXPECT_NE(timeline.find(R"("ts":0.100,"dur":1.000)"), std::string::npos) << timeline;
  EXPECT_NE(timeline.find(R"("ts":1.100,"dur":1.900)"), std::string::npos) << timeline;
}

// Scripts outside the project read these files: add to them, but change nothing that is there.
using Shape = Analysis;
TEST_F(Shape, IsFrozen) {
  summary.kernel = "6.12";
  binder_call(1000, 5, lifecycle::code::start_service);
  step(TRACE_CALL, client, 3000, 6, {.code = 9, .link = server - 1});
  step(TRACE_ERROR, client, 3500, 0, {.code = BR_DEAD_REPLY});
  const std::string folder = TRIHOP_SOURCE_DIR "/tests/trace/frozen/";
  EXPECT_EQ(summary_json(summary), os::read_file(folder + "summary.json"));
  std::string timeline = os::read_file(folder + "trace.json");
  timeline.insert(timeline.find('}'), R"(,"calls_seen":2,"calls_in_order":2,"dropped":0)");
  EXPECT_EQ(timeline_json(summary), timeline);
}

}  // namespace
}  // namespace trihop::trace
