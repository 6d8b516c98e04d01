#pragma once

#include <list>

#include "link/threads/threads.hpp"
#include "os/thread.hpp"

namespace trihop::link {

/// The workers, which run the user's code. An idle one waits in the reactor, and the last to leave
/// it starts another, up to the limit. With none idle, a thread that waits for a peer stands in.
class Pool {
 public:
  Pool(unsigned limit, Threads& all, Channel& events)
      : threads(all), channel(events), limit_(limit) {}

  Threads& threads;
  Channel& channel;

  [[nodiscard]] bool has_workers() const { return size_.load(std::memory_order_relaxed) != 0; }
  /// Whether a worker is idle, and so will see to events.
  [[nodiscard]] bool attended() const { return idle_.load() != 0; }
  /// Counts the jobs that have had to wait for a worker.
  [[nodiscard]] unsigned ever_queued() const {
    return ever_queued_.load(std::memory_order_relaxed);
  }
  /// Whether calls may come that nobody would notice.
  [[nodiscard]] bool neglected() const { return serving_.load() && !attended(); }
  /// Whether no more calls are to be handled.
  [[nodiscard]] bool stopping() const { return stage_.load() != Stage::running; }
  /// Whether calls that are under way are to end too.
  [[nodiscard]] bool ending() const { return stage_.load() >= Stage::ending; }

  /// Has at least `count` workers from now on, if the limit allows.
  void start(unsigned count = 1) {
    if (size_.load(std::memory_order_relaxed) >= std::min(count, limit_)) return;
    const std::scoped_lock lock(growing_);
    while (size_.load() < std::min(count, limit_) && !stopping()) add_worker();
  }
  /// The same, if a thread can be had. False if there is no worker.
  bool try_to_start() noexcept {
    return attempt([&] { start(); }) && has_workers();
  }
  /// The same, for a process that others can call.
  void serve() {
    start();
    if (!serving_.exchange(true) && !attended()) threads.kick_for_watching(true);
  }

  /// Until it is reset, this thread does nothing but send and `wait_until`, and so can stand in for
  /// a spare worker. A short-lived process may then never need a second one.
  auto stand_in() {
    const auto end = [](Pool* pool) {
      if (--pool->stand_ins_ == 0 && pool->size_ == 1 && !pool->attended()) pool->add_spare();
    };
    ++stand_ins_;
    return std::unique_ptr<Pool, decltype(end)>(this, end);
  }

  /// Makes sure, from now on, that events are seen to even while all workers are in handlers.
  void keep_watch() noexcept {
    const std::scoped_lock lock(growing_);
    if (stopping() || watcher_ || limit_ == 0) return;
    attempt([&] {
      watcher_ = os::Thread("trihop-watcher", &scheduling_, [this, state = threads.make()] {
        wait_until(threads.adopt(state), os::never, [&] { return stopping(); });
      });
    });
  }

  /// From any thread. After `finish`, the job is dropped.
  [[gnu::always_inline]] void push(std::shared_ptr<Job> job) {
    const Thread* self = threads.find();
    const bool looking = self != nullptr && self->found != nullptr;
    // A worker that is looking for a job takes the first that it comes upon, if none is waiting.
    if (looking && !*self->found && !has_jobs_.load()) return self->found->swap(job);
    push_last(std::move(job), looking);
  }
  /// The same, as the last step before a `worker` chooses its next job.
  void push_last(std::shared_ptr<Job> job, bool worker) {
    std::unique_lock lock(mutex_);
    if (stage_ == Stage::finished) return;  // A parameter outlives the lock.
    jobs_.push(std::move(job));
    ever_queued_.store(ever_queued() + 1, std::memory_order_relaxed);
    if (!has_jobs_.exchange(true) && own_loop_) own_loop_->jobs.set();
    lock.unlock();
    if (!worker) summon();
  }
  void push_task(std::function<void()> task) { push(std::make_shared<Task>(std::move(task))); }
  /// Gives a call to the thread that waits for it, if there is one, and else to a worker.
  [[gnu::always_inline]] void dispatch(const Header& call, std::shared_ptr<Job> job) {
    if ((call.flags & flag::nested) == 0 || !threads.deliver(call.chain, job)) push(std::move(job));
  }

  /// Has a job let go of `thing`. Waking a worker costs more than a call, so it may wait for more.
  void discard(std::shared_ptr<void> thing) {
    std::unique_lock lock(mutex_);
    discarded_.push_back(std::move(thing));
    const std::size_t count = discarded_.size();
    lock.unlock();
    const Thread* self = threads.find();
    const bool can_wait = (self == nullptr || self->found == nullptr) && has_workers() &&
                          !stopping() && count < most_discarded;
    if (can_wait && (count > 1 || channel.reactor.after(2ms, [this] { push_discarded(); }))) return;
    push_discarded();
  }

