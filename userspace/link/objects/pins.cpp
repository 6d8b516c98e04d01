#include "link/objects/pins.hpp"

#include <fcntl.h>

#include "os/scarcity.hpp"

namespace trihop::link {
namespace {

constexpr std::size_t max_pipes = 256;
constexpr std::chrono::seconds period{30};

}  // namespace

struct Pins::Pin {
  Pin(Pins& all, std::vector<std::shared_ptr<Stub>> kept, Fd end)
      : count(all.pipes_),
        stubs(std::move(kept)),
        pipe(std::move(end)),
        subscription(all.reactor_),
        entry(all.reactor_.channel().epoll(), pipe.get(), subscription.token()) {
    ++count;
  }
  ~Pin() { --count; }

  std::atomic<std::size_t>& count;
  std::vector<std::shared_ptr<Stub>> stubs;
  Fd pipe;
  Reactor::Subscription subscription;
  os::Epoll::Entry entry;
};

// Throughout, what may own a stub is declared before the lock, and so destroyed after it.

void Pins::add(std::vector<std::shared_ptr<Stub>> stubs, Fd pipe) {
  if (pipe && ::fcntl(pipe.get(), F_GETPIPE_SZ) < 0) throw Violation("a pin that is no pipe");
  if (stubs.empty()) return;
  if (pipe && pipes_ < max_pipes && !os::in_reserve(pipe.get())) {
    const auto pin = std::make_shared<Pin>(*this, std::move(stubs), std::move(pipe));
    pin->subscription.on_event([pin](Thread& /*self*/) { pin->subscription.end(); });
    try {
      return pin->entry.expect(EPOLLHUP | EPOLLONESHOT);
    } catch (const Error&) {
      pin->subscription.end();
      stubs = pin->stubs;
    }
  }
  const std::scoped_lock lock(mutex_);
  const bool idle = this_period_.empty() && last_period_.empty();
  this_period_.insert(stubs.begin(), stubs.end());
  if (idle) reactor_.after(period, [this] { expire(); });
}

void Pins::expire() {
  decltype(last_period_) ended;
  const std::scoped_lock lock(mutex_);
  ended = std::exchange(last_period_, std::exchange(this_period_, {}));
  if (!last_period_.empty()) reactor_.after(period, [this] { expire(); });
}

void Pins::clear() {
  decltype(last_period_) recent;
  decltype(last_period_) old;
  const std::scoped_lock lock(mutex_);
  recent.swap(this_period_);
  old.swap(last_period_);
}

}  // namespace trihop::link
