#include "bench/replay/import/import.hpp"

#include "os/file.hpp"
#include "tests/bench/support.hpp"
#include "tests/replay/samples.hpp"

namespace trihop::bench::replay {
namespace {

using namespace samples;

/// Whether the bytes give the story's calls, with nothing to remark on.
testing::AssertionResult tells_story(std::string_view bytes, bool with_names = true) {
  auto [traffic, notes] = import_bytes(bytes);
  if (!notes.empty()) return testing::AssertionFailure() << notes.front();
  Traffic expected = story();
  for (Process& process : expected.processes)
    process.name.resize(with_names ? process.name.size() : 0);
  if (traffic == expected) return testing::AssertionSuccess();
  return testing::AssertionFailure() << describe(traffic);
}

std::string notes_on(std::string_view bytes) {
  std::string all;
  for (const std::string& note : import_bytes(bytes).notes) all += note + "\n";
  return all;
}

testing::AssertionResult is_refused(std::string_view bytes, const std::string& words,
                                    const Limits& limits = {}) {
  return refuses([&] { import_bytes(bytes, limits); }, words);
}

std::string replaced(std::string text, std::string_view old, std::string_view with) {
  for (auto at = text.find(old); at != std::string::npos; at = text.find(old, at + with.size())) {
    text.replace(at, old.size(), with);
  }
  return text;
}

std::string without_lines(std::string text, std::string_view word) {
  for (auto at = text.find(word); at != std::string::npos; at = text.find(word)) {
    const std::size_t start = text.rfind('\n', at) + 1;
    text.erase(start, text.find('\n', at) + 1 - start);
  }
  return text;
}

std::string utf16(std::string_view text, bool big_endian) {
  std::string wide = big_endian ? "\xfe\xff" : "\xff\xfe";
  for (const char letter : text)
    wide += big_endian ? std::string{0, letter} : std::string{letter, 0};
  return wide;
}

/// With a stream's end in the middle of a line.
std::string atrace(const std::string& text) {
  return "capturing trace... done\nTRACE:\n" + deflated(text.substr(0, 500), Header::zlib) +
         "TRACE:\n" + deflated(text.substr(500), Header::zlib);
}

const std::string prompt = "me@host:~/[1]$ adb shell cat trace\n";

TEST(Import, ReadsEveryLayoutOfText) {
  for (const char* layout : {
           "{name:>16}-{tid:<5} ({tgid:5}) [001] d..1 {time}:",
           "{name:>16}-{tid:<7} ({tgid:7}) [001] d..1. {time}:",
           "{name:>16}-{tid:<5} (-----) [001] .... {time}:",
           "{name:>16}-{tid:<5} [001] d..1 {time}:",
           "{name:>16}-{tid:<5} [001]  {time}:   ",
           "{name}-{tid}\t({tgid})\t[1]\t{time}000:",
       }) {
    EXPECT_TRUE(tells_story(ftrace(layout))) << layout;
  }
  EXPECT_TRUE(tells_story(ftrace("<...>-{tid} (-------) [001] ..... {time}:"), false));
}

TEST(Import, ReadsTextHoweverItWasSaved) {
  const std::string text = ftrace();
  EXPECT_TRUE(tells_story(replaced(text, "\n", "\r\n")));
  EXPECT_TRUE(tells_story(replaced(text, "\n", "\r\r\n")));
  EXPECT_TRUE(tells_story(replaced(text, "\n", "\r")));
  EXPECT_TRUE(tells_story("\xef\xbb\xbf" + text));
  EXPECT_TRUE(tells_story("\n\n" + text + prompt));
  EXPECT_TRUE(tells_story(text.substr(0, text.size() - 1)));
  EXPECT_TRUE(tells_story(utf16(replaced(text, "\n", "\r\n"), false)));
  EXPECT_TRUE(tells_story(utf16(text, true)));
  EXPECT_TRUE(tells_story(atrace(text)));
  EXPECT_TRUE(tells_story(replaced(atrace(text), "\n", "\r\n")));
}

TEST(Import, ReadsASystracePage) {
  const std::string events = ftrace("<...>-{tid} (-----) [001] .... {time}:");
  const std::string page =
      "<!DOCTYPE html>\n<html><script>\n" + std::string(300'000, 'x') + "\n" + ftrace() +
      "</script>\n<script class=\"trace-data\" type=\"application/text\">\nPROCESS DUMP\n"
      "USER PID PPID VSZ RSS WCHAN PC S NAME COMM\nu0 100 1 5 5 poll 0 S app app_process\n"
      "root 200 1 5 5 poll 0 S system app_process\nroot 300 1 5 5 poll 0 S hal hal\n"
      "USER PID TID CMD\nroot 200 201 worker\n</script>\n<script class=\"trace-data\">\n" +
      events + "  </script>\n<script class=\"trace-data\">\n{\"traceEvents\": []}</script></html>";
  EXPECT_TRUE(tells_story(page));
  EXPECT_TRUE(mentions(notes_on(page.substr(0, page.rfind("  </script>"))), "cut short"));
}

TEST(Import, ReadsPerfettoAndItsCompressedPackets) {
  EXPECT_TRUE(tells_story(perfetto()));
  EXPECT_TRUE(tells_story(perfetto_packet(50, deflated(perfetto(), Header::zlib))));
  EXPECT_TRUE(tells_story(perfetto_packet(133, zstd(perfetto()))));
  EXPECT_TRUE(tells_story(replaced(perfetto(), "\n", "\r\n")));
  EXPECT_TRUE(mentions(notes_on(perfetto() + perfetto_packet(1, "\x18\x01")), "events were lost"));
  EXPECT_TRUE(mentions(notes_on(perfetto() + prompt), "not Perfetto's packets"));
}

TEST(Import, TakesOffEveryWrapping) {
  const std::string json =
      R"({"systemTraceEvents": ")" + replaced(ftrace(), "\n", "\\n") + R"(", "traceEvents": []})";
  for (const std::string& trace : {ftrace(), perfetto(), atrace(ftrace()), json}) {
    EXPECT_TRUE(tells_story(prompt + trace));
    EXPECT_TRUE(tells_story(deflated(trace, Header::gzip)));
    EXPECT_TRUE(tells_story(deflated(trace.substr(0, 99), Header::gzip) +
                            deflated(trace.substr(99), Header::gzip)));
    EXPECT_TRUE(tells_story(zstd(trace)));
    for (const Method method : {Method::stored, Method::deflated}) {
      for (const bool streamed : {false, true}) {
        std::string archive = zip_member("a/", "", method, streamed);
        archive += zip_member("._trace", std::string(99, '\1'), method, streamed);
        archive += zip_member("a/trace", trace, method, streamed);
        EXPECT_TRUE(tells_story(archive + zip_directory));
      }
    }
  }
}

TEST(Import, ReadsTheTracersTimeline) {
  // Slices come by thread, not by time. The last call is there only for being slow.
  const auto [traffic, notes] = import_bytes(R"({"otherData": {"calls_in_order": 2,
    "calls_seen": 9}, "traceEvents": [
    {"name": "process_name", "pid": 2, "tid": 3, "args": {"name": "server"}},
    {"cat": "handler", "pid": 2, "tid": 3, "ts": 2, "dur": 5, "args": {"call": 1, "peer_tid": 1}},
    {"cat": "call", "pid": 2, "tid": 3, "ts": 3.5,
     "args": {"call": 2, "oneway": true, "size": 4, "peer_pid": 1}},
    {"cat": "call", "pid": "1", "tid": "1", "ts": 1,
     "args": {"call": 1, "oneway": false, "size": 8, "reply_size": 12, "peer_pid": 2}},
    {"cat": "call", "pid": 1, "tid": 1, "ts": 99, "args": {"call": 7, "peer_pid": 2}}]})");
  using std::chrono::nanoseconds;
  const Traffic expected{{{"", 1}, {"server", 2}},
                         {{nanoseconds(0), 0, 1, 0, 0, none, 8, 12, false, true},
                          {nanoseconds(2500), 1, 0, 0, 0, 0, 4, none, true, false}}};
  EXPECT_TRUE(traffic == expected) << describe(traffic);
  ASSERT_EQ(notes.size(), 1);
  EXPECT_TRUE(mentions(notes[0], "only the first 2 of 9"));
}

TEST(Import, GivesWhatIsWholeWhereverATraceIsCut) {
  const std::string text = ftrace();
  for (const std::string& trace : {text, perfetto(), deflated(text, Header::gzip), atrace(text),
                                   zip_member("t", text, Method::stored, false)}) {
    std::size_t most = 0;
    for (std::size_t size = 1; size < trace.size(); ++size) {
      try {
        const Traffic traffic = import_bytes(trace.substr(0, size)).traffic;
        EXPECT_GE(traffic.calls.size(), std::exchange(most, traffic.calls.size())) << size;
        for (const Call& call : traffic.calls) {  // No number is taken from its first digits.
          EXPECT_TRUE(call.reply_size == none || call.reply_size % 2000 == 0) << size;
          EXPECT_TRUE(call.size == none || call.size % 8 == 0) << size;
        }
      } catch (const Error& error) {
        EXPECT_EQ(error.status(), Status::bad_value);
        EXPECT_EQ(most, 0) << size << ": " << error.what();
      }
    }
    EXPECT_EQ(most, 4);
    EXPECT_TRUE(mentions(notes_on(trace.substr(0, trace.size() - 9)), "cut short"));
  }
}

TEST(Import, SaysWhatItAssumes) {
  EXPECT_TRUE(
      mentions(notes_on(without_lines(ftrace(), "alloc_buf")), "sizes of 4 of its 4 calls"));
  EXPECT_TRUE(mentions(notes_on(without_lines(ftrace(), "received")), "no call is taken to be"));
  EXPECT_TRUE(mentions(notes_on(replaced(ftrace(), "size=2000", "size=2000000")), "1 MiB"));
  EXPECT_TRUE(mentions(notes_on(ftrace() + "CPU:1 [LOST 5 EVENTS]\n"), "events were lost"));
  EXPECT_TRUE(mentions(notes_on(replaced(ftrace(), "dest_node=8", "node=8")), "left out: 1"));
  const std::string stranger =
      "t-900 [000] 4321.5: binder_transaction: transaction=90 dest_node=7 dest_proc=200 "
      "dest_thread=0 reply=0 flags=0x11 code=0x1\n";
  const std::string another = replaced(replaced(stranger, "t-900", "t-901"), "=90", "=91");
  EXPECT_TRUE(mentions(notes_on(ftrace() + stranger + another), "processes of their own: 2"));
}

TEST(Import, ALostReplyDoesNotSwallowLaterCalls) {
  const std::string text = ftrace();
  const Traffic traffic =
      import_bytes(without_lines(text, "flags=0x8") + replaced(text, "4321.", "4322.")).traffic;
  ASSERT_EQ(traffic.calls.size(), 8);
  EXPECT_FALSE(traffic.calls[0].answered);
  EXPECT_EQ(traffic.calls[4].parent, none);
  EXPECT_EQ(traffic.calls[5].parent, 4);
  EXPECT_EQ(traffic.calls[4].reply_size, 2000);
}

TEST(Import, RefusesWithTheCauseAndTheRemedy) {
  EXPECT_TRUE(is_refused("", "empty"));
  EXPECT_TRUE(is_refused(without_lines(ftrace(), "binder_"), "Record the events binder_trans"));
  EXPECT_TRUE(
      is_refused(perfetto_packet(1, "\x08\x01") + perfetto_packet(1, "\x08\x02"), "Record"));
  EXPECT_TRUE(is_refused(std::string(999, '\1'), "not a trace of a known format"));
  EXPECT_TRUE(is_refused(R"({"schema": 1, "rows": []})", "JSON, but not a trace"));
  EXPECT_TRUE(is_refused(R"({"traceEvents": [{}, oops]})", "malformed at byte 22"));
  EXPECT_TRUE(is_refused("\x17\x08\x44tracing6", "trace-cmd report"));
  EXPECT_TRUE(is_refused("BZh91AY&SY", "unpack it first"));
  EXPECT_TRUE(is_refused(replaced(ftrace(), "4321.", "4321"), "trace_clock"));

  std::string gzip = deflated(ftrace(), Header::gzip);
  gzip[gzip.size() - 6] ^= 1;
  EXPECT_TRUE(is_refused(gzip, "damaged"));
  const std::string member = zip_member("one", ftrace(), Method::stored, false);
  EXPECT_TRUE(is_refused(replaced(member, "=120", "=121") + zip_directory, "checksum"));
  EXPECT_TRUE(is_refused(member + member + zip_directory, "two traces"));
}

TEST(Import, StopsAtEachLimit) {
  const std::string text = ftrace();
  const Limits exact{text.size(), 999, 4, 3, 2, 4};
  EXPECT_EQ(import_bytes(zstd(text), exact).traffic.calls.size(), 4);
  EXPECT_TRUE(is_refused(zstd(text), "once decompressed", {.bytes = text.size() - 1}));
  EXPECT_TRUE(is_refused(perfetto(), "limit of 99 bytes in one packet", {.record = 99}));
  EXPECT_TRUE(is_refused("{\"" + std::string(999, 'x'), "in one value", {.record = 99}));
  EXPECT_TRUE(is_refused(text, "limit of 3 calls", {.calls = 3}));
  EXPECT_TRUE(is_refused(text, "limit of 2 processes", {.processes = 2}));
  EXPECT_TRUE(is_refused(text, "limit of 1 calling threads", {.threads = 1}));
  EXPECT_TRUE(is_refused(text, "limit of 3 pairs", {.pairs = 3}));
  const Scratch folder;
  os::write_file(folder.path / "trace", text);
  EXPECT_TRUE(refuses([&] { import_file(folder.path / "trace", {.bytes = 99}); }, "99 bytes"));
}

}  // namespace
}  // namespace trihop::bench::replay
