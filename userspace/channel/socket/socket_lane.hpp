#pragma once

#include "channel/byte_queue.hpp"
#include "channel/channel.hpp"
#include "os/private_fd.hpp"

namespace trihop::channel {

/// A lane that is a stream socket of its own. How a thread sends and waits is left to a subclass.
class SocketLane : public Lane {
 public:
  SocketLane(Fd socket, const os::Epoll& parking, Token token);

  const Header* peek() final;
  [[nodiscard]] bool closed() const final { return ended_; }
  void take(Waiter& self, const Incoming& into) final;
  bool backlogged() final { return !send_rest(); }
  bool park(Waiter& self) final;
  void sever() noexcept final;

 protected:
  [[nodiscard]] int socket() const { return socket_.get(); }
  /// Sends as much as the socket takes, and queues the rest.
  void send_now(const Outgoing& message);
  /// True if nothing is left to send.
  bool send_rest();
  /// False if nothing came.
  bool receive();

  MessageQueue inbox_;
  ByteQueue unsent_;
  bool ended_ = false;  // Nothing more can be received.

 private:
  os::PrivateFd socket_;
  os::Epoll::Entry parking_;
};

Fd open_socket(std::vector<Fd>& for_peer);
Fd accept_socket(std::vector<Fd> fds);

/// A channel whose lanes are of the type `Kind`.
template <class Kind>
class SocketChannel : public Channel {
 public:
  std::unique_ptr<Lane> open_lane(Token token, int /*connection*/,
                                  std::vector<Fd>& for_peer) final {
    return std::make_unique<Kind>(open_socket(for_peer), epoll(), token);
  }
  std::unique_ptr<Lane> accept_lane(Token token, std::vector<Fd> fds) final {
    return std::make_unique<Kind>(accept_socket(std::move(fds)), epoll(), token);
  }
};

}  // namespace trihop::channel
