#pragma once

#include <string>
#include <vector>

#include "bench/report/groups.hpp"
#include "bench/report/table.hpp"

/// The conclusions that the terminal and the page both lead with.
namespace trihop::report {

/// Which transport does one job best.
struct Answer {
  std::string question;  ///< Such as "cold start".
  Group transports;      ///< Without floors and peers.
  /// The row with the lowest median, and then those whose rounds overlap with its rounds.
  Group leaders;
  const bench::Row* faster_peer = nullptr;  ///< One whose median is lower still.

  [[nodiscard]] const bench::Row* winner() const;
  /// Such as "shm" or "no clear winner: shm, handoff".
  [[nodiscard]] std::string verdict() const;
};

/// One machine's answers, the service start first.
struct Answers {
  std::vector<Answer> list;
  /// The first is the one that the others are set against: binder, or else socket, or else any.
  std::vector<std::string> transports;
};

/// Answers the standard questions that the run's workloads cover. If they cover none, each
/// workload is a question.
Answers answers_of(const bench::Run& run, const bench::Machine& machine);

/// A line for each question, and a column for each transport.
Table answer_table(const Answers& answers);

/// For each mode in which several kernels ran, their ratios side by side. With `only_answers`,
/// those of the standard questions alone.
std::vector<Table> kernel_tables(const bench::Run& run, bool only_answers);

/// For each transport of a group, the pairs of processes that gain most and lose most against the
/// baseline, at most `count` of each.
std::vector<Table> pair_tables(const Group& group, std::size_t count);

}  // namespace trihop::report
