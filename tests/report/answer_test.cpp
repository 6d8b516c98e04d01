// The conclusions, as the terminal prints them.
#include "bench/report/answer.hpp"

#include <gtest/gtest.h>

#include "bench/report/terminal.hpp"

namespace trihop::report {
namespace {

using Lines = std::vector<std::vector<std::string>>;

class Conclusions : public testing::Test {
 protected:
  /// Adds a row whose rounds lie within 1% of its median, and its machine if that is new.
  bench::Row& add(const char* workload, const char* transport, double median,
                  const char* kernel = "6.12", const char* mode = "counted") {
    if (run.machines.empty() || run.machines.back().kernel != kernel) {
      run.machines.push_back({kernel, mode});
    }
    return run.rows.emplace_back(
        bench::Row{.workload = workload,
                   .transport = transport,
                   .size = std::string_view(workload).starts_with("start") ? 0U : 64U,
                   .placement = "same",
                   .kernel = kernel,
                   .mode = mode,
                   .unit = "instructions",
                   .p50 = median,
                   .rounds = {0.99 * median, 1.01 * median},
                   .cpu = 1000 + median});
  }
  [[nodiscard]] std::string verdict() const {
    return answers_of(run, run.machines.at(0)).list.at(0).verdict();
  }

  bench::Run run;
};

TEST_F(Conclusions, TheStartComesFirstAndEveryRatioIsToBinder) {
  add("call", "shm", 500);
  add("call", "socket", 2000);
  add("call", "binder", 1000);
  add("call", "floor-futex", 100);
  add("start-cold", "shm", 4000);
  add("start-cold", "binder", 3000);
  add("start-running", "binder", 7);
  EXPECT_EQ(answer_table(answers_of(run, run.machines[0])).lines,
            (Lines{{"", "binder ", "socket ", "shm ", "best's CPU", "winner"},
                   {"cold start", "3,000*", "- ", "1.33× ", "1×", "binder"},
                   {"back-to-back calls", "1,000 ", "2× ", "0.50×*", "0.75×", "shm"}}));
}

TEST_F(Conclusions, WithoutBinderTheRatiosAreToTheSocket) {
  add("call", "shm", 10);
  add("call", "floor-spin", 5);
  add("call", "socket", 1000);
  EXPECT_EQ(answer_table(answers_of(run, run.machines[0])).lines.at(1).at(2), "0.010×*");
}

TEST_F(Conclusions, RoundsThatOverlapGiveNoWinner) {
  add("call", "shm", 500);
  add("call", "handoff", 505);
  EXPECT_EQ(verdict(), "no clear winner");
  add("call", "binder", 1000);
  EXPECT_EQ(verdict(), "no clear winner: shm, handoff");
  EXPECT_FALSE(render(answer_table(answers_of(run, run.machines[0])), Style::plain).contains('*'));
  run.rows[1].rounds = {505.5, 506};
  EXPECT_EQ(verdict(), "shm");
  for (bench::Row& row : run.rows) row.rounds.resize(1);
  EXPECT_EQ(verdict(), "no clear winner");
}

TEST_F(Conclusions, APeerThatWinsIsNamed) {
  add("call", "shm", 500);
  add("call", "binder", 1000);
  add("call", "zeromq", 600);
  EXPECT_EQ(verdict(), "shm");
  add("call", "iceoryx-poll", 400);
  EXPECT_EQ(verdict(), "shm; the peer iceoryx-poll is faster");
}

TEST_F(Conclusions, KernelsOfOneModeStandSideBySide) {
  add("call", "shm", 1, "host", "native");
  add("call", "shm", 490);
  add("call", "binder", 1000);
  add("call", "shm", 1380, "7.3");
  add("call", "binder", 2000, "7.3");
  add("call", "handoff", 500, "7.3");
  const std::vector<Table> tables = kernel_tables(run, true);
  ASSERT_EQ(tables.size(), 1);
  EXPECT_EQ(tables[0].lines, (Lines{{"", "", "6.12", "7.3"},
                                    {"back-to-back calls", "binder", "1,000", "2,000"},
                                    {"", "shm ÷ binder", "0.49×", "0.69×"},
                                    {"", "handoff ÷ binder", "-", "0.25×"}}));
}

TEST_F(Conclusions, PairsAreRankedByWhatTheyGainOrLoseInAll) {
  add("replay", "binder", 10).pairs = {{"a", "b", 100, 10, 1000},
                                       {"b", "a", 1, 90, 90},
                                       {"c|<i>", "a", 2, 10, 20},
                                       {"d", "a", 1, 5, 5}};
  add("replay", "shm", 5).pairs = {{"a", "b", 100, 7, 700},
                                   {"b", "a", 1, 10, 10},
                                   {"c|<i>", "a", 2, 35, 70},
                                   {"d", "a", 1, 5, 5}};
  add("replay", "floor-schedule", 1);
  const std::vector<Table> tables = pair_tables(groups_of(run, run.machines[0]).at(0), 3);
  ASSERT_EQ(tables.size(), 1);
  EXPECT_EQ(Lines(tables[0].lines.begin() + 1, tables[0].lines.end()),
            (Lines{{"gains", "a", "b", "100", "10", "7", "-300"},
                   {"gains", "b", "a", "1", "90", "10", "-80"},
                   {"loses", "c|<i>", "a", "2", "10", "35", "+50"}}));
  EXPECT_TRUE(print_tables(run, Style::markdown).contains(R"(| loses | c\|\<i> | a |)"));
}

TEST_F(Conclusions, PeersThatWereNotBuiltShareOneLine) {
  add("call", "shm", 1);
  const std::string reason(bench::Skipped::not_built);
  run.skipped = {{"capnp", reason + "; a", "", "6.12", "counted"},
                 {"dbus", reason + "; b", "", "6.12", "counted"},
                 {"dbus", reason + "; b", "", "6.1", "counted"},
                 {"uring", "forbidden", "", "6.12", "counted"}};
  EXPECT_EQ(print_ending(run, Style::plain, true),
            "Could not run, as --verbose explains: uring\n"
            "Optional peers not built (scripts/test builds them): capnp, dbus\n");
  EXPECT_TRUE(print_tables(run, Style::plain).ends_with("\n\nskipped uring: forbidden\n"));
}

TEST_F(Conclusions, FullTablesKeepRatiosWithinAMachineAndSayWhatMisleads) {
  add("call", "shm", 300, "6.1", "native");
  add("call", "floor-spin", 200, "6.1", "native");
  add("call", "shm", 1000);
  add("call", "binder", 4000);
  std::string text = print_tables(run, Style::plain);
  const std::string first = text.substr(0, text.find("== 6.12"));
  EXPECT_TRUE(first.contains("÷ floor-spin") && first.contains("1.50×")) << first;
  EXPECT_TRUE(!first.contains("binder") && text.contains("0.25×")) << text;
  EXPECT_FALSE(text.contains("Unsteady") || text.contains("Two modes"));

  run.rows[0].rounds = {100, 300, 900};
  run.machines[0].disturbances = {"a quota"};
  bench::Row& hop = add("call", "binder", 18'000);
  hop.phase = "hop3";
  hop.peaks = {{0.55, 18'000}, {0.45, 49'000}};
  text = print_tables(run, Style::plain);
  for (const char* words : {"over 50%: shm\n", "Disturbed: a quota\n",
                            "Two modes in binder's hop3: 55% near 18,000, and 45% near 49,000\n"}) {
    EXPECT_TRUE(text.contains(words)) << text;
  }
}

TEST(TextTable, IsAlignedOrMarkdown) {
  const Table table{.lines = {{"a", "bb"}, {"µµ", "1"}}};
  EXPECT_EQ(render(table, Style::plain), "\n  a   bb\n  µµ   1\n");
  EXPECT_EQ(render(table, Style::markdown), "\n| a | bb |\n|---|--:|\n| µµ | 1 |\n");
}

}  // namespace
}  // namespace trihop::report
