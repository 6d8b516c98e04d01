#include "bench/run/plan.hpp"

#include <algorithm>
#include <charconv>
#include <functional>

#include "trihop/error.hpp"

namespace trihop::bench {
namespace {

using Words = std::vector<std::string>;

/// Parses each word, and drops those whose `key` has been seen.
template <class Parse, class Key = std::identity>
auto parse_each(const Words& words, Parse parse, Key key = {}) {
  std::vector<decltype(parse(words.front()))> items;
  for (const std::string& word : words) {
    auto item = parse(word);
    if (std::ranges::count(items, std::invoke(key, item), key) == 0) items.push_back(item);
  }
  return items;
}

std::vector<Workload> workloads_of(const Selection& selection) {
  const Words usual{"call",          "oneway",    "start-cold", "start-warm",
                    "start-running", "bind-cold", "phone"};
  return parse_each(selection.workloads.empty() ? usual : selection.workloads, find_workload,
                    &Workload::name);
}

std::vector<Contender> contenders_of(const Selection& selection) {
  std::vector<Contender> named = parse_each(selection.transports, find_contender, &Contender::name);
  // Much of a schedule's CPU time is its own sleeps, so its floor is there whatever was named.
  const auto is_needed = [&](const Contender& contender) {
    if (selection.transports.empty()) return !contender.opt_in;
    return contender.name == "floor-schedule" &&
           std::ranges::count(named, contender.name, &Contender::name) == 0;
  };
  std::vector<Contender> added = all_contenders();
  std::erase_if(added, std::not_fn(is_needed));
  named.insert(named.end(), added.begin(), added.end());
  return named;
}

std::vector<std::size_t> sizes_of(const Selection& selection, const Workload& workload,
                                  const Machine& machine = {}) {
  if (!workload.has_size()) return {0};
  if (!selection.sizes.empty()) return parse_each(selection.sizes, parse_size);
  if (workload.name.starts_with("blob")) return {4 << 10, 64 << 20};
  if (workload.name == "call" && selection.workloads.empty() && machine.mode != "emulated" &&
      machine.mode != "counted") {
    return {64, 4 << 10, 64 << 10};
  }
  return {64};
}

std::vector<Placement> placements_of(const Selection& selection, const Workload& workload,
                                     const Machine& machine) {
  using enum Workload::Kind;
  if (workload.kind == crowd || workload.kind == idle) return {Placement::free};
  if (workload.kind == local) return {Placement::same};
  std::vector<Placement> named = parse_each(selection.placements, parse_placement);
  if (workload.kind == traffic) std::erase(named, Placement::cross);
  if (!named.empty()) return named;
  if (machine.cpus == 1) return {Placement::same};
  return {workload.kind == traffic ? Placement::free : Placement::cross};
}

void check_range(const std::string& option, std::int64_t value, std::int64_t most) {
  if (value < 0 || value > most) {
    throw Error(Status::bad_value, option + " must be from 1 to " + std::to_string(most));
  }
}

class Planner {
 public:
  Planner(const Selection& selection, const Machine& machine)
      : selection_(&selection), machine_(&machine) {}

  Plan plan() && {
    const std::vector<Workload> workloads = workloads_of(*selection_);
    std::vector<Contender> able;
    for (const Contender& contender : contenders_of(*selection_)) {
      const auto takes_part = [&](const Workload& workload) {
        return workload.kind != Workload::Kind::local && contender.runs(workload);
      };
      if (std::ranges::any_of(workloads, takes_part) && admit(contender)) able.push_back(contender);
    }
    for (const Workload& workload : workloads) {
      add(workload, workload.kind == Workload::Kind::local ? std::vector{no_contender()} : able);
    }
    return std::move(plan_);
  }

 private:
  [[nodiscard]] bool named() const { return !selection_->transports.empty(); }

  void skip(const Contender& contender, const std::string& reason, const std::string& workload) {
    const auto same = [&](const Skipped& other) {
      return other.transport == contender.name && other.reason == reason &&
             other.workload == workload;
    };
    if (std::ranges::any_of(plan_.skipped, same)) return;
    plan_.skipped.push_back({contender.name, reason, workload, machine_->kernel, machine_->mode});
  }