  /// Waits until `done` holds; whoever makes it so kicks `self`. False if the deadline came first.
  /// While no worker is idle, one such thread watches the reactor and the others sleep.
  bool wait_until(Thread& self, os::Instant deadline, const std::function<bool()>& done) {
    self.waiter->flush();
    bool in_time = true;
    for (self.move_to(Thread::asleep); !done(); self.move_to(Thread::asleep)) {
      in_time = !os::passed(deadline);
      if (!in_time) break;
      if (attended() || watched_.exchange(true)) {
        self.sleep(deadline);
      } else {
        watch(self, deadline, done);
      }
    }
    self.move_to(Thread::running);
    // This thread may have been the watcher, or have been kicked to become it.
    if (!attended() && !watched_.load()) threads.kick_for_watching(false);
    return in_time;
  }

  /// With a limit of 0: readable when `run_pending` has work.
  int poll_fd() {
    if (limit_ != 0) {
      throw Error(Status::illegal_state, "to serve from your own loop, set max_threads to 0");
    }
    const std::scoped_lock lock(mutex_);
    if (own_loop_) return own_loop_->set.fd();
    OwnLoop made;
    made.set.add(made.jobs.fd(), EPOLLIN, 0);
    for (const int fd : channel.ready_fds()) made.set.add(fd, EPOLLIN, 0);
    if (!jobs_.empty()) made.jobs.set();
    return own_loop_.emplace(std::move(made)).set.fd();
  }
  void run_pending() {
    if (!stopping()) run_queued(threads.current());
    summon();
  }

  /// Waits for the workers to leave. Within a job or a call, which means that a handler has called
  /// `exit`, it disturbs no call, waits only for a moment, and returns false.
  bool stop() {
    std::unique_lock lock(growing_);
    const bool on_worker = std::ranges::any_of(workers_, &os::Thread::is_current);
    const bool exiting = on_worker || threads.in_call(Threads::Who::this_one);
    stage_.store(exiting ? Stage::exiting : Stage::ending);
    lock.unlock();
    summon();  // Each worker that leaves summons the next.
    threads.kick_all();
    workers_.push_back(std::move(watcher_));
    if (!exiting) workers_.clear();
    for (const os::Thread& worker : workers_) worker.detach();
    const os::Instant limit = os::Clock::now() + 1s;
    while (left_ + on_worker < size_ && !os::passed(limit)) std::this_thread::sleep_for(1ms);
    return !exiting;
  }

  /// Once all connections are dead: runs what is left, which then only lets go of things.
  void finish() noexcept {
    attempt([&] {
      push_discarded();
      while (run_queued(threads.current())) continue;
    });
    stage_.store(Stage::finished);  // `take` has the lock after whoever has not seen this.
    while (take()) continue;
  }

 private:
  enum class Stage : std::uint8_t { running, exiting, ending, finished };
  struct OwnLoop {
    os::Event jobs;
    os::Epoll set;
  };
  struct Task final : Job {
    explicit Task(std::function<void()> what) : action(std::move(what)) {}
    void run(Thread& /*self*/, bool /*worker*/) noexcept override {
      const ClearedIdentity nobody_called;
      std::exchange(action, nullptr)();
    }
    std::function<void()> action;
  };
  static constexpr std::size_t most_discarded = 256;
  /// Waking a stand-in this often costs about what a thread does.
  static constexpr unsigned most_jobs_without_spare = 6;
  /// After a wait has failed: the kernel is short of memory, which passes.
  static constexpr auto shortage_pause = 10ms;

  /// Under `growing_`. The worker counts as idle from the start, and has all that it needs to wait.
  void add_worker() {
    const auto body = [this, state = threads.make()] { work(threads.adopt(state)); };
    ++size_;  // Before it runs, or it could take itself for the only worker and start no spare.
    ++idle_;
    try {
      workers_.emplace_back("trihop-worker", &scheduling_, body);
    } catch (...) {
      --size_;
      if (--idle_ == 0) threads.kick_for_watching(true);
      throw;
    }
  }

  /// Failing that, it has a waiting thread watch.
  void add_spare() noexcept {
    if (size_.load(std::memory_order_relaxed) < limit_) {
      const std::scoped_lock lock(growing_);
      if (attended() || (size_ < limit_ && !stopping() && attempt([&] { add_worker(); }))) return;
    }
    threads.kick_for_watching(true);
  }

