#include "link/threads/pool.hpp"

#include <algorithm>

namespace trihop::link {
namespace {

using namespace std::chrono_literals;

constexpr auto discard_delay = 2ms;
constexpr std::size_t most_discarded = 256;
/// Waking a stand-in this often costs about what a thread does.
constexpr unsigned most_jobs_without_spare = 6;

class Task final : public Job {
 public:
  explicit Task(std::function<void()> action) : action_(std::move(action)) {}
  void run(Thread& /*self*/, bool /*worker*/) noexcept override {
    const ClearedIdentity nobody_called;
    std::exchange(action_, nullptr)();
  }

 private:
  std::function<void()> action_;
};

}  // namespace

Pool::Pool(unsigned limit, Threads& threads, Reactor& reactor)
    : limit_(limit), threads_(threads), reactor_(reactor) {}

void Pool::start(unsigned count) {
  count = std::min(count, limit_);
  if (size_.load(std::memory_order_relaxed) >= count) return;
  const std::scoped_lock lock(growing_);
  while (size_.load() < count && !stopping()) add_worker();
}

void Pool::try_to_start() noexcept {
  try {
    start();
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the work waits for a caller.
  }
}

void Pool::serve() {
  start();
  if (!serving_.exchange(true) && !attended()) threads_.kick_for_watching(true);
}

void Pool::keep_watch() noexcept {
  try {
    const std::scoped_lock lock(growing_);
    if (watcher_ || limit_ == 0 || stopping()) return;
    watcher_.emplace("trihop-watcher", &scheduling_, [this, state = threads_.make()] {
      threads_.adopt(state);
      wait_until(*state, os::never, [&] { return stopping(); });
    });
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): events wait for a worker.
  }
}

/// Under `growing_`. The worker counts as idle from the start, and has all that it needs to wait.
void Pool::add_worker() {
  std::shared_ptr<Thread> state = threads_.make();
  ++size_;  // Before it runs, or it could take itself for the only worker and start no spare.
  ++idle_;
  try {
    workers_.emplace_back("trihop-worker", &scheduling_, [this, state = std::move(state)] {
      threads_.adopt(state);
      work(*state);
    });
  } catch (...) {
    --size_;
    if (--idle_ == 0) threads_.kick_for_watching(true);
    throw;
  }
}

void Pool::push(std::function<void()> task) { push(std::make_shared<Task>(std::move(task))); }

void Pool::discard(std::shared_ptr<void> thing) {
  std::unique_lock lock(mutex_);
  discarded_.push_back(std::move(thing));
  const std::size_t count = discarded_.size();
  lock.unlock();
  const Thread* self = threads_.current();
  const bool idle_worker = self != nullptr && self->found != nullptr;
  try {
    if (!idle_worker && has_workers() && !stopping() && count < most_discarded) {
      if (count == 1) reactor_.after(discard_delay, [this] { push_discarded(); });
      return;
    }
  } catch (const Error&) {  // NOLINT(bugprone-empty-catch): without a timer, it goes now.
  }
  push_discarded();
}

void Pool::push_discarded() {
  std::unique_lock lock(mutex_);
  auto things = std::exchange(discarded_, {});
  lock.unlock();
  if (!things.empty()) push([things = std::move(things)] {});
}

void Pool::push(std::shared_ptr<Job> job) {
  const Thread* self = threads_.current();
  if (self != nullptr && keep(*self, job)) return;
  enqueue(std::move(job));
  if (self == nullptr || self->found == nullptr)
    summon();  // A worker does that once it has chosen its own job.
}

void Pool::push_last(std::shared_ptr<Job> job, bool worker) {
  enqueue(std::move(job));
  if (!worker) summon();
}

void Pool::enqueue(std::shared_ptr<Job> job) {
  const std::scoped_lock lock(mutex_);
  if (stage_ == Stage::finished) return;  // A parameter outlives the lock.
  jobs_.push(std::move(job));
  if (!has_jobs_.exchange(true) && own_loop_) own_loop_->jobs.set();
}

void Pool::summon() {
  if (!has_jobs_.load() && !stopping()) return;
  if (attended()) return reactor_.channel().interrupt();
  if (size_.load() == 1 && limit_ > 1) add_spare();  // A stand-in cannot run the job.
}

std::shared_ptr<Job> Pool::take() {
  const std::scoped_lock lock(mutex_);
  std::shared_ptr<Job> job = jobs_.pop();
  if (jobs_.empty() && has_jobs_.exchange(false) && own_loop_) own_loop_->jobs.reset();
  return job;
}

