#pragma once

#include <fcntl.h>

#include <set>

#include "link/objects/stubs.hpp"
#include "os/scarcity.hpp"

namespace trihop::link {

/// Keeps objects alive while they travel from one holder to a third process.
///
/// The holder sends us one end of a new pipe, and the third process the other, along with the
/// objects' names. That process hands its end in when it acquires them. Whichever of them dies
/// first, the pipe hangs up in the end, and the pin is over.
class Pins {
 public:
  using Pinned = std::set<std::shared_ptr<Stub>>;
  explicit Pins(Reactor& reactor) : reactor_(reactor) {}

  /// Without a pipe, or with too many, the stubs are kept for 30 to 60 seconds.
  void add(Pinned stubs, Fd pipe) {
    if (pipe && ::fcntl(pipe.get(), F_GETPIPE_SZ) < 0) fail_violation("a pin that is no pipe");
    const std::scoped_lock lock(mutex_);
    if (pipe && pins_.size() < max_pipes && !os::in_reserve(pipe.get())) {
      const auto pin = reactor_.make<Pin>(*this, std::move(pipe));
      if (attempt([&] { pin->entry.expect(EPOLLHUP | EPOLLONESHOT); })) {
        pin->stubs = std::move(stubs);
        return void(pins_.emplace(pin->token, pin));
      }
    }
    this_period_.merge(stubs);
    timed_ = timed_ || reactor_.after(period, [this] { expire(); });
  }

  void clear() {
    // Throughout, what may own a stub is declared before the lock, and so destroyed after it.
    std::tuple<decltype(pins_), Pinned, Pinned> ended;
    const std::scoped_lock lock(mutex_);
    ended = {std::move(pins_), std::move(this_period_), std::move(last_period_)};
  }

 private:
  static constexpr std::size_t max_pipes = 256;
  static constexpr auto period = 30s;

  struct Pin final : Reactor::Subscriber {
    Pin(Reactor& owner, Pins& pins, Fd end) : Subscriber(owner), all(pins), pipe(std::move(end)) {}
    void on_event(Waiter& /*self*/) noexcept override {
      const std::scoped_lock lock(all.mutex_);
      all.pins_.erase(token);  // The reactor keeps it alive until this returns.
    }
    Pins& all;
    Pinned stubs;
    Fd pipe;
    os::Epoll::Entry entry{reactor.epoll, pipe.get(), token};
  };

  void expire() {
    Pinned ended;
    const std::scoped_lock lock(mutex_);
    ended = std::exchange(last_period_, std::exchange(this_period_, {}));
    timed_ = !last_period_.empty() && reactor_.after(period, [this] { expire(); });
  }

  Reactor& reactor_;
  os::Mutex mutex_;  // Only the reactor's is taken under it.
  std::map<Token, std::shared_ptr<Pin>> pins_;
  Pinned this_period_, last_period_;
  bool timed_ = false;
};

}  // namespace trihop::link
