#pragma once

#include <deque>
#include <functional>

#include "os/futex.hpp"
#include "os/mutex.hpp"

namespace trihop::lifecycle {

/// A queue of tasks that any thread adds to, and one thread runs in order.
class Looper {
 public:
  using Task = std::function<void()>;

  void post(Task task);
  /// Runs the next task, waiting for one if need be. False if the deadline came first.
  bool run_one(os::Instant deadline = os::never);

 private:
  os::Mutex mutex_;
  std::deque<Task> tasks_;
  os::Futex asleep_{0};  // Changed only under the mutex.
};

}  // namespace trihop::lifecycle
