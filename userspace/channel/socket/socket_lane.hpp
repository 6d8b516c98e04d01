#pragma once

#include "channel/byte_queue.hpp"
#include "channel/channel.hpp"
#include "os/private_fd.hpp"

namespace trihop::channel {

/// A lane that is a stream socket of its own. How a thread waits is left to a subclass.
class SocketLane : public Lane {
 public:
  SocketLane(Reactor& owner, Fd socket) : Lane(owner), socket_([&] { return std::move(socket); }) {}

  /// Sends as much as the socket takes, and queues the rest.
  void send(Waiter& /*self*/, const Outgoing& message, os::Instant /*deadline*/) override {
    // The ends take turns, so all has been read unless the peer answered without reading.
    if (!unsent_.empty()) fail_violation("out of turn");
    unsent_.reserve_for(message.header);
    Parts parts = parts_of(message);
    os::Transfer sent = os::send_some(socket_.get(), parts);
    if (sent.bytes == 0 && !sent.closed) fail_violation("out of turn");
    // A reader that keeps up saves us from copying the rest; one that does not costs a moment.
    for (os::Instant grace = os::never; !sent.closed && skip_bytes(parts, sent.bytes);) {
      grace = std::min(grace, os::Clock::now() + std::chrono::milliseconds(1));
      if (!os::poll_until(socket_.get(), POLLOUT, grace)) return unsent_.push(parts);
      sent = os::send_some(socket_.get(), parts);
    }
  }

  bool backlogged() final {
    if (unsent_.empty()) return false;
    const os::Transfer sent = os::send_some(socket_.get(), {{os::to_iovec(unsent_.bytes())}});
    unsent_.pop(sent.closed ? unsent_.size() : sent.bytes);
    return !unsent_.empty();
  }

  const Header* peek() final {
    if (backlogged()) return nullptr;  // A peer that does not read its reply is not heard either.
    while (inbox_.missing() != 0) {
      if (!receive()) return nullptr;
    }
    return inbox_.header();
  }

  [[nodiscard]] bool closed() const final { return ended_; }

  void take(Waiter& /*self*/, const Incoming& into) final {
    read_body(into, inbox_.bytes().data());
    inbox_.pop_message();
    if (into.data.size() < kept_bytes) trim();  // The large messages seem to be over.
  }

  void sever() noexcept final { ::shutdown(socket_.get(), SHUT_RDWR); }

 protected:
  /// False if nothing came.
  bool receive() {
    const os::Transfer received = os::receive_bytes(socket_.get(), inbox_.room(inbox_.missing()));
    ended_ = received.closed;
    inbox_.pushed(received.bytes);
    return received.bytes != 0;
  }

  os::PrivateFd socket_;
  MessageQueue inbox_;
  ByteQueue unsent_;
  bool ended_ = false;  // Nothing more can be received.

 private:
  bool arm(Waiter& /*self*/) final {
    if (!backlogged() && inbox_.missing() == 0) return false;
    trim();
    parking_.expect(EPOLLONESHOT | (unsent_.empty() ? EPOLLIN : EPOLLOUT));
    return true;
  }

  void trim() {
    inbox_.trim();
    unsent_.trim();
  }

  os::Epoll::Entry parking_{reactor.epoll, socket_.get(), token};
};

/// A channel whose lanes are of the type `Kind`.
template <class Kind>
struct SocketChannel : Channel {
  std::shared_ptr<Lane> open_lane(int /*connection*/, std::vector<Fd>& for_peer) final {
    auto [near, far] = os::socket_pair(SOCK_STREAM);
    for_peer.push_back(std::move(far));
    return reactor.make<Kind>(std::move(near));
  }
  std::shared_ptr<Lane> accept_lane(std::span<Fd> fds) final {
    const bool right = fds.size() == 1 && os::is_unix_socket(fds[0].get(), SOCK_STREAM);
    if (!right) fail_violation("a lane with no socket");
    return reactor.make<Kind>(std::move(fds[0]));
  }
};

}  // namespace trihop::channel