  void summon() {
    if (!has_jobs_.load() && !stopping()) return;
    if (attended()) return channel.reactor.interrupt();
    if (size_.load() == 1 && limit_ > 1) add_spare();  // A stand-in cannot run the job.
  }

  [[gnu::always_inline]] void leave_idle(Thread& self) noexcept {
    self.waiter->flush();
    if (--idle_ != 0) return summon();
    const bool stand_in_will_do = size_ == 1 && stand_ins_ != 0 && !has_jobs_ &&
                                  ++jobs_without_spare_ <= most_jobs_without_spare;
    if (stand_in_will_do) return threads.kick_for_watching(true);
    add_spare();
  }

  void work(Thread& self) noexcept {
    // `due` counts down the jobs that were queued when this worker last saw to events. Without it,
    // a job that keeps coming back could shut out all newcomers.
    for (std::size_t due = 0; !stopping();) {
      std::shared_ptr<Job> job;
      if (const bool queued = has_jobs_.load(); !queued || due == 0) {
        self.found = &job;
        const auto look = [&] {
          if (!queued) return channel.wait(*self.waiter);
          channel.poll(*self.waiter);
        };
        if (!attempt(look)) std::this_thread::sleep_for(shortage_pause);
        self.found = nullptr;
        due = job ? 0 : queue_length();
      }
      if (due != 0) {
        --due;
        job = take();
      }
      if (!job) continue;
      leave_idle(self);
      job->run(self, true);
      job.reset();  // It may own the user's objects.
      ++idle_;
    }
    leave_idle(self);
    ++left_;
  }

  void watch(Thread& self, os::Instant deadline, const std::function<bool()>& done) {
    const bool watched = attempt([&] {
      std::vector<pollfd> fds{{channel.reactor.interruption(), POLLIN, 0}};
      for (const int fd : channel.ready_fds()) fds.push_back({fd, POLLIN, 0});
      self.move_to(Thread::watching);
      if (!done()) os::poll_until(fds, deadline);
      self.resume();
      if (fds[0].revents != 0) channel.reactor.acknowledge();
      if (!attended()) channel.poll(*self.waiter);
      self.waiter->flush();
    });
    if (!watched) std::this_thread::sleep_for(shortage_pause);
    watched_.store(false);
    summon();  // In case this thread took what was meant to wake a worker.
  }

  std::size_t queue_length() {
    const std::scoped_lock lock(mutex_);
    return jobs_.size();
  }

  std::shared_ptr<Job> take() {
    const std::scoped_lock lock(mutex_);
    if (jobs_.size() <= 1 && has_jobs_.exchange(false) && own_loop_) own_loop_->jobs.reset();
    return jobs_.pop();
  }

  /// Not the jobs that come meanwhile, or a flood would keep us. False if there was nothing to do.
  bool run_queued(Thread& self) {
    const bool stirred = channel.poll(*self.waiter);
    self.waiter->flush();
    const std::size_t count = queue_length();
    for (std::size_t left = count; left != 0; --left) {
      if (const std::shared_ptr<Job> job = take()) job->run(self, false);
    }
    return stirred || count != 0;
  }

  void push_discarded() {
    std::unique_lock lock(mutex_);
    auto things = std::exchange(discarded_, {});
    lock.unlock();
    if (!things.empty()) push_task([things = std::move(things)] {});
  }

  const unsigned limit_;
  const os::Scheduling scheduling_ = os::Scheduling::current();

  // Whoever adds a job then reads `idle_`, and a worker that becomes idle then reads `has_jobs_`.
  // Likewise with `Thread::move_to`. So all of these are sequentially consistent.
  std::atomic<unsigned> size_{0}, idle_{0}, left_{0};
  std::atomic<bool> has_jobs_{false}, serving_{false}, watched_{false};
  std::atomic<Stage> stage_{Stage::running};
  std::atomic<unsigned> stand_ins_{0};  // Against `idle_`: one of the two sides starts the spare.
  std::atomic<unsigned> jobs_without_spare_{0}, ever_queued_{0};

  os::Mutex mutex_;  // No other lock is taken under it.
  JobQueue jobs_;
  std::optional<OwnLoop> own_loop_;
  std::vector<std::shared_ptr<void>> discarded_;

  os::Mutex growing_;  // Only that of `Threads` is taken under it.
  std::list<os::Thread> workers_;
  os::Thread watcher_;  // See `keep_watch`.
};

}  // namespace trihop::link
