#pragma once

#include "link/threads/reactor.hpp"

namespace trihop::link {

/// Our end of a lane, and who has it: one thread, or the reactor while it is parked.
class LaneEnd : public std::enable_shared_from_this<LaneEnd> {
 public:
  using Make = std::function<std::unique_ptr<channel::Lane>(Token)>;
  /// It starts out with the calling thread. The reactor keeps it alive until `retire`.
  static std::shared_ptr<LaneEnd> make(Reactor& reactor, const Make& make_lane) {
    auto end = std::make_shared<LaneEnd>(reactor, make_lane);
    end->keep(nullptr);
    return end;
  }
  LaneEnd(Reactor& reactor, const Make& make_lane)
      : subscription_(reactor), lane_(make_lane(subscription_.token())) {}

  [[nodiscard]] channel::Lane& lane() const { return *lane_; }
  /// Has the reactor keep `owner` alive too.
  void keep(std::shared_ptr<void> owner) {
    subscription_.on_event([end = shared_from_this(), owner = std::move(owner)](Thread& self) {
      end->on_event(self);
    });
  }
  void retire() noexcept { subscription_.end(); }

  /// Runs in the reactor when the lane comes back from `park`, and then has the lane. Whoever
  /// it gives the lane to may replace it, so it must use none of its captures after that.
  std::function<void(Thread&)> on_return;

  /// False if this thread keeps the lane, since something may have come. See `Lane::park`.
  bool park(Thread& self) { return hand_over(self, Custody::parked); }

  /// The same, but the lane comes back to this thread, which is kicked once `is_back`.
  bool park_and_await(Thread& self) {
    awaiter_ = self.shared_from_this();
    back_.store(false, std::memory_order_relaxed);
    return hand_over(self, Custody::awaited);
  }
  [[nodiscard]] bool is_back() const { return back_.load(); }
  /// Has an awaited lane go to `on_return` after all. False if it is on its way to this thread.
  bool stop_awaiting() {
    Custody expected = Custody::awaited;
    return custody_.compare_exchange_strong(expected, Custody::parked);
  }

 private:
  enum class Custody : std::uint8_t { held, stirred, parked, awaited };

  bool hand_over(Thread& self, Custody to) {
    if (!lane_->park(self.waiter())) return false;
    Custody expected = Custody::held;
    if (custody_.compare_exchange_strong(expected, to)) return true;
    custody_.store(Custody::held);
    lane_->unpark(self.waiter());
    return false;
  }

  /// An event for a lane that a thread has only keeps that thread from parking it unseen.
  void on_event(Thread& self) {
    const Custody was = custody_.exchange(Custody::stirred);
    if (was == Custody::held || was == Custody::stirred) return;
    custody_.store(Custody::held, std::memory_order_release);
    lane_->unpark(self.waiter());
    if (was == Custody::parked) return on_return(self);
    const std::shared_ptr<Thread> awaiter = awaiter_.lock();
    back_.store(true);
    if (awaiter) awaiter->kick();
  }

  Reactor::Subscription subscription_;
  std::unique_ptr<channel::Lane> lane_;
  std::atomic<Custody> custody_{Custody::held};
  std::atomic<bool> back_{false};
  std::weak_ptr<Thread> awaiter_;
};

}  // namespace trihop::link
