#pragma once

#include <sys/types.h>

#include <atomic>
#include <vector>

#include "os/mutex.hpp"
#include "os/thread.hpp"

namespace trihop::binder {

class Process;

/// The threads that serve calls. The first starts when there is something to serve, and another
/// whenever all are running the program's code. The driver's own requests for threads are not used:
/// it also counts one that has replied and merely lost its CPU as busy.
class Pool {
 public:
  Pool(Process& process, unsigned limit) : process_(process), limit_(limit) {
    if (enabled()) scheduling_ = os::Scheduling::current();
  }

  [[nodiscard]] bool enabled() const noexcept { return limit_ != 0; }
  /// Starts the first thread, unless that has been done.
  void start();
  /// Starts the first thread and its spare, so that the first call has to start none.
  void start_with_spare();
  /// For a device that has closed.
  void join() noexcept;

  /// What one thread of the pool keeps.
  class Member {
   public:
    explicit Member(Pool& pool) : pool_(pool) {}

    /// Brackets the program's code, which may block. `caller` is 0 unless it is a synchronous call.
    void begin_work(pid_t caller) noexcept;
    void end_work() noexcept { pool_.working_.fetch_sub(1, std::memory_order_release); }

    /// A caller on the server's CPU preempts the thread that replies, so its next call finds that
    /// thread not waiting yet and wakes another, at the price of a context switch. A thread that
    /// was woken like this stays out of the driver for a moment.
    [[nodiscard]] bool in_the_way() const noexcept { return in_the_way_; }
    void step_aside() noexcept;

   private:
    Pool& pool_;
    bool in_the_way_ = false;
  };

 private:
  void add();
  void grow() noexcept;

  Process& process_;
  const unsigned limit_;
  os::Scheduling scheduling_;
  os::Mutex mutex_;
  std::vector<os::Thread> threads_;
  std::atomic<unsigned> size_ = 0;
  std::atomic<unsigned> working_ = 0;
  std::atomic<unsigned> aside_ = 0;

  std::atomic<unsigned> run_ = 0;  // Calls in a row from one process, none beside another.
  // These belong to the thread that raises `working_` from zero.
  pid_t last_caller_ = 0;
  const Member* last_member_ = nullptr;
  int last_cpu_ = -1;  // At the last change of thread.
};

}  // namespace trihop::binder
