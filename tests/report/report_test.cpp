#include "bench/report/report.hpp"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <cstdlib>
#include <pugixml.hpp>

#include "bench/report/markup.hpp"
#include "os/file.hpp"
#include "os/process.hpp"
#include "os/syscall.hpp"

namespace trihop::report {
namespace {

namespace fs = std::filesystem;
using bench::Machine;
using bench::Row;

constexpr const char* hostile =
    R"x(</title></svg></template></script><img src=x onerror="alert(1)">]]>&'{0})x";

void measure(bench::Run& run, const Machine& machine, const std::string& transport, double median) {
  Row row{.transport = transport,
          .placement = "cross",
          .kernel = machine.kernel,
          .mode = machine.mode,
          .unit = machine.mode == "counted" ? "instructions" : "ns",
          .samples = 2000,
          .p50 = median,
          .p99 = 2 * median,
          .p999 = 3 * median,
          .max = 4 * median,
          .curve = {{0, 0}, {50, median}, {99, 2 * median}, {100, 4 * median}},
          .rounds = {median, median},
          .spread = 0.125,
          .cpu = 5 * median,
          .context_switches = 1.75};
  const auto add = [&](const char* workload, std::size_t size, const char* phase = "total") {
    row.workload = workload;
    row.size = size;
    row.phase = phase;
    run.rows.push_back(row);
  };
  for (const std::size_t size : {0, 64, 4096}) add("call", size);
  row.counters = {{"per_second", 1000}, {"missed_deadlines", 7}};
  for (const char* name : {"load-100", "load-1000", "clients-1", "clients-8", "hog"}) add(name, 64);
  add("start-cold", 0);
  row.p50 = median / 8;
  for (const char* phase : {"hop1", "hop2", "hop3", "spawn", "connect"})
    add("start-cold", 0, phase);
}

class Report : public testing::Test {
 protected:
  Report() {
    std::string name = fs::temp_directory_path() / "trihop-report-XXXXXX";
    if (mkdtemp(name.data()) == nullptr) os::fail("mkdtemp");
    folder = name;
    run = {.command = hostile,
           .machines = {{.kernel = "6.18", .mode = "native", .cpu = hostile},
                        {.kernel = "6.12", .mode = "emulated"},
                        {.kernel = "6.12", .mode = "counted"}},
           .skipped = {{.transport = "handoff", .reason = hostile}},
           .notes = {hostile}};
    run.machines[0].disturbances = {hostile};
    measure(run, run.machines[0], "shm", 500);
    measure(run, run.machines[0], "socket", 20'000);
    measure(run, run.machines[1], "binder", 120'000);
    measure(run, run.machines[1], "shm", 30'000);
    measure(run, run.machines[1], hostile, 240'000);
    measure(run, run.machines[2], "binder", 23'000);
    profile("binder", {"send 20", "send;copy_[k] 20", "wait 60"},
            "app;trihop::os::Event::wait;sleep 1500\n");
    profile("shm", {"send 70", "send;copy_[k] 20", "wait 10"}, "cut \xe2\x82;sleep 1\n");
    profile("socket", {"send 10", "wait 90"}, "");
    profile("socket", {"poll 1"}, "", "phone");
    profile("binder", {"nap 1"}, "", "phone");
  }
  ~Report() override {
    std::error_code ignored;
    fs::remove_all(folder, ignored);
  }

  void profile(const std::string& transport, const std::vector<std::string>& on_cpu,
               const std::string& off_cpu, const std::string& workload = "call") {
    std::string folded;
    for (const std::string& stack : on_cpu) folded.append(hostile).append(";" + stack + "\n");
    const std::string subfolder = "6.12/" + workload;
    fs::create_directories(folder / subfolder);
    os::write_file(folder / subfolder / (transport + ".folded"), folded);
    os::write_file(folder / subfolder / (transport + ".offcpu.folded"), off_cpu);
    run.profiles.push_back(
        {workload, transport, "6.12", "emulated", workload, "cpu-clock", 0, 0, subfolder});
  }

  [[nodiscard]] std::string page() const { return os::read_file(write(run, folder)); }

  // The document after headless Chromium has run `checks`, put in before the tag `end`.
  [[nodiscard]] std::string browse(const fs::path& file, const char* end,
                                   const char* checks) const {
    const std::string script = os::read_file(fs::path(TRIHOP_SOURCE_DIR "/tests/report") / checks);
    std::string text = os::read_file(file);
    text.insert(text.rfind(end), "<script>//<![CDATA[\n" + script + "//]]></script>");
    os::write_file(file, text);
    std::vector<std::string> command{"chromium",
                                     "--headless",
                                     "--disable-gpu",
                                     "--host-resolver-rules=MAP * ~NOTFOUND",
                                     "--no-proxy-server",
                                     "--no-first-run",
                                     "--disable-background-networking",
                                     "--disable-component-update",
                                     "--disable-sync",
                                     "--disable-dev-shm-usage",
                                     "--log-level=3",
                                     "--window-size=1280,900",
                                     "--dump-dom",
                                     "--user-data-dir=" + (folder / "browser").string(),
                                     "file://" + file.string()};
    if (geteuid() == 0) command.emplace_back("--no-sandbox");
    const fs::path output = folder / "dom";
    const Fd dom(
        os::check(open(output.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600), "open"));
    EXPECT_EQ(os::Process::spawn(command, [&] { dup2(dom.get(), STDOUT_FILENO); }).wait(), 0);
    return os::read_file(output);
  }

  fs::path folder;
  bench::Run run;
};

TEST_F(Report, WorksInABrowser) {
  const std::string dom = browse(write(run, folder), "</body>", "page_checks.js");
  const auto title = dom.find("<title>");
  ASSERT_NE(title, std::string::npos) << dom;
  EXPECT_EQ(dom.substr(title, dom.find("</title>") - title), "<title>passed");
}

TEST_F(Report, AFlameGraphsOwnFileZoomsAndSearches) {
  write(run, folder);
  const std::string dom = browse(folder / "6.12/binder.svg", "</svg>", "flame_checks.js");
  EXPECT_TRUE(dom.contains(R"(data-zoomed="50%")")) << dom;
  EXPECT_TRUE(dom.contains("Search: 60.0% match")) << dom;
}

TEST_F(Report, SetsFiguresOnlyAgainstThoseOfTheSameMachine) {
  const std::string html = page();
  const auto card = [&](const Machine& machine) {
    const auto start = html.find("<h3>" + heading(machine));
    return html.substr(start, html.find("</table>", start) - start);
  };
  const std::string native = card(run.machines[0]);
  EXPECT_TRUE(native.contains("against socket") && native.contains("Disturbed")) << native;
  EXPECT_TRUE(native.contains(R"(<td class="winner"><b>0.025×</b><small>500 ns</small>)"
                              "<small>CPU 2.50 µs</small>"));
  EXPECT_LT(native.find("cold start"), native.find("back-to-back calls"));
  EXPECT_FALSE(native.contains("binder"));
  EXPECT_TRUE(card(run.machines[1]).contains("<b>0.25×</b>"));
  EXPECT_TRUE(card(run.machines[2]).contains("<b>1×</b><small>23,000</small>"));
  EXPECT_TRUE(
      html.contains("<td>500 ns</td><td>0.0250×</td><td>1.00 µs</td><td>1.50 µs</td>"
                    "<td>2.00 µs</td><td>12.5%</td><td>2.50 µs</td><td>1.75</td>"));
}

TEST_F(Report, MarksNoWinnerWhereRoundsOverlap) {
  EXPECT_FALSE(page().contains(">no clear winner<"));
  for (Row& row : run.rows) row.rounds.push_back(1e6);
  EXPECT_TRUE(page().contains(">no clear winner<"));
  EXPECT_FALSE(page().contains(R"(class="winner")"));
}

TEST_F(Report, ShowsKernelsSideBySideAndThePairsThatGain) {
  EXPECT_FALSE(page().contains("side by side"));
  run.machines.push_back({.kernel = "7.3", .mode = "counted"});
  measure(run, run.machines[3], "binder", 30'000);
  measure(run, run.machines[3], "shm", 21'000);
  for (Row& row : run.rows) row.pairs = {{hostile, "system_server", 1, row.p50, row.p50}};
  const std::string html = page();
  EXPECT_TRUE(html.contains(R"(shm ÷ binder</td><td class="">-</td><td class="">0.70×<)"));
  EXPECT_TRUE(html.contains(R"(>gains</td><td class="text">)" + escape(hostile)));
}

TEST_F(Report, ThePageStaysSmallWithLargeProfiles) {
  const std::size_t small = page().size();
  std::vector<std::string> stacks;
  stacks.reserve(1000);
  for (int leaf = 0; leaf < 1000; ++leaf) {
    stacks.push_back("f" + std::to_string(leaf) + ";do_syscall_64_[k];handle_mm_fault_[k] 1");
  }
  profile("binder", stacks, "", "start-cold");
  EXPECT_LT(page().size() - small, 3000 * 30);  // Bytes for each frame.
}

TEST_F(Report, GivesNoTimesForACountedProfile) {
  for (bench::Profiled& each : run.profiles) each.mode = "counted";
  EXPECT_TRUE(page().contains(R"(data-unit="thousand instructions")"));
  EXPECT_TRUE(os::read_file(folder / "6.12/binder.offcpu.svg")
                  .contains("sleep: 1,500 thousand instructions"));
}

TEST_F(Report, WritesRatiosOfAnySizeInFull) {
  run = {.machines = {run.machines[1]}};
  measure(run, run.machines[0], "binder", 1e6);
  measure(run, run.machines[0], "shm", 84.6);
  measure(run, run.machines[0], "socket", 9.9999e6);
  measure(run, run.machines[0], "uring", 2e9);
  const std::string html = page();
  for (const char* text : {">0.0000846×<", ">1×<", ">10.0×<", ">2,000×<"}) {
    EXPECT_TRUE(html.contains(text)) << text;
  }
}

TEST_F(Report, SplitsAStartIntoItsHopsAndCountsMissedDeadlines) {
  const std::string html = page();
  for (const char* text :
       {"binder, hop 1: caller to manager: 15.0 µs", "binder, spawn: 15.0 µs",
        "binder, the rest of the total: 45.0 µs", ">7 of 2,000<", ">missed deadlines<"}) {
    EXPECT_TRUE(html.contains(text)) << text;
  }
}

TEST_F(Report, EveryDrawingIsAWellFormedFileThatNamesItsMode) {
  write(run, folder);
  std::map<std::string, int> drawings;
  for (const auto& entry : fs::recursive_directory_iterator(folder)) {
    const fs::path& file = entry.path();
    if (file.extension() != ".svg") continue;
    SCOPED_TRACE(file);
    pugi::xml_document document;
    ASSERT_TRUE(document.load_file(file.c_str()));
    EXPECT_FALSE(document.select_node("//img"));
    EXPECT_FALSE(document.select_node("//@*[contains(., 'nan') or contains(., 'inf')]"));
    ++drawings[document.select_node("/svg/text[contains(@class, 'machine')]").node().text().get()];
  }
  const int charts = 11;
  // On and off the CPU. Each workload has each transport, and each against binder. The first has
  // each transport once more, and each pair.
  const int flame_graphs = 2 * ((3 + 2) + (2 + 1) + (3 + 3));
  EXPECT_EQ(drawings, (std::map<std::string, int>{{heading(run.machines[0]), charts},
                                                  {heading(run.machines[1]), charts + flame_graphs},
                                                  {heading(run.machines[2]), charts}}));
  EXPECT_TRUE(
      os::read_file(folder / "6.12/differential/shm-vs-binder.svg")
          .contains("send: 90 samples, 90.0%; the function has 90.0% here and 40.0% there"));
  EXPECT_TRUE(fs::exists(folder / "6.12/phone/differential/socket-vs-binder.offcpu.svg"));
  EXPECT_EQ(os::read_file(folder / "6.12/shm.folded"),
            os::read_file(folder / "6.12/call/shm.folded"));
}

TEST_F(Report, CopesWithNothingAndWithZeros) {
  run.profiles.clear();
  for (Row& row : run.rows) {
    row = {row.workload, row.phase, row.transport, row.size, row.placement, row.kernel, row.mode};
  }
  const std::string html = page();
  for (const char* text : {"nan%", "\"nan", "nan×", "inf%", "inf×", "Flame graphs"}) {
    EXPECT_FALSE(html.contains(text)) << text;
  }
  run = {};
  EXPECT_TRUE(page().contains("Nothing was measured"));
}

TEST_F(Report, NamesTheLineOfABrokenProfileAndKeepsTheOldReport) {
  const std::string old = page();
  os::write_file(folder / "6.12/call/shm.folded", "a;b 1\na;c\n");
  try {
    write(run, folder);
    ADD_FAILURE() << "no error";
  } catch (const Error& error) {
    EXPECT_TRUE(std::string_view(error.what()).contains("shm.folded:2:")) << error.what();
  }
  EXPECT_EQ(os::read_file(folder / "report.html"), old);
}

TEST(Escape, KeepsCharactersAndReplacesWhatXmlForbids) {
  EXPECT_EQ(escape("<µ€😀>"), "&#60;µ€😀&#62;");
  EXPECT_EQ(escape("a\x01\xff\xc0\x80\xed\xa0\x80\xe2\x82"),
            "a\ufffd\ufffd\ufffd\ufffd\ufffd\ufffd\ufffd\ufffd\ufffd");
}

}  // namespace
}  // namespace trihop::report
