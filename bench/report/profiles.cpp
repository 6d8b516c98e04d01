#include "bench/report/profiles.hpp"

#include <algorithm>
#include <array>
#include <assets.hpp>

#include "bench/report/flame.hpp"
#include "bench/report/groups.hpp"
#include "os/file.hpp"

namespace trihop::report {
namespace {

namespace fs = std::filesystem;
using bench::Profiled;

struct Kind {
  const char* name;
  const char* suffix;
  const char* unit;
  const char* counted_unit;  ///< There, the clock moves by a nanosecond with each instruction.
};
constexpr std::array kinds{Kind{"on-CPU", "", "samples", "samples"},
                           Kind{"off-CPU", ".offcpu", "µs", "thousand instructions"}};

/// The first of `wanted` that is there, or else any; `taken` only if there is no other.
std::string first_of(const std::vector<std::string>& names,
                     std::initializer_list<std::string> wanted, const std::string& taken = {}) {
  for (const std::string& name : wanted) {
    if (name != taken && std::ranges::count(names, name) != 0) return name;
  }
  return names.front() == taken ? names.back() : names.front();
}

void write_flame(const fs::path& path, const Markup& svg) {
  fs::create_directories(path.parent_path());
  os::write_file(path, standalone(svg, std::string(assets::flame_js) + assets::standalone_js));
}

/// One kind of graph for each transport of one workload.
class Graphs {
 public:
  Graphs(const Kind& kind, const bench::Machine& machine, std::vector<Profiled> profiles,
         const fs::path& folder)
      : kind_(&kind),
        machine_(&machine),
        profiles_(std::move(profiles)),
        place_(folder / profiles_.front().subfolder) {
    for (const Profiled& profile : profiles_) {
      flames_.emplace_back(place_ / (stem(profile) + ".folded"),
                           machine.mode == "counted" ? kind.counted_unit : kind.unit);
    }
  }

  /// Each graph, and each against the baseline's.
  void write() const {
    std::vector<std::string> names;
    names.reserve(profiles_.size());
    for (const Profiled& profile : profiles_) names.push_back(profile.transport);
    const std::size_t base =
        std::ranges::find(names, first_of(names, {"binder", "socket"})) - names.begin();
    for (std::size_t index = 0; index < profiles_.size(); ++index) {
      write_graph(place_, index);
      if (index != base) write_differential(place_, index, base);
    }
  }

  /// The stacks and graphs once more, in the folder above, with a differential for every pair.
  void write_above() const {
    const fs::path above = place_.parent_path();
    for (std::size_t index = 0; index < profiles_.size(); ++index) {
      const std::string folded = stem(profiles_[index]) + ".folded";
      os::write_file(above / folded, os::read_file(place_ / folded));
      write_graph(above, index);
      for (std::size_t other = 0; other < index; ++other) write_differential(above, index, other);
    }
  }

  [[nodiscard]] Markup templates() const {
    Markup all;
    for (std::size_t index = 0; index < profiles_.size(); ++index) {
      const Profiled& profile = profiles_[index];
      const std::string lost =
          profile.lost == 0 ? "" : fmt::format(", {} records LOST", profile.lost);
      all += markup(R"(<template data-workload="{}" data-kind="{}" data-transport="{}" )"
                    R"(data-note="{}, {:.1f}% of frames unknown{}">{}</template>)",
                    profile.workload, kind_->name, profile.transport, profile.clock,
                    100 * profile.unknown_share, lost, flames_[index].outline(caption(profile)));
    }
    return all;
  }

 private:
  [[nodiscard]] std::string stem(const Profiled& profile) const {
    return profile.transport + kind_->suffix;
  }
  [[nodiscard]] Caption caption(const Profiled& profile) const {
    return {fmt::format("{}, {}: {}", profile.transport, kind_->name, profile.caption), *machine_};
  }

  void write_graph(const fs::path& place, std::size_t index) const {
    write_flame(place / (stem(profiles_[index]) + ".svg"),
                flames_[index].draw(caption(profiles_[index])));
  }

  void write_differential(const fs::path& place, std::size_t index, std::size_t other) const {
    const std::string& name = profiles_[index].transport;
    const std::string& rival = profiles_[other].transport;
    const std::string title =
        fmt::format("{0} against {1}, {2}, {3}: red has a larger share in {0}", name, rival,
                    kind_->name, profiles_[index].workload);
    write_flame(place / "differential" / fmt::format("{}-vs-{}{}.svg", name, rival, kind_->suffix),
                flames_[index].draw({title, *machine_}, &flames_[other]));
  }

  const Kind* kind_;
  const bench::Machine* machine_;
  std::vector<Profiled> profiles_;
  fs::path place_;
  std::vector<Flame> flames_;
};

Markup choice(const char* name, const std::vector<std::string>& values, const std::string& chosen) {
  Markup options;
  for (const std::string& value : values) {
    options +=
        markup(R"(<option value="{0}"{1}>{0}</option>)", value, value == chosen ? " selected" : "");
  }
  return markup(R"(<select name="{0}" aria-label="{0}">{1}</select>)", name, options);
}

Markup pane(const std::vector<std::string>& transports, const std::string& chosen) {
  return markup(R"(<div class="pane"><div class="controls">{}<span class="note"></span>)"
                R"(<output></output></div><div class="graph"></div></div>)",
                choice("transport", transports, chosen));
}

}  // namespace

Markup flame_graphs(const bench::Run& run, const bench::Machine& machine, const fs::path& folder) {
  std::vector<Profiled> own = run.profiles;
  std::erase_if(own, [&](const Profiled& profile) { return !ran_on(profile, machine); });
  if (own.empty()) return {};
  std::vector<std::string> workloads;
  std::vector<std::string> transports;
  for (const Profiled& profile : own) {
    add_once(workloads, profile.workload);
    add_once(transports, profile.transport);
  }

  Markup templates;
  for (const std::string& workload : workloads) {
    std::vector<Profiled> profiles = own;
    std::erase_if(profiles, [&](const Profiled& profile) { return profile.workload != workload; });
    for (const Kind& kind : kinds) {
      const Graphs graphs(kind, machine, profiles, folder);
      graphs.write();
      if (workload == workloads.front()) graphs.write_above();
      templates += graphs.templates();
    }
  }
  const std::string left = first_of(transports, {"binder", "socket"});
  const std::string right = first_of(transports, {"handoff", "shm"}, left);
  const Markup controls = markup(
      assets::controls_html, choice("workload", workloads, first_of(workloads, {"start-cold"})));
  return markup(R"(<div class="card viewer">{}<div class="panes">{}{}</div>{}</div>)", controls,
                pane(transports, left), pane(transports, right), templates);
}

}  // namespace trihop::report
