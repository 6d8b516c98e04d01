#include "bench/report/report.hpp"

#include <array>
#include <assets.hpp>
#include <cctype>

#include "bench/report/charts.hpp"
#include "bench/report/drawing.hpp"
#include "bench/report/profiles.hpp"
#include "bench/report/tables.hpp"
#include "os/file.hpp"

namespace trihop::report {
namespace {

namespace fs = std::filesystem;
using bench::Machine;

struct Topic {
  const char* title;
  const char* explanation;
  Charts (*charts)(const Machine&, const std::vector<Group>&);
};

constexpr std::array topics{
    Topic{"Latency by percentile",
          "Each further nine gets the same room, so the tail shows. Dashed lines are floors: the "
          "bare mechanism, with no object model.",
          percentile_charts},
    Topic{"Latency by size", "The payload is written and checked on every call.", size_charts},
    Topic{"Latency against CPU cost",
          "Spinning buys latency with CPU. The cost is that of all processes together; the lower "
          "left corner is best.",
          cost_charts},
    Topic{"Open-loop load",
          "Calls are due at a set rate and timed from when they were due, so a stall counts "
          "against every call that it delays.",
          load_charts},
    Topic{"Many clients", "All clients call one server at once.", client_charts},
    Topic{"Under a CPU hog", "Other processes compete for the same CPUs.", hog_charts},
};

// Lower-case letters, digits, dots and single dashes.
std::string slug(std::string_view text) {
  std::string result;
  for (const unsigned char c : text) {
    if (std::isalnum(c) != 0 || c == '.') {
      result += static_cast<char>(std::tolower(c));
    } else if (!result.empty() && !result.ends_with('-')) {
      result += '-';
    }
  }
  return result;
}

Markup card_of(const Markup& inside) {
  return inside.empty() ? inside : markup(R"(<div class="card">{}</div>)", inside);
}

class Page {
 public:
  Page(const bench::Run& run, fs::path folder) : run_(run), folder_(std::move(folder)) {
    fs::create_directories(folder_ / "charts");
  }

  void add_answer() {
    Markup cards;
    for (const Machine& machine : run_.machines) {
      const std::vector<Group> groups = groups_of(run_, machine);
      if (groups.empty()) continue;
      Markup card;
      for (const std::string& each : machine.disturbances) {
        card += markup(R"(<p class="caveat"><b>Disturbed:</b> {}.</p>)", each);
      }
      const Markup grid = answer_grid(answers_of(run_, machine));
      card += grid.empty() ? group_table(run_, machine, groups[0]) : grid;
      cards += markup(R"(<div class="card answer{}"><h3>{}</h3>{}</div>)",
                      needs_warning(machine) ? " warning" : "", heading(machine), card);
    }
    if (cards.empty()) cards = markup(R"(<p class="card">Nothing was measured.</p>)");
    for (const std::string& note : run_.notes)
      cards += markup(R"(<p class="caveat">Note: {}</p>)", note);
    add("The answer",
        "Each cell has the median as a ratio, where under 1 is faster, then the median itself, and "
        "the CPU that all processes spent. There is no clear winner where the rounds overlap. "
        "Compare figures within a card, never between cards.",
        cards);

    Markup kernels;
    for (const Table& table : kernel_tables(run_, false)) kernels += card_of(text_table(table));
    add("Kernels", "Each ratio is of two rows that ran on the same kernel.", kernels);
  }

  void add_starts() {
    Markup first;
    for (const Machine& machine : run_.machines) {
      const Charts hops = hop_charts(run_, machine, groups_of(run_, machine));
      for (const Chart& chart : hops) {
        (&chart == hops.data() ? first : other_hops_) += keep(machine, chart, "card wide");
      }
    }
    add("Where a start goes", "The rest is the total's median less those of the phases.", first);
  }

  void add_pairs() {
    Markup cards;
    for (const Machine& machine : run_.machines) {
      for (const Group& group : groups_of(run_, machine)) {
        Markup tables;
        for (const Table& table : pair_tables(group, 5)) tables += text_table(table);
        if (tables.empty()) continue;
        cards += markup(R"(<details class="card"{}><summary>{}; {}</summary>{}</details>)",
                        group[0]->workload == "replay" ? " open" : "", describe(*group[0]),
                        heading(machine), tables);
      }
    }
    add("Pairs",
        "The last column is how much less or more all of a pair's transactions take in one pass.",
        cards);
  }

  void add_charts() {
    for (const Topic& topic : topics) {
      Markup figures;
      for (const Machine& machine : run_.machines) {
        for (const Chart& chart : topic.charts(machine, groups_of(run_, machine))) {
          figures += keep(machine, chart, "card");
        }
      }
      if (figures.empty()) continue;
      add(topic.title, topic.explanation, markup(R"(<div class="figures">{}</div>)", figures));
    }
    add("Other starts", "", other_hops_);
  }

  void add_flame_graphs() {
    Markup viewers;
    for (const Machine& machine : run_.machines) viewers += flame_graphs(run_, machine, folder_);
    add("Flame graphs",
        "All processes of the workload, in a pass apart from the timed one. Callers stand above "
        "what they call. Click a frame to zoom in, and one above it to zoom out.",
        viewers);
  }

  void add_details() {
    Markup tables;
    for (const Machine& machine : run_.machines) {
      Markup own;
      for (const Group& group : groups_of(run_, machine)) own += group_table(run_, machine, group);
      if (own.empty()) continue;
      tables += markup(R"(<details class="card"><summary>{}</summary>{}</details>)",
                       heading(machine), own);
    }
    add("All measurements",
        "Spread is the range of the rounds' medians, as a share of the median. CPU and context "
        "switches are per operation, for all processes together.",
        tables);
    add("Machines", "", card_of(machine_table(run_)));
    add("Skipped", "", card_of(skipped_table(run_)));
  }

  [[nodiscard]] std::string finish() const {
    return markup(assets::page_html, run_.command, run_.date, links_, sections_,
                  Markup{std::string(assets::page_css) + assets::drawing_css},
                  Markup{std::string(assets::flame_js) + assets::page_js})
        .source;
  }

 private:
  void add(const char* title, const char* explanation, const Markup& body) {
    if (body.empty()) return;
    links_ += markup(R"(<a href="#{}">{}</a>)", slug(title), title);
    sections_ += markup(R"(<section id="{}"><h2>{}</h2><p class="note">{}</p>{}</section>)",
                        slug(title), title, explanation, body);
  }

  // Writes a chart's file, and returns it for the page.
  Markup keep(const Machine& machine, const Chart& chart, const char* classes) const {
    const std::string name = slug(machine.kernel + ' ' + machine.mode + ' ' + chart.name);
    os::write_file(folder_ / "charts" / (name + ".svg"), standalone(chart.svg));
    return markup(R"(<figure class="{}">{}</figure>)", classes, chart.svg);
  }

  const bench::Run& run_;
  fs::path folder_;
  Markup links_;
  Markup sections_;
  Markup other_hops_;
};

}  // namespace

fs::path write(const bench::Run& run, const fs::path& folder) {
  Page page(run, folder);
  page.add_answer();
  page.add_starts();
  page.add_pairs();
  page.add_flame_graphs();
  page.add_charts();
  page.add_details();
  fs::path path = folder / "report.html";
  os::write_file(path, page.finish());
  return path;
}

}  // namespace trihop::report
