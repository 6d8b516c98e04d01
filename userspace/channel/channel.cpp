#include "channel/channel.hpp"

#include <sys/eventfd.h>

#include <array>

#include "channel/memory/stream.hpp"
#include "os/syscall.hpp"

namespace trihop::channel {

Channel::Channel()
    : interruption_(os::check(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "cannot make an eventfd")) {
  epoll_.add(interruption_.get(), EPOLLIN | EPOLLET, 0);  // Each write is an edge: nobody reads.
}

std::unique_ptr<Stream> Channel::open_stream(std::vector<Fd>& /*for_peer*/) { return nullptr; }

// NOLINTNEXTLINE(performance-unnecessary-value-param): other channels keep them.
std::unique_ptr<Stream> Channel::accept_stream(Token /*token*/, std::vector<Fd> /*fds*/) {
  throw Violation("a stream on a channel that has none");
}

void Channel::wait(Waiter& /*self*/, Sink& sink) { report(sink, os::never); }

void Channel::poll(Waiter& /*self*/, Sink& sink) { report(sink, os::at_once); }

void Channel::interrupt() const noexcept { ::eventfd_write(interruption_.get(), 1); }

void Channel::report_soon(Token token) noexcept {
  try {
    const std::scoped_lock lock(mutex_);
    pending_.push_back(token);
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): its owner lives on.
  }
  interrupt();
}

void Channel::report_pending(Sink& sink) {
  std::unique_lock lock(mutex_);
  const std::vector<Token> tokens = std::exchange(pending_, {});
  lock.unlock();
  for (const Token token : tokens) sink.ready(token);
}

void Channel::report(Sink& sink, os::Instant deadline) {
  std::array<epoll_event, 32> room;
  const std::span<epoll_event> events = epoll_.wait(room, deadline);
  if (events.size() == room.size()) interrupt();  // Or the rest could wait for this thread.
  for (const epoll_event& event : events) {
    const Token token = event.data.u64;
    token != 0 ? sink.ready(token) : report_pending(sink);
  }
}

}  // namespace trihop::channel
