#pragma once

#include <list>

#include "channel/byte_queue.hpp"
#include "link/protocol.hpp"
#include "os/private_fd.hpp"

namespace trihop::link {

inline std::vector<int> numbers_of(std::span<const Fd> fds) {
  std::vector<int> numbers(fds.size());
  std::ranges::transform(fds, numbers.begin(), &Fd::get);
  return numbers;
}

/// A connection's socket, and its sending side. Sending never waits: what does not fit is queued,
/// and `owner` is then told of room.
class Outbox {
 public:
  /// `open` may give an empty descriptor, which makes a socket that is closed from the start.
  /// `moved` is called whenever some of the queue has left.
  Outbox(const std::function<Fd()>& open, Family family, const Reactor::Subscriber& owner,
         std::function<void()> moved)
      : family_(family), moved_(std::move(moved)), socket_(open) {
    if (fd() >= 0) entry_.emplace(owner.reactor.epoll, fd(), owner.token);
  }

  /// -1 once closed. Use it only where `close` cannot run.
  [[nodiscard]] int fd() const { return socket_.get(); }
  /// How many messages have been given to this. If it is not `backlogged` afterwards, the peer can
  /// read them all.
  [[nodiscard]] std::uint32_t count() const { return count_.load(std::memory_order_acquire); }
  [[nodiscard]] std::size_t queued() const { return queued_.load(std::memory_order_acquire); }
  [[nodiscard]] bool backlogged() const { return queued() != 0; }

  /// A count of the bytes that have been given to this.
  using Position = std::uint64_t;
  [[nodiscard]] bool has_sent(Position end) const { return sent_.load() >= end; }

  /// Has the owner told of each event, starting with any that holds now. Use it only where `close`
  /// cannot run. It takes no lock, as a sender often loses its CPU to the reader while it has that.
  void listen() {
    for (std::optional<bool> room; entry_ && room != wants_room_.load();) {
      room = wants_room_.load();  // Of threads that do this at once, the last sees the last value.
      entry_->expect(EPOLLIN | EPOLLET | (*room ? EPOLLOUT : EPOLLIN));
    }
  }
  /// Has the next message say who this process is. Call it before anyone sends.
  void attest_next() { attest_next_ = true; }

  enum class When : bool { now, with_others };
  /// Returns where the message ends, which is never reached if the peer is gone. If this throws,
  /// nothing was sent.
  Position send(Outgoing message, std::span<const int> fds = {}, When when = When::now) {
    constexpr Position nowhere = ~Position{0};
    Header& header = message.header;
    header.version = wire_version;
    header.family = std::to_underlying(family_);
    Trailer trailer{};
    const std::size_t extra_size = header.kind == kind::one_way ? sizeof trailer : 0;
    header.size = message.data.size() + message.table.size() + extra_size;
    header.fds = static_cast<std::uint8_t>(fds.size());
    Parts parts = parts_of(message);
    parts.back() = {&trailer, extra_size};

    if (when == When::now && backlogged()) flush();
    const std::scoped_lock lock(mutex_);
    if (!entry_) return nowhere;
    if (queued_fds_ + fds.size() > max_queued_fds) {
      throw Error(Status::busy, "the other process has yet to read earlier descriptors");
    }
    queue_.reserve_for(header);
    if (attest_next_) header.flags |= flag::attested;
    const os::Uid uid = (header.flags & flag::attested) != 0 ? os::Uid::effective : os::Uid::real;
    const bool at_once = queue_.empty() && when == When::now;
    const os::Transfer sent = at_once ? os::send_some(fd(), parts, fds, uid) : os::Transfer();
    if (sent.closed) return nowhere;
    sent_ += sent.bytes;
    if (skip_bytes(parts, sent.bytes)) {
      std::list<Extra> extra;
      if (sent.bytes == 0 && (uid == os::Uid::effective || !fds.empty())) {
        extra.push_back({sent_ + queue_.size(), uid});
        for (const int each : fds) extra.back().fds.push_back(Fd::duplicate(each));
      }
      // Half of a message may have left, so any failure ends the connection.
      if (!attempt([&] { enqueue(parts, extra, when); })) ::shutdown(fd(), SHUT_RDWR);
    }
    attest_next_ = false;
    if (when == When::now) queue_.trim();
    count_.store(count() + 1, std::memory_order_release);
    return sent_ + queue_.size();
  }
  void tell(const Header& header, std::span<const int> fds = {}) { send({header}, fds); }

