#pragma once

#include "link/calls/route.hpp"

namespace trihop::link {

/// The lane's next message in answer to `call`, which is its reply or a nested call.
[[gnu::always_inline]] inline Header next_answer(Lane& lane, const Header& call) {
  const Header* next = lane.peek();
  if (next == nullptr) fail_violation("a message that it took back");
  const bool may_nest = (call.flags & flag::timed) == 0;
  if (next->kind == kind::reply ? next->serial != call.serial
                                : next->kind != kind::call || !may_nest) {
    fail_violation("a false reply");
  }
  return *next;
}

/// Waits for what the peer sent on the socket before `message`. False if that did not come.
[[gnu::always_inline]] inline bool await_socket(Connection& from, const Header& message,
                                                os::Instant deadline) {
  const auto caught_up = [&from, count = message.after] { return from.has_read(count); };
  return caught_up() || from.catch_up(message.after) || from.await(deadline, caught_up);
}

/// Where a reply meets a caller that is not waiting on a lane: the reply takes the socket, or the
/// lane is parked. If the caller has given up, this becomes a job, which lets go of the reply.
class Rendezvous final : public Job,
                         public Expected::Reply,
                         public std::enable_shared_from_this<Rendezvous> {
 public:
  Rendezvous(Thread& caller, const Route& route, const Header& call)
      : caller_(caller.shared_from_this()), route_(route), call_(call) {}

  [[nodiscard]] bool arrived() const { return met_.load(); }

  /// The caller gives up, and leaves here its target and its lane, as the call may not have been
  /// read yet. False if the reply came first after all, so that it keeps them.
  bool abandon(Ref target, CallLanes::Taken& lane) {
    target_ = std::move(target);
    lane_ = std::move(lane);
    if (met_.exchange(true)) {
      target_.reset();
      lane = std::move(lane_);
      return false;
    }
    caller_.reset();
    route_.connection.pool.try_to_start();
    return true;
  }

  void resume() noexcept override {
    if (met_.exchange(true)) return route_.connection.pool.push(shared_from_this());
    caller_->kick();
  }

  void run(Thread& self, bool /*worker*/) noexcept override {
    route_.connection.guard([&] {
      Parcel unread;
      if (message) route_.take(*message, unread);
      while (lane_ && lane_->peek() == nullptr) {
        if (lane_->closed()) return;
        if (lane_->park(*self.waiter, shared_from_this())) return self.waiter->flush();
      }
      if (!lane_) return;
      const Header late = next_answer(*lane_, call_);
      if (!await_socket(route_.connection, late, os::Clock::now() + 1s)) {
        fail_violation("a reply ahead of its socket");
      }
      route_.take(self, late, unread);
    });
  }

 private:
  std::shared_ptr<Thread> caller_;
  const Route route_;
  const Header call_;
  std::atomic<bool> met_{false};  // Whoever finds it set has come second, and deals with the reply.
  Ref target_;
  const std::shared_ptr<void> lease_ = route_.connection.lease();
  CallLanes::Taken lane_;
};

}  // namespace trihop::link
