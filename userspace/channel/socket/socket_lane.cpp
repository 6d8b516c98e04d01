#include "channel/socket/socket_lane.hpp"

#include "os/poll.hpp"
#include "os/unix_socket.hpp"

namespace trihop::channel {

Fd open_socket(std::vector<Fd>& for_peer) {
  auto [near, far] = os::socket_pair(SOCK_STREAM);
  for_peer.push_back(std::move(far));
  return std::move(near);
}

Fd accept_socket(std::vector<Fd> fds) {
  if (fds.size() != 1 || !os::is_unix_socket(fds[0].get(), SOCK_STREAM)) {
    throw Violation("a lane with no socket");
  }
  return std::move(fds[0]);
}

SocketLane::SocketLane(Fd socket, const os::Epoll& parking, Token token)
    : socket_([&] { return std::move(socket); }), parking_(parking, socket_.get(), token) {}

void SocketLane::send_now(const Outgoing& message) {
  using namespace std::chrono_literals;
  unsent_.reserve_for(message.header);
  Parts parts = parts_of(message);
  os::Transfer sent = os::send_some(socket(), parts);
  // The ends take turns, so the socket is empty unless the peer answered without reading.
  if (sent.bytes == 0 && !sent.closed) throw Violation("out of turn");
  // A reader that keeps up saves us from copying the rest; one that does not costs a moment.
  for (os::Instant grace = os::never; !sent.closed && skip_bytes(parts, sent.bytes);) {
    grace = std::min(grace, os::Clock::now() + 1ms);
    if (!os::poll_until(socket(), POLLOUT, grace)) return unsent_.push(parts);
    sent = os::send_some(socket(), parts);
  }
}

bool SocketLane::send_rest() {
  if (unsent_.empty()) return true;
  const iovec part = os::to_iovec(unsent_.bytes());
  const os::Transfer sent = os::send_some(socket(), {&part, 1});
  unsent_.pop(sent.closed ? unsent_.size() : sent.bytes);
  return unsent_.empty();
}

bool SocketLane::receive() {
  const os::Transfer received = os::receive_bytes(socket(), inbox_.room(inbox_.missing()));
  ended_ = received.closed;
  inbox_.pushed(received.bytes);
  return received.bytes != 0;
}

const Header* SocketLane::peek() {
  // A peer that does not read its reply is not heard either.
  if (!send_rest()) return nullptr;
  while (inbox_.missing() != 0) {
    if (!receive()) return nullptr;
  }
  return inbox_.header();
}

void SocketLane::take(Waiter& /*self*/, const Incoming& into) {
  read_body(into, inbox_.bytes().data());
  inbox_.pop_message();
  if (into.data.size() < kept_bytes) {  // The large messages seem to be over.
    inbox_.trim();
    unsent_.trim();
  }
}

bool SocketLane::park(Waiter& /*self*/) {
  if (send_rest() && inbox_.missing() == 0) return false;
  inbox_.trim();
  unsent_.trim();
  parking_.expect(EPOLLONESHOT | (unsent_.empty() ? EPOLLIN : EPOLLOUT));
  return true;
}

void SocketLane::sever() noexcept { ::shutdown(socket(), SHUT_RDWR); }

}  // namespace trihop::channel
