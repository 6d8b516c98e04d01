#pragma once

#include <list>
#include <mutex>

#include "channel/byte_queue.hpp"
#include "link/protocol.hpp"
#include "os/private_fd.hpp"

namespace trihop::link {

inline std::vector<int> numbers_of(std::span<const Fd> fds) {
  std::vector<int> numbers;
  numbers.reserve(fds.size());
  for (const Fd& fd : fds) numbers.push_back(fd.get());
  return numbers;
}

/// A connection's socket, and its sending side. Sending never waits: what does not fit is queued,
/// and the epoll set then reports room.
class Outbox {
 public:
  /// `open` may give an empty descriptor, which makes a socket that is closed from the start.
  /// `moved` is called whenever some of the queue has left.
  Outbox(const std::function<Fd()>& open, Family family, const os::Epoll& set, Token token,
         std::function<void()> moved);

  /// -1 once closed. Use it only where `close` cannot run.
  [[nodiscard]] int fd() const { return socket_.get(); }
  /// Has the set report the token for each event, starting with any that holds now.
  void listen();
  /// Has the next message say who this process is.
  void attest_next();

  /// A count of the bytes that have been given to this.
  using Position = std::uint64_t;
  enum class When : bool { now, with_others };
  /// Returns where the message ends, which is never reached if the peer is gone. If this throws,
  /// nothing was sent.
  Position send(const Outgoing& message, std::span<const int> fds = {}, When when = When::now);
  Position send(const Header& header, std::span<const int> fds = {}) {
    return send(Outgoing{header}, fds);
  }
  /// Sends what it can of the queue. True if it sent any.
  bool flush();
  /// Takes back the one-way call that ends at `end`. False if all of it has left.
  bool revoke(Position end);

  /// How many messages have been given to this. If it is not `backlogged` afterwards, the peer can
  /// read them all.
  [[nodiscard]] std::uint32_t count() const { return count_.load(std::memory_order_acquire); }
  [[nodiscard]] bool backlogged() const { return queued_.load(std::memory_order_acquire) != 0; }
  [[nodiscard]] std::size_t queued() const { return queued_.load(std::memory_order_acquire); }
  [[nodiscard]] bool has_sent(Position end) const { return sent_.load() >= end; }
  /// Sends for up to a second, so a peer that has stopped reading costs that once. False if some
  /// is left.
  bool await_reader();

  [[nodiscard]] bool hung_up() const;
  /// Ends the connection for both sides. What has arrived can still be read.
  void hang_up();
  void close();

 private:
  /// A queued message that needs a system call of its own.
  struct Extra {
    Position start;
    std::vector<Fd> fds;
    bool attested;
  };

  void enqueue(const channel::Parts& parts, std::optional<Extra> extra, When when);
  bool send_queue();
  std::size_t send_first_part();
  void expect(bool room);

  Family family_;
  std::function<void()> moved_;
  std::atomic<std::uint32_t> count_{0};
  std::atomic<std::size_t> queued_{0};
  std::atomic<Position> sent_{0};
  std::atomic<os::Instant> last_progress_{};

  mutable std::mutex mutex_;  // No other lock of the link is taken under it.
  os::PrivateFd socket_;
  std::optional<os::Epoll::Entry> entry_;
  bool attest_next_ = false;
  bool wants_room_ = false;
  channel::ByteQueue queue_;
  std::list<Extra> extras_;
  std::size_t queued_messages_ = 0;  // Since the queue was last empty or moved.
  std::size_t queued_fds_ = 0;
};

}  // namespace trihop::link
