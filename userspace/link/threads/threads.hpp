#pragma once

#include "core/per_thread.hpp"
#include "link/protocol.hpp"
#include "link/threads/job.hpp"
#include "os/fork_guard.hpp"
#include "os/random.hpp"

namespace trihop::link {

struct Frame;

/// What a runtime keeps for each thread that calls or serves.
class Thread : public std::enable_shared_from_this<Thread> {
 public:
  Thread(std::unique_ptr<Waiter> own, const Reactor& reactor, std::uint64_t seed)
      : waiter(std::move(own)), reactor_(reactor), seed_(seed) {}

  const std::unique_ptr<Waiter> waiter;
  /// The synchronous call that this thread is handling, if any.
  const Frame* frame = nullptr;
  /// Set while a worker looks for work: where to put a job that it finds.
  std::shared_ptr<Job>* found = nullptr;
  /// Set while it waits for news of a connection.
  std::atomic<const void*> awaited{nullptr};

  /// An id that those who saw the earlier ones cannot easily predict.
  Chain new_chain() {
    seed_ += 0x9e3779b97f4a7c15;
    const auto product = static_cast<unsigned __int128>(seed_) * (seed_ ^ 0xd1b54a32d192ed03);
    return (static_cast<Chain>(product >> 64) ^ static_cast<Chain>(product)) | 1;
  }
  /// Tells the calls of one chain apart. Threads start counting at random.
  std::uint32_t new_serial() { return ++serial_; }

  enum Place : std::uint32_t {
    running,
    on_lane,          ///< For as long as it takes.
    on_lane_briefly,  ///< It will look around by itself soon.
    asleep,
    watching,  ///< See `Pool::wait_until`.
  };
  /// Says where the thread is about to wait. Only then does it check what it waits for, while
  /// whoever changes that calls `kick` afterwards. Both are sequentially consistent, so one of the
  /// two sees the other.
  void move_to(Place place) { place_.store(place); }
  void resume() { place_.store(running, std::memory_order_relaxed); }
  /// After `move_to(asleep)`.
  void sleep(os::Instant deadline) { os::futex_wait(place_, asleep, os::Scope::process, deadline); }
  /// From any thread: ends the wait.
  void kick() noexcept {
    std::uint32_t place = place_.load();
    // A failed exchange means that it has woken since, and will check again before it waits.
    if (place == asleep && place_.compare_exchange_strong(place, running)) {
      os::futex_wake(place_, os::Scope::process);
    }
    if (place == watching) reactor_.interrupt();
    if (place == on_lane || place == on_lane_briefly) waiter->kick();
  }

  /// From now on, calls nested in `chain` come to this thread as mail. Returns the chain before.
  Chain enter(Chain chain) {
    const Chain outer = chain_.load(std::memory_order_relaxed);
    chain_.store(chain, std::memory_order_release);  // Published by sending the call.
    return outer;
  }
  /// Sequentially consistent, against `Threads::deliver`: either that sees the thread leave, or
  /// `has_mail` after this sees the mail.
  void leave(Chain outer) { chain_.store(outer); }
  [[nodiscard]] bool has_mail() const { return has_mail_.load(); }

  /// Lends a request and a reply that keep their memory from call to call.
  struct Parcels {
    explicit Parcels(Thread& self) : thread(self), both(self.next_pair()) {}
    Parcels(const Parcels&) = delete;
    ~Parcels() {
      request.clear();
      reply.clear();
      --thread.depth_;
    }

    Thread& thread;
    std::array<Parcel, 2>& both;
    Parcel& request = both[0];
    Parcel& reply = both[1];
  };

 private:
  friend class Threads;

  [[gnu::noinline]] void add_pair() { pairs_.push_back(std::make_unique<std::array<Parcel, 2>>()); }
  std::array<Parcel, 2>& next_pair() {
    if (depth_ == pairs_.size()) add_pair();
    return *pairs_[depth_++];
  }

