#pragma once

#include <list>

#include "link/threads/reactor.hpp"
#include "os/thread.hpp"

namespace trihop::link {

/// The workers, which run the user's code. An idle one waits in the reactor, and the last to leave
/// it starts another, up to the limit. With none idle, a thread that waits for a peer stands in.
class Pool {
 public:
  Pool(unsigned limit, Threads& threads, Reactor& reactor);

  /// Has at least `count` workers from now on, if the limit allows.
  void start(unsigned count = 1);
  /// The same, if a thread can be had.
  void try_to_start() noexcept;
  /// The same, for a process that others can call.
  void serve();

  /// While one lives, its thread does nothing but send and `wait_until`, and so can stand in for a
  /// spare worker. A short-lived process may then never need a second one.
  class StandIn {
   public:
    explicit StandIn(Pool& pool) : pool_(&pool) { ++pool.stand_ins_; }
    ~StandIn() { end(); }
    void end() noexcept {
      Pool* pool = std::exchange(pool_, nullptr);
      if (pool == nullptr || --pool->stand_ins_ != 0) return;
      if (pool->size_.load() == 1 && !pool->attended()) pool->add_spare();
    }
    StandIn(const StandIn&) = delete;
    StandIn& operator=(const StandIn&) = delete;

   private:
    Pool* pool_;
  };

  /// Makes sure, from now on, that events are seen to even while all workers are in handlers.
  void keep_watch() noexcept;

  /// From any thread. After `finish`, the job is dropped.
  void push(std::shared_ptr<Job> job);
  /// The same, as the last step of a job. A `worker` will find it by itself.
  void push_last(std::shared_ptr<Job> job, bool worker);
  void push(std::function<void()> task);
  /// Has a job let go of `thing`. Waking a worker costs more than a call, so it may wait for
  /// others.
  void discard(std::shared_ptr<void> thing);
  /// Gives a call to the thread that waits for it, if there is one, and else to a worker.
  void dispatch(Thread& self, const Header& call, std::shared_ptr<Job> job) {
    if ((call.flags & flag::nested) != 0 && threads_.deliver(call.chain, job)) return;
    if (!keep(self, job)) push(std::move(job));
  }

  [[nodiscard]] bool has_workers() const { return size_.load(std::memory_order_relaxed) != 0; }
  /// Whether a worker is idle, and so will see to events.
  [[nodiscard]] bool attended() const { return idle_.load() != 0; }
  /// Whether calls may come that nobody would notice.
  [[nodiscard]] bool neglected() const { return serving_.load() && !attended(); }
  /// Whether no more calls are to be handled.
  [[nodiscard]] bool stopping() const { return stage_.load() != Stage::running; }
  /// Whether calls that are under way are to end too.
  [[nodiscard]] bool ending() const { return stage_.load() >= Stage::ending; }

  /// Waits until `done` holds; whoever makes it so kicks `self`. False if the deadline came first.
  /// While no worker is idle, one such thread watches the reactor and the others sleep.
  bool wait_until(Thread& self, os::Instant deadline, const std::function<bool()>& done);

  /// With a limit of 0: readable when `run_pending` has work.
  int poll_fd();
  void run_pending(Thread& self);

  /// Waits for the workers to leave. Within a job or a call, which means that a handler has called
  /// `exit`, it disturbs no call, waits only for a moment, and returns false.
  bool stop();
  /// Once all connections are dead: runs what is left, which then only lets go of things.
  void finish() noexcept;

 private:
  enum class Stage : std::uint8_t { running, exiting, ending, finished };
  struct OwnLoop {
    os::Event jobs;
    os::Epoll set;
  };

  /// A worker that is looking for a job takes the first that it comes upon, if none is waiting.
  bool keep(const Thread& self, std::shared_ptr<Job>& job) const {
    if (self.found == nullptr || *self.found || has_jobs_.load(std::memory_order_relaxed))
      return false;
    self.found->swap(job);
    return true;
  }
  void add_worker();
  void add_spare() noexcept;
  void enqueue(std::shared_ptr<Job> job);
  void push_discarded();
  bool run_queued(Thread& self);
  void work(Thread& self) noexcept;
  std::shared_ptr<Job> find_job(Thread& self, std::size_t& due);
  std::shared_ptr<Job> take();
  void summon();
  void leave_idle() noexcept;
  void watch(Thread& self, os::Instant deadline, const std::function<bool()>& done);

  const unsigned limit_;
  Threads& threads_;
  Reactor& reactor_;
  const os::Scheduling scheduling_ = os::Scheduling::current();

  // Whoever adds a job then reads `idle_`, and a worker that becomes idle then reads `has_jobs_`.
  // Likewise with `Thread::move_to`. So all of these are sequentially consistent.
  std::atomic<unsigned> idle_{0};
  std::atomic<bool> has_jobs_{false};
  std::atomic<bool> serving_{false};
  std::atomic<bool> watched_{false};
  std::atomic<Stage> stage_{Stage::running};
  std::atomic<unsigned> size_{0};
  std::atomic<unsigned> left_{0};
  std::atomic<unsigned> stand_ins_{0};  // Against `idle_`: one of the two sides starts the spare.
  std::atomic<unsigned> jobs_without_spare_{0};

  std::mutex mutex_;  // No other lock is taken under it.
  JobQueue jobs_;
  std::optional<OwnLoop> own_loop_;
  std::vector<std::shared_ptr<void>> discarded_;

  std::mutex growing_;  // Only the roster's is taken under it.
  std::list<os::Thread> workers_;
  std::optional<os::Thread> watcher_;  // See `keep_watch`.
};

}  // namespace trihop::link