  bool admit(const Contender& contender) {
    auto reason = obstacle(contender, selection_->binder_device);
    if (!reason && !named() && contender.kind == Contender::Kind::peer &&
        machine_->mode != "native") {
      reason = "peers are slow to start in a guest; name it in --transports to run it there";
    }
    if (reason) skip(contender, *reason, "");
    return !reason;
  }

  [[nodiscard]] bool spins_on_a_shared_cpu(const Cell& cell) const {
    using enum Workload::Kind;
    const Workload::Kind kind = cell.workload.kind;
    const bool crowded = kind == traffic || ((kind == crowd || kind == idle) &&
                                             2 * cell.workload.parameter > machine_->cpus);
    return cell.contender.spins &&
           (crowded || cell.placement == Placement::same || machine_->cpus == 1);
  }

  void add(const Workload& workload, const std::vector<Contender>& contenders) {
    if (const auto reason = workload.obstacle()) {
      for (const Contender& contender : contenders) {
        if (contender.runs(workload)) skip(contender, *reason, workload.name);
      }
      return;
    }
    for (const Placement placement : placements_of(*selection_, workload, *machine_)) {
      seats_for(placement);  // Throws if there are too few CPUs.
      for (const std::size_t size : sizes_of(*selection_, workload, *machine_)) {
        for (const Contender& contender : contenders) add({workload, contender, size, placement});
      }
    }
  }

  void add(const Cell& cell) {
    if (!cell.contender.runs(cell.workload)) return;
    if (spins_on_a_shared_cpu(cell)) {
      if (!named()) {
        return skip(cell.contender,
                    "spinning on a shared CPU only measures the time slice; name it in "
                    "--transports to run it all the same",
                    cell.workload.name);
      }
      plan_.crowded_spinners.insert(cell.contender.name);
    }
    plan_.cells.push_back(cell);
  }

  const Selection* selection_;
  const Machine* machine_;
  Plan plan_;
};

}  // namespace

std::size_t parse_size(const std::string& text) {
  std::uint32_t number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error == std::errc::result_out_of_range) {
    throw Error(Status::bad_value, "the size " + text + " is past every workload's limit");
  }
  const std::string_view unit = end;
  if (error == std::errc{}) {
    if (unit.empty()) return number;
    if (unit == "K" || unit == "k" || unit == "KiB") return std::size_t{number} << 10;
    if (unit == "M" || unit == "MiB") return std::size_t{number} << 20;
  }
  throw Error(Status::bad_value, "'" + text + "' is not a size; write bytes, as in 64, 4K or 1M");
}

void check(const Selection& selection) {
  const std::vector<Workload> workloads = workloads_of(selection);
  for (const Contender& contender :
       parse_each(selection.transports, find_contender, &Contender::name)) {
    if (std::ranges::none_of(workloads, [&](const Workload& w) { return contender.runs(w); })) {
      std::string own = contender.floors.empty() ? "'call'" : "";
      for (const auto& [name, measure] : contender.floors) {
        own += (own.empty() ? "'" : " or '") + name + "'";
      }
      throw Error(Status::bad_value,
                  contender.name + " runs only the workload " + own + "; add that to --workloads");
    }
  }
  parse_each(selection.sizes, parse_size);
  for (const Workload& workload : workloads) {
    if (workload.needs_input && selection.input.bytes.empty()) {
      throw Error(Status::bad_value,
                  "the workload '" + workload.name + "' needs a trace; use `trihop replay TRACE`");
    }
    if (workload.kind == Workload::Kind::traffic && selection.wants_two_cpus() &&
        !selection.workloads.empty()) {
      throw Error(Status::bad_value, "the workload '" + workload.name +
                                         "' has more than two ends; use --placement free or same");
    }
    for (const std::size_t size : sizes_of(selection, workload)) {
      if (size <= workload.max_size) continue;
      throw Error(
          Status::bad_value,
          "the size " + std::to_string(size) + " is past the limit of '" + workload.name +
              "', which is " + std::to_string(workload.max_size) + " bytes (" +
              format_size(workload.max_size) + ")" +
              (workload.name.starts_with("blob") ? "" : "; the workload 'blob' takes more"));
    }
  }
  parse_each(selection.placements, parse_placement);
  check_range("--rounds", selection.rounds, 1000);
  check_range("--round-ms", selection.round_ms, 60'000);
}

Plan make_plan(const Selection& selection, const Machine& machine) {
  return Planner(selection, machine).plan();
}

}  // namespace trihop::bench