  /// Sends what it can of the queue.
  void flush() {
    std::unique_lock lock(mutex_);
    if (!entry_ || queue_.empty()) return;
    const Position before = sent_;
    while (const std::size_t count = queue_.empty() ? 0 : send_first_part()) {
      queue_.pop(count);
      sent_ += count;
    }
    queued_.store(queue_.size(), std::memory_order_release);
    want_room(!queue_.empty());
    queue_.trim();
    if (sent_ == before) return;
    queued_messages_ = 0;
    last_progress_.store(os::Clock::now());
    lock.unlock();
    moved_();
  }

  /// Sends for up to a second, which a peer that has stopped reading costs once. True if all left.
  bool await_reader() {
    const os::Instant limit = last_progress_.load() + 1s;
    for (flush(); backlogged() && !os::passed(limit); flush()) std::this_thread::sleep_for(100us);
    return !backlogged();
  }

  /// Takes back the one-way call that ends at `end`. False if all of it has left.
  bool revoke(Position end) {
    const std::scoped_lock lock(mutex_);
    if (has_sent(end)) return false;
    if (end - sent_ <= queue_.size()) queue_.bytes()[end - sent_ - 1] = std::byte{1};  // `Trailer`
    return true;
  }

  bool hung_up() {
    const std::scoped_lock lock(mutex_);
    return fd() < 0 || os::poll_until(fd(), POLLRDHUP, os::at_once);
  }
  /// Ends the connection for both sides. What has arrived can still be read, until `close`.
  void hang_up() {
    const std::scoped_lock lock(mutex_);
    ::shutdown(fd(), SHUT_RDWR);
  }
  void close() {
    const std::scoped_lock lock(mutex_);
    ::shutdown(fd(), SHUT_RDWR);  // Another process may have a copy.
    entry_.reset();
    socket_.close();
    queue_ = {};
    extras_.clear();
    queued_.store(0);
  }

 private:
  static constexpr std::size_t max_queued_fds = 512;
  // A peer that leaves this much unread is disconnected.
  static constexpr std::size_t max_queued_messages = 65536;
  static constexpr std::size_t max_queued_bytes = (max_calls + 2) * max_message;

  /// A queued message that needs a system call of its own.
  struct Extra {
    Position start;
    os::Uid uid;
    std::vector<Fd> fds;
  };

  void want_room(bool room) {
    if (wants_room_.exchange(room) != room) listen();
  }

  void enqueue(const Parts& parts, std::list<Extra>& extra, When when) {
    if (++queued_messages_ > max_queued_messages || queue_.size() > max_queued_bytes) {
      fail_violation("it does not read");
    }
    if (queue_.empty()) last_progress_.store(os::Clock::now());
    queue_.push(parts);
    queued_.store(queue_.size(), std::memory_order_release);
    if (!extra.empty()) queued_fds_ += extra.back().fds.size();
    extras_.splice(extras_.end(), extra);
    if (when == When::now) want_room(true);
  }

  /// Sends up to the next message that has an extra.
  std::size_t send_first_part() {
    Extra plain{sent_, os::Uid::real};
    const bool has_extra = !extras_.empty() && extras_.front().start == sent_;
    Extra& extra = has_extra ? extras_.front() : plain;
    const auto next = std::next(extras_.begin(), has_extra ? 1 : 0);
    const auto part =
        queue_.bytes().first(next == extras_.end() ? queue_.size() : next->start - sent_);
    os::Transfer sent;
    try {
      sent = os::send_some(fd(), {{os::to_iovec(part)}}, numbers_of(extra.fds), extra.uid);
    } catch (const Error&) {
      if (extra.fds.empty()) throw;
      // Its sender has moved on, so the receiver has to fail it.
      part[offsetof(Header, flags)] |= std::byte{flag::fds_lost};
      queued_fds_ -= std::exchange(extra.fds, {}).size();
      return send_first_part();
    }
    if (has_extra && (sent.bytes != 0 || sent.closed)) {
      queued_fds_ -= extra.fds.size();
      extras_.pop_front();
    }
    return sent.closed ? part.size() : sent.bytes;
  }

  const Family family_;
  const std::function<void()> moved_;
  std::atomic<std::uint32_t> count_{0};
  std::atomic<std::size_t> queued_{0};
  std::atomic<Position> sent_{0};
  std::atomic<bool> wants_room_{false};
  std::atomic<os::Instant> last_progress_{};

  os::Mutex mutex_;  // No other lock of the link is taken under it.
  os::PrivateFd socket_;
  std::optional<os::Epoll::Entry> entry_;
  bool attest_next_ = false;
  ByteQueue queue_;
  std::list<Extra> extras_;
  std::size_t queued_messages_ = 0;  // Since the queue last moved.
  std::size_t queued_fds_ = 0;
};

}  // namespace trihop::link
