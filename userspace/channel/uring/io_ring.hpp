#pragma once

#include <liburing.h>

#include "channel/channel.hpp"
#include "os/poll.hpp"

namespace trihop::channel {

/// A thread's io_uring, which carries all the lanes that the thread uses. Lanes move between
/// threads, so no request on a socket outlives the member that made it.
class IoRing final : public Waiter {
 public:
  IoRing();
  ~IoRing() override;
  IoRing(const IoRing&) = delete;
  IoRing& operator=(const IoRing&) = delete;

  void kick() noexcept override { kick_.set(); }

  /// What a request came to.
  struct Result {
    std::size_t bytes = 0;
    int error = 0;  ///< An errno value; EAGAIN if nothing was done and nothing is wrong.
    std::optional<Wake> ended;  ///< Set if a kick or the deadline cut the request short.
  };
  struct Exchange {
    Result sent;
    std::optional<Result> received;  ///< Nothing, unless everything was sent.
  };

  /// Sends all of `bytes`, which may be none, then waits to receive: one system call.
  Exchange exchange(int socket, std::span<const std::byte> bytes, std::span<std::byte> room,
                    os::Instant deadline);

 private:
  enum class Tag : std::uint8_t { send, receive, kick, cancel };
  struct Completion {
    Tag tag;
    Result result;
  };

  void bind();
  io_uring_sqe* prepare(Tag tag);
  Completion complete(os::Instant deadline);
  Completion await(os::Instant deadline);
  Completion cancel(Wake why);
  std::optional<Completion> reap();
  void enter(os::Instant deadline);

  io_uring ring_{};
  os::Event kick_;
  bool bound_ = false;      // The ring knows its thread.
  bool listening_ = false;  // A poll of `kick_` is under way.
  bool kicked_ = false;     // A kick has come that has not ended a wait yet.
};

}  // namespace trihop::channel