  const Reactor& reactor_;
  std::uint64_t seed_;
  std::uint32_t serial_ = static_cast<std::uint32_t>(new_chain() >> 32);
  os::Futex place_{running};
  std::atomic<Chain> chain_{0};
  std::atomic<bool> has_mail_{false};
  JobQueue mail_;  // Guarded by the lock of `Threads`.
  std::size_t depth_ = 0;
  std::vector<std::unique_ptr<std::array<Parcel, 2>>> pairs_;
};

/// The threads that use one runtime. A state goes when its thread or the runtime ends.
class Threads : public std::enable_shared_from_this<Threads> {
 public:
  explicit Threads(Channel& channel) : channel_(channel) {}

  const os::ForkGuard fork_guard;
  os::Secrets secrets;

  /// A state for a thread that may be yet to start, and must `adopt` it.
  std::shared_ptr<Thread> make() {
    auto made = std::make_shared<Thread>(channel_.make_waiter(), channel_.reactor, secrets.next());
    std::shared_ptr<Thread> handle(made.get(), [weak = weak_from_this()](const Thread* gone) {
      const std::shared_ptr<Threads> threads = weak.lock();
      // A child's parent still uses the waiter, and one of its threads may have held the lock.
      if (!threads || threads->fork_guard.forked()) return;
      const std::scoped_lock lock(threads->mutex_);
      std::erase_if(threads->all_, [&](const auto& each) { return each.get() == gone; });
    });
    const std::scoped_lock lock(mutex_);
    all_.push_back(std::move(made));
    return handle;
  }
  Thread& adopt(std::shared_ptr<Thread> self) { return states_.adopt(std::move(self)); }

  /// The calling thread's state, or null.
  [[nodiscard]] Thread* find() const { return states_.find(); }
  /// The same, which is made if need be.
  [[gnu::always_inline]] Thread& current() {
    Thread* self = find();
    return self != nullptr ? *self : adopt_new();
  }

  /// Gives `call` to the thread that waits in `chain`. False if there is none.
  bool deliver(Chain chain, const std::shared_ptr<Job>& call) {
    const std::scoped_lock lock(mutex_);
    for (const auto& thread : all_) {
      if (chain == 0 || thread->chain_.load() != chain) continue;
      thread->has_mail_.store(true);
      if (thread->chain_.load() != chain) continue;  // See `Thread::leave`.
      thread->mail_.push(call);
      thread->kick();
      return true;
    }
    return false;
  }
  std::shared_ptr<Job> take_mail(Thread& self) {
    const std::scoped_lock lock(mutex_);
    self.has_mail_.store(self.mail_.size() > 1);
    return self.mail_.pop();
  }

  void kick_if(const auto& chosen) {
    const std::scoped_lock lock(mutex_);
    for (const auto& thread : all_) {
      if (chosen(*thread)) thread->kick();
    }
  }
  void kick_all() {
    kick_if([](const Thread& /*each*/) { return true; });
  }
  /// Kicks one thread that is `asleep` and, if asked, all that are `on_lane`.
  void kick_for_watching(bool lanes_too) {
    bool found = false;
    kick_if([&](const Thread& each) {
      const std::uint32_t place = each.place_.load();
      return place == Thread::asleep ? !std::exchange(found, true)
                                     : lanes_too && place == Thread::on_lane;
    });
  }

  enum class Who : bool { others, this_one };
  /// This thread can be in one when a nested handler has called `exit`.
  bool in_call(Who who) {
    const std::scoped_lock lock(mutex_);
    return std::ranges::any_of(all_, [&](const auto& each) {
      return Who{each.get() == find()} == who && (each->chain_.load() != 0 || !each->mail_.empty());
    });
  }

 private:
  [[gnu::noinline]] Thread& adopt_new() { return adopt(make()); }

  Channel& channel_;
  os::Mutex mutex_;  // No other lock is taken under it.
  std::vector<std::shared_ptr<Thread>> all_;
  PerThread<Thread> states_;
};

}  // namespace trihop::link
