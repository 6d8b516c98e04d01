#include "bench/report/answer.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <span>

namespace trihop::report {
namespace {

using bench::format_value;
using bench::Machine;
using bench::Row;

struct Question {
  const char* workload;
  const char* words;
};

constexpr std::array questions{
    Question{"start-cold", "cold start"},      Question{"start-warm", "start in a live process"},
    Question{"replay", "the trace's traffic"}, Question{"phone", "phone traffic"},
    Question{"call", "back-to-back calls"},    Question{"oneway", "one-way stream"}};

bool is_transport(const Row* row) { return !is_floor(row->transport) && !is_peer(row->transport); }

/// One round shows nothing of the noise, so it clears no other.
bool is_clear_of(const Row& best, const Row& other) {
  return best.rounds.size() > 1 && other.rounds.size() > 1 &&
         std::ranges::max(best.rounds) < std::ranges::min(other.rounds);
}

void add_answer(Answers& answers, std::string question, Group group) {
  Answer answer{.question = std::move(question)};
  std::erase_if(group, [](const Row* row) { return row->p50 <= 0; });
  std::ranges::copy_if(group, std::back_inserter(answer.transports), is_transport);
  if (answer.transports.empty()) return;
  for (const Row* row : answer.transports) add_once(answers.transports, row->transport);

  // Equal medians stay in the order of the run.
  std::ranges::sort(group, {}, [](const Row* row) { return std::pair(row->p50, row); });
  for (const Row* row : group) {
    if (is_transport(row)) {
      if (answer.leaders.empty() || !is_clear_of(*answer.leaders[0], *row)) {
        answer.leaders.push_back(row);
      }
    } else if (is_peer(row->transport) && answer.leaders.empty() && answer.faster_peer == nullptr) {
      answer.faster_peer = row;
    }
  }
  answers.list.push_back(std::move(answer));
}

void put_reference_first(std::vector<std::string>& transports) {
  for (const char* name : {"socket", "binder"}) {
    const auto found = std::ranges::find(transports, name);
    if (found != transports.end()) std::rotate(transports.begin(), found, found + 1);
  }
}

/// The reference's own median, and for any other row its ratio to that.
std::string against(const Row* row, const Row* reference) {
  if (row == nullptr) return "-";
  if (reference == nullptr || row == reference) return format_value(row->p50, row->unit);
  return reference->p50 > 0 ? format_count(row->p50 / reference->p50, 2) + "×" : "-";
}

/// Adds the lines of one measurement, which has a group, or none, on each kernel.
void add_kernel_lines(Table& table, const std::string& name, const std::vector<Group>& groups) {
  std::vector<std::string> transports;
  for (const Group& group : groups) {
    for (const Row* row : group) add_once(transports, row->transport);
  }
  put_reference_first(transports);
  for (const std::string& transport : transports) {
    const bool first = transport == transports[0];
    auto& line = table.lines.emplace_back();
    line = {first ? name : "", first ? transport : transport + " ÷ " + transports[0]};
    for (const Group& group : groups) {
      const Row* reference = row_of(group, transports[0]);
      line.push_back(reference == nullptr ? "-" : against(row_of(group, transport), reference));
    }
  }
}

Table kernel_table(const bench::Run& run, const std::vector<const Machine*>& machines,
                   bool only_answers) {
  const bool counted = machines[0]->mode == "counted";
  Table table{.title = "Kernels side by side: medians, " +
                       (counted ? "in instructions" : "in " + machines[0]->mode + " time"),
              .lines = {{"", ""}},
              .text_columns = 2};
  std::vector<std::string> names;
  std::map<std::string, std::vector<Group>> groups;
  for (std::size_t index = 0; index < machines.size(); ++index) {
    table.lines[0].push_back(machines[index]->kernel);
    const auto add = [&](const std::string& name, const Group& group) {
      add_once(names, name);
      groups[name].resize(machines.size());
      groups[name][index] = group;
    };
    if (only_answers) {
      const Answers answers = answers_of(run, *machines[index]);
      for (const Answer& answer : answers.list) add(answer.question, answer.transports);
    } else {
      for (const Group& group : groups_of(run, *machines[index])) add(describe(*group[0]), group);
    }
  }
  for (const std::string& name : names) add_kernel_lines(table, name, groups[name]);
  return table;
}

Table pair_table(const Row& row, const Row& reference, std::size_t count) {
  Table table{.title = fmt::format("{}: the pairs that gain and lose most on {}, against {}",
                                   row.workload, row.transport, reference.transport),
              .lines = {{"", "client", "server", "transactions", "p50 on " + reference.transport,
                         "p50 on " + row.transport, "in all"}},
              .text_columns = 3};
  std::vector<std::pair<double, std::size_t>> changes;
  changes.reserve(row.pairs.size());
  for (std::size_t index = 0; index < row.pairs.size(); ++index) {
    changes.emplace_back(row.pairs[index].sum - reference.pairs[index].sum, index);
  }
  for (const bool gains : {true, false}) {
    const double sign = gains ? -1 : 1;
    std::ranges::sort(changes, std::greater(), [&](auto& each) { return sign * each.first; });
    for (const auto& [change, index] : std::span(changes).first(std::min(count, changes.size()))) {
      if (sign * change <= 0) break;
      const bench::Pair& pair = row.pairs[index];
      table.lines.push_back(
          {gains ? "gains" : "loses", pair.client, pair.server, std::to_string(pair.transactions),
           format_value(reference.pairs[index].p50, row.unit), format_value(pair.p50, row.unit),
           (gains ? "" : "+") + format_value(change, row.unit)});
    }
  }
  return table;
}

}  // namespace

const Row* Answer::winner() const {
  return leaders.size() == 1 && transports.size() > 1 ? leaders[0] : nullptr;
}

std::string Answer::verdict() const {
  std::vector<std::string> names;
  for (const Row* row : leaders) names.push_back(row->transport);
  std::string text = join(names);
  if (transports.size() == 1) text = "nothing to compare";
  if (leaders.size() > 1) {
    text = "no clear winner" + (leaders.size() < transports.size() ? ": " + text : "");
  }
  return faster_peer == nullptr ? text
                                : text + "; the peer " + faster_peer->transport + " is faster";
}

Answers answers_of(const bench::Run& run, const Machine& machine) {
  const std::vector<Group> groups = groups_of(run, machine);
  Answers answers;
  for (const auto& [workload, words] : questions) {
    std::vector<Group> own = groups;
    std::erase_if(own, [&](const Group& group) { return group[0]->workload != workload; });
    own = leading(own);
    for (const Group& group : own) {
      std::string question = words;
      const Row& row = *group[0];
      if (has_payload(row) && row.size != 64) question += ", " + bench::format_size(row.size);
      if (own.size() > 1) question += ", " + describe_placement(row.placement);
      add_answer(answers, question, group);
    }
  }
  if (answers.list.empty()) {
    for (const Group& group : groups) add_answer(answers, describe(*group[0]), group);
  }
  put_reference_first(answers.transports);
  return answers;
}

Table answer_table(const Answers& answers) {
  Table table{.lines = {{""}}, .ends_in_text = true};
  for (const std::string& name : answers.transports) table.lines[0].push_back(name + " ");
  table.lines[0].insert(table.lines[0].end(), {"best's CPU", "winner"});
  for (const Answer& answer : answers.list) {
    auto& line = table.lines.emplace_back(1, answer.question);
    const Row* reference = row_of(answer.transports, answers.transports[0]);
    for (const std::string& name : answers.transports) {
      const Row* row = row_of(answer.transports, name);
      line.push_back(against(row, reference) +
                     (row != nullptr && row == answer.winner() ? "*" : " "));
    }
    const double spent = answer.leaders[0]->cpu.value_or(0);
    const double usual = reference != nullptr ? reference->cpu.value_or(0) : 0;
    line.push_back(spent > 0 && usual > 0 ? format_count(spent / usual, 2) + "×" : "-");
    line.push_back(answer.verdict());
  }
  return table;
}

std::vector<Table> kernel_tables(const bench::Run& run, bool only_answers) {
  std::map<std::string, std::vector<const Machine*>> by_mode;
  for (const Machine& machine : run.machines) by_mode[machine.mode].push_back(&machine);
  std::vector<Table> tables;
  for (const auto& [mode, machines] : by_mode) {
    if (machines.size() > 1) tables.push_back(kernel_table(run, machines, only_answers));
  }
  return tables;
}

std::vector<Table> pair_tables(const Group& group, std::size_t count) {
  std::vector<std::string> transports;
  for (const Row* row : group) {
    if (is_transport(row) && !row->pairs.empty()) transports.push_back(row->transport);
  }
  put_reference_first(transports);
  std::vector<Table> tables;
  for (std::size_t index = 1; index < transports.size(); ++index) {
    const Row& row = *row_of(group, transports[index]);
    const Row& reference = *row_of(group, transports[0]);
    if (row.pairs.size() == reference.pairs.size()) {
      tables.push_back(pair_table(row, reference, count));
    }
  }
  return tables;
}

}  // namespace trihop::report