/// `due` counts down the jobs that were queued when this worker last saw to events. Without it, a
/// job that keeps coming back could shut out all newcomers.
[[gnu::always_inline]] inline std::shared_ptr<Job> Pool::find_job(Thread& self, std::size_t& due) {
  std::shared_ptr<Job> job;
  const bool queued = has_jobs_.load();
  if (!queued || due == 0) {
    self.found = &job;
    try {
      queued ? static_cast<void>(reactor_.poll(self)) : reactor_.wait(self);
    } catch (const std::exception&) {
      std::this_thread::sleep_for(10ms);  // The kernel is short of memory, which passes.
    }
    self.found = nullptr;
    if (job || !has_jobs_.load()) return job;
    const std::scoped_lock lock(mutex_);
    due = jobs_.size() + 1;
  }
  --due;
  return take();
}

void Pool::leave_idle() noexcept {
  if (--idle_ != 0) return summon();
  if (size_.load() == 1 && stand_ins_.load() != 0 && !has_jobs_.load() &&
      ++jobs_without_spare_ <= most_jobs_without_spare) {
    return threads_.kick_for_watching(true);
  }
  add_spare();
}

/// Failing that, it has a waiting thread watch.
void Pool::add_spare() noexcept {
  if (size_.load(std::memory_order_relaxed) < limit_) {
    try {
      const std::scoped_lock lock(growing_);
      if (attended()) return;
      if (size_.load() < limit_ && !stopping()) return add_worker();
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the next job tries again.
    }
  }
  threads_.kick_for_watching(true);
}

void Pool::work(Thread& self) noexcept {
  for (std::size_t due = 0; !stopping();) {
    std::shared_ptr<Job> job = find_job(self, due);
    if (!job) continue;
    self.waiter().flush();
    leave_idle();
    std::exchange(job, nullptr)->run(self, true);
    ++idle_;
  }
  self.waiter().flush();
  leave_idle();
  ++left_;
}

bool Pool::wait_until(Thread& self, os::Instant deadline, const std::function<bool()>& done) {
  self.waiter().flush();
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
  if (!attended() && !watched_.load()) threads_.kick_for_watching(false);
  return in_time;
}

void Pool::watch(Thread& self, os::Instant deadline, const std::function<bool()>& done) {
  try {
    std::vector<pollfd> fds{{threads_.watchers_kick().fd(), POLLIN, 0}};
    for (const int fd : reactor_.channel().ready_fds()) fds.push_back({fd, POLLIN, 0});
    self.move_to(Thread::watching);
    if (!done()) os::poll_until(fds, deadline);
    self.resume();
    if (fds[0].revents != 0) threads_.watchers_kick().reset();
    if (!attended()) reactor_.poll(self);
    self.waiter().flush();
  } catch (const std::exception&) {
    std::this_thread::sleep_for(10ms);  // As in `find_job`.
  }
  watched_.store(false);
  summon();  // In case this thread took what was meant to wake a worker.
}

int Pool::poll_fd() {
  if (limit_ != 0) {
    throw Error(Status::illegal_state, "to serve from your own loop, set max_threads to 0");
  }
  const std::scoped_lock lock(mutex_);
  if (!own_loop_) {
    OwnLoop made;
    made.set.add(made.jobs.fd(), EPOLLIN, 0);
    for (const int fd : reactor_.channel().ready_fds()) made.set.add(fd, EPOLLIN, 0);
    if (!jobs_.empty()) made.jobs.set();
    own_loop_ = std::move(made);
  }
  return own_loop_->set.fd();
}

void Pool::run_pending(Thread& self) {
  if (!stopping()) run_queued(self);
  summon();
}

/// False if there was nothing to do.
bool Pool::run_queued(Thread& self) {
  const bool stirred = reactor_.poll(self);
  self.waiter().flush();
  std::unique_lock lock(mutex_);
  const std::size_t count =
      jobs_.size();  // Not those that come meanwhile, or a flood would keep us.
  lock.unlock();
  for (std::size_t left = count; left != 0; --left) {
    if (const std::shared_ptr<Job> job = take()) job->run(self, false);
  }
  return stirred || count != 0;
}

bool Pool::stop() {
  std::unique_lock lock(growing_);
  const bool on_worker = std::ranges::any_of(workers_, &os::Thread::is_current);
  const bool exiting = on_worker || threads_.this_in_call();
  stage_.store(exiting ? Stage::exiting : Stage::ending);
  lock.unlock();
  summon();  // Each worker that leaves summons the next.
  threads_.kick_all();
  if (!exiting) {
    workers_.clear();
    watcher_.reset();
    return true;
  }
  for (const os::Thread& worker : workers_) worker.detach();
  if (watcher_) watcher_->detach();
  const os::Instant limit = os::Clock::now() + 1s;
  while (left_ + (on_worker ? 1 : 0) < size_ && !os::passed(limit))
    std::this_thread::sleep_for(1ms);
  return false;
}

void Pool::finish() noexcept {
  try {
    push_discarded();
    threads_.with_current([&](Thread& self) {
      while (run_queued(self)) {
      }
    });
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the rest are dropped.
  }
  {
    const std::scoped_lock lock(mutex_);
    stage_.store(Stage::finished);
  }
  while (take()) {
  }
}

}  // namespace trihop::link
