#pragma once

#include <deque>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "lifecycle/zygote/wire.hpp"
#include "trihop/fd.hpp"

namespace trihop::lifecycle {

/// What makes a child of the zygote one particular app.
struct Assignment {
  std::int64_t start_seq;
  uid_t uid;
  std::string_view name;
  std::string_view libraries;  ///< See `zygote::room_for_paths`.
};

/// The manager's ends of its sockets to the zygote. Nothing here waits, so a zygote that hangs
/// cannot hang the manager.
class ZygoteSocket {
 public:
  /// `invite` makes a process's invitation to the manager's runtime.
  ZygoteSocket(Fd requests, Fd news, std::function<Fd()> invite)
      : requests_(std::move(requests)), news_(std::move(news)), invite_(std::move(invite)) {}

  /// These two throw if the manager has no descriptors to spare. The second gives the socket for
  /// `assign`.
  void spawn(const Assignment& assignment);
  Fd spawn_pooled(std::int64_t start_seq);
  /// Tells a pooled process which app it is. False if it has died.
  static bool assign(const Fd& pooled, const Assignment& assignment);
  void kill(std::int64_t start_seq);

  /// These two throw if no zygote will ever come again.
  std::optional<zygote::News> next_birth() { return receive(requests_); }
  std::optional<zygote::News> next_news() { return receive(news_); }
  /// Readable when there is news. A birth does not make it so.
  [[nodiscard]] int fd() const { return news_.get(); }
  /// Tries again the requests that the socket has not taken.
  void flush();

 private:
  struct Outgoing {
    zygote::Request request;
    std::string libraries;
    std::array<Fd, 2> fds;
  };
  static bool try_send(int socket, const Outgoing& packet);
  void send(Outgoing packet);

  std::optional<zygote::News> receive(const Fd& socket);

  Fd requests_;
  Fd news_;
  std::function<Fd()> invite_;
  std::deque<Outgoing> unsent_;
};

}  // namespace trihop::lifecycle
