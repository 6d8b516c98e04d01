#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "lifecycle/steps.hpp"
#include "os/mapping.hpp"
#include "os/time.hpp"

namespace trihop::lifecycle {

/// Where the processes of a system report their steps: shared memory that a child inherits, and
/// that the zygote's program maps from a descriptor. It holds the time at which each step was last
/// taken, and a log of all steps as far as there is room. Apps can read and write it.
class Journal {
 public:
  struct Entry {
    Step step;
    pid_t pid;
    os::Instant time;
    std::string subject;
  };

  /// With room for `capacity` entries in the log. With none, a step costs only a clock reading.
  explicit Journal(std::size_t capacity);
  /// Joins the journal that `file` is the `fd` of, and keeps no descriptor.
  explicit Journal(Fd file);

  [[nodiscard]] int fd() const { return file_.get(); }

  /// Takes no lock, so a process may die at any point of it.
  void record(Step step, std::string_view subject) const;
  /// Calls `record`. This journal must outlive it.
  [[nodiscard]] Observer observer() const;

  /// The start of the clock if the step has not been taken since `forget_times`.
  [[nodiscard]] os::Instant time_of(Step step) const;
  [[nodiscard]] bool taken(Step step) const { return time_of(step) != os::Instant{}; }
  void forget_times() const;
  /// Sleeps through all other steps. False after an incident, or at the deadline.
  [[nodiscard]] bool await(Step step, os::Instant deadline) const;

  /// The log, in the order of time.
  [[nodiscard]] std::vector<Entry> entries() const;
  [[nodiscard]] bool full() const;

 private:
  struct Head;
  struct Slot;
  [[nodiscard]] Head& head() const;
  [[nodiscard]] std::span<Slot> slots() const;

  Fd file_;
  os::Mapping memory_;
};

}  // namespace trihop::lifecycle
