#pragma once

#include <mutex>
#include <thread>
#include <vector>

#include "core/per_thread.hpp"
#include "link/protocol.hpp"
#include "link/threads/job.hpp"
#include "os/fork_guard.hpp"
#include "os/futex.hpp"
#include "os/poll.hpp"
#include "os/random.hpp"

namespace trihop::link {

struct Frame;

/// The threads that use one runtime. It outlives both the runtime and the threads.
struct Roster {
  os::ForkGuard fork_guard;
  const os::Event* watchers_kick = nullptr;
  std::mutex mutex;  // Also guards each thread's mail. No other lock is taken under it.
  std::vector<Thread*> threads;
};

/// What a runtime keeps for each thread that calls or serves.
class Thread : public std::enable_shared_from_this<Thread> {
 public:
  Thread(std::shared_ptr<Roster> roster, std::unique_ptr<channel::Waiter> waiter,
         std::uint64_t seed);
  ~Thread();
  Thread(const Thread&) = delete;
  Thread& operator=(const Thread&) = delete;

  channel::Waiter& waiter() { return *waiter_; }

  /// The synchronous call that this thread is handling, if any.
  const Frame* frame = nullptr;
  /// Set while a worker looks for work: where to put a job that it finds.
  std::shared_ptr<Job>* found = nullptr;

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
  void kick() noexcept;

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
  std::shared_ptr<Job> take_mail();

  /// Lends a request and a reply that keep their memory from call to call.
  class Parcels {
   public:
    explicit Parcels(Thread& thread) : thread_(thread), pair_(thread.next_pair()) {}
    ~Parcels() {
      pair_.first.clear();
      pair_.second.clear();
      --thread_.depth_;
    }
    Parcels(const Parcels&) = delete;
    Parcels& operator=(const Parcels&) = delete;

    [[nodiscard]] Parcel& request() const { return pair_.first; }
    [[nodiscard]] Parcel& reply() const { return pair_.second; }

   private:
    Thread& thread_;
    std::pair<Parcel, Parcel>& pair_;
  };

 private:
  friend class Threads;

  std::pair<Parcel, Parcel>& next_pair() {
    if (depth_ == pairs_.size()) add_pair();
    return *pairs_[depth_++];
  }
  void add_pair();

  std::unique_ptr<channel::Waiter> waiter_;
  std::uint64_t seed_;
  std::uint32_t serial_;
  os::Futex place_{running};
  std::atomic<Chain> chain_{0};
  std::atomic<bool> has_mail_{false};
  std::size_t depth_ = 0;
  std::vector<std::unique_ptr<std::pair<Parcel, Parcel>>> pairs_;
  JobQueue mail_;
  std::thread::id id_ = std::this_thread::get_id();
  std::shared_ptr<Roster> roster_;
};

class Threads {
 public:
  Threads(channel::Channel& channel, os::Secrets& secrets);
  ~Threads();
  Threads(const Threads&) = delete;
  Threads& operator=(const Threads&) = delete;

  [[nodiscard]] const os::ForkGuard& fork_guard() const { return roster_->fork_guard; }
  /// What `Thread::kick` sets for a thread that is `watching`.
  [[nodiscard]] const os::Event& watchers_kick() const { return watchers_kick_; }

  /// A state for a thread that is yet to start, and must `adopt` it.
  std::shared_ptr<Thread> make();
  void adopt(const std::shared_ptr<Thread>& self);

  /// Null if the calling thread has no state.
  [[nodiscard]] Thread* current() const { return states_.find(); }
  /// Calls `use` with the calling thread's state.
  template <class Use>
  void with_current(Use use) {
    Thread* self = current();
    std::shared_ptr<Thread> made;
    if (self == nullptr) [[unlikely]] {
      adopt(made = make());
      self = made.get();
    }
    use(*self);
  }

  /// Gives `call` to the thread that waits in `chain`. False if there is none.
  bool deliver(Chain chain, const std::shared_ptr<Job>& call);

  void kick_all();
  /// Kicks one thread that is `asleep` and, if asked, all that are `on_lane`.
  void kick_for_watching(bool lanes_too);
  /// Whether a thread other than this one is in a call.
  [[nodiscard]] bool others_in_calls() const;
  /// Whether this one is, as when a nested handler has called `exit`.
  [[nodiscard]] bool this_in_call() const;

 private:
  [[nodiscard]] bool in_call(bool this_one) const;

  channel::Channel& channel_;
  os::Secrets& secrets_;
  os::Event watchers_kick_;
  std::shared_ptr<Roster> roster_ = std::make_shared<Roster>();
  PerThread<Thread> states_;
};

}  // namespace trihop::link
