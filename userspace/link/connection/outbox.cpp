#include "link/connection/outbox.hpp"

#include "os/poll.hpp"
#include "os/unix_socket.hpp"

namespace trihop::link {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t max_queued_fds = 512;
// A peer that leaves this much unread is disconnected.
constexpr std::size_t max_queued_messages = 65536;
constexpr std::size_t max_queued_bytes = (max_calls + 2) * channel::max_message;

os::Uid uid_to_tell(bool attested) { return attested ? os::Uid::effective : os::Uid::real; }

}  // namespace

Outbox::Outbox(const std::function<Fd()>& open, Family family, const os::Epoll& set, Token token,
               std::function<void()> moved)
    : family_(family), moved_(std::move(moved)), socket_(open) {
  if (fd() >= 0) entry_.emplace(set, fd(), token);
}

void Outbox::listen() {
  const std::scoped_lock lock(mutex_);
  expect(wants_room_);
}

void Outbox::expect(bool room) {
  wants_room_ = room;
  if (entry_) entry_->expect(EPOLLIN | EPOLLET | (room ? EPOLLOUT : EPOLLIN));
}

void Outbox::attest_next() {
  const std::scoped_lock lock(mutex_);
  attest_next_ = true;
}

Outbox::Position Outbox::send(const Outgoing& message, std::span<const int> fds, When when) {
  Outgoing stamped = message;
  Header& header = stamped.header;
  header.version = wire_version;
  header.family = std::to_underlying(family_);
  header.fds = static_cast<std::uint8_t>(fds.size());
  channel::Parts parts = channel::parts_of(stamped);
  Trailer trailer;
  if (header.kind == kind::one_way) parts.back() = {&trailer, sizeof trailer};

  constexpr Position nowhere = ~Position{0};
  if (when == When::now && backlogged()) flush();
  const std::scoped_lock lock(mutex_);
  if (!entry_) return nowhere;
  if (queued_fds_ + fds.size() > max_queued_fds) {
    throw Error(Status::busy,
                "the other process has yet to read the descriptors sent before these");
  }
  queue_.reserve_for(header);
  if (attest_next_) header.flags |= flag::attested;
  const bool attested = (header.flags & flag::attested) != 0;
  os::Transfer sent;
  if (queue_.empty() && when == When::now) {
    sent = os::send_some(fd(), parts, fds, uid_to_tell(attested));
  }
  if (sent.closed) return nowhere;
  sent_ += sent.bytes;
  if (channel::skip_bytes(parts, sent.bytes)) {
    std::optional<Extra> extra;
    if (sent.bytes == 0 && (attested || !fds.empty())) {
      extra.emplace(sent_ + queue_.size(), std::vector<Fd>(), attested);
      for (const int each : fds) extra->fds.push_back(Fd::duplicate(each));
    }
    enqueue(parts, std::move(extra), when);
  }
  attest_next_ = false;
  if (when == When::now) queue_.trim();
  count_.store(count_.load(std::memory_order_relaxed) + 1, std::memory_order_release);
  return sent_ + queue_.size();
}

void Outbox::enqueue(const channel::Parts& parts, std::optional<Extra> extra, When when) {
  try {
    if (++queued_messages_ > max_queued_messages || queue_.size() > max_queued_bytes) {
      throw Violation("it does not read");
    }
    if (queue_.empty()) last_progress_.store(os::Clock::now());
    queue_.push(parts);
    queued_.store(queue_.size(), std::memory_order_release);
    if (extra) queued_fds_ += extras_.emplace_back(std::move(*extra)).fds.size();
    if (!wants_room_ && when == When::now) expect(true);
  } catch (const std::exception&) {
    ::shutdown(fd(), SHUT_RDWR);  // Half of a message may have left.
  }
}

/// Sends up to the next message that has an extra.
std::size_t Outbox::send_first_part() {
  const bool has_extra = !extras_.empty() && extras_.front().start == sent_;
  const auto next = std::next(extras_.begin(), has_extra ? 1 : 0);
  const iovec part = os::to_iovec(
      queue_.bytes().first(next == extras_.end() ? queue_.size() : next->start - sent_));
  const std::vector<int> fds = has_extra ? numbers_of(extras_.front().fds) : std::vector<int>();
  const os::Uid uid = uid_to_tell(has_extra && extras_.front().attested);
  os::Transfer sent;
  try {
    sent = os::send_some(fd(), {&part, 1}, fds, uid);
  } catch (const Error&) {
    if (fds.empty()) throw;
    // Its sender has moved on, so the receiver has to fail it.
    queue_.bytes()[offsetof(Header, flags)] |= std::byte{flag::fds_lost};
    sent = os::send_some(fd(), {&part, 1}, {}, uid);
    if (sent.bytes == 0) queued_fds_ -= std::exchange(extras_.front().fds, {}).size();
  }
  if (has_extra && (sent.bytes != 0 || sent.closed)) {
    queued_fds_ -= extras_.front().fds.size();
    extras_.pop_front();
  }
  return sent.closed ? part.iov_len : sent.bytes;
}

bool Outbox::send_queue() {
  const Position before = sent_;
  while (!queue_.empty()) {
    const std::size_t count = send_first_part();
    if (count == 0) break;
    queue_.pop(count);
    sent_ += count;
  }
  queued_.store(queue_.size(), std::memory_order_release);
  if (queue_.empty() == wants_room_) expect(!queue_.empty());
  queue_.trim();
  if (sent_ == before) return false;
  queued_messages_ = 0;
  last_progress_.store(os::Clock::now());
  return true;
}

bool Outbox::flush() {
  std::unique_lock lock(mutex_);
  if (!entry_ || !send_queue()) return false;
  lock.unlock();
  moved_();
  return true;
}

bool Outbox::revoke(Position end) {
  const std::scoped_lock lock(mutex_);
  if (has_sent(end)) return false;
  if (end - sent_ <= queue_.size())
    queue_.bytes()[end - sent_ - 1] = std::byte{1};  // Trailer::revoked
  return true;
}

bool Outbox::await_reader() {
  for (const os::Instant limit = last_progress_.load() + 1s; backlogged();) {
    flush();
    if (!backlogged()) break;
    if (os::passed(limit)) return false;
    std::unique_lock lock(mutex_);
    const int socket = fd();
    lock.unlock();
    // In slices, because another thread may flush, or close the socket.
    os::poll_until(socket, POLLOUT, os::Clock::now() + 10ms);
  }
  return true;
}

bool Outbox::hung_up() const {
  const std::scoped_lock lock(mutex_);
  return fd() < 0 || os::poll_until(fd(), POLLRDHUP, os::at_once);
}

void Outbox::hang_up() {
  const std::scoped_lock lock(mutex_);
  ::shutdown(fd(), SHUT_RDWR);
}

void Outbox::close() {
  const std::scoped_lock lock(mutex_);
  entry_.reset();
  socket_.close();
  queue_ = {};
  extras_.clear();
  queued_.store(0);
}

}  // namespace trihop::link
