#pragma once

#include "link/connection/outbox.hpp"
#include "link/link.hpp"

namespace trihop::link {

/// Sends one-way calls to one peer, in order and within `one_way_room`: by the socket at first, and
/// by a stream once there have been enough to pay for one. Nothing here waits for the peer.
class OneWaySender {
 public:
  OneWaySender(Channel& channel, Outbox& outbox, const Settings& settings)
      : channel_(channel), outbox_(outbox), settings_(settings) {}

  enum class Outcome : std::uint8_t {
    sent,     ///< It will be delivered, whatever becomes of this process.
    batched,  ///< It is the first of a batch, which must be flushed soon.
    queued,   ///< The outbox has the part up to `end`.
    full,     ///< Try again once `news` has changed.
  };
  struct Result {
    Outcome outcome;
    Outbox::Position end = 0;
  };
  /// Changes when the peer has made room, or the outbox has moved.
  std::atomic<std::uint32_t> news{0};

  /// It sets the header's `after`.
  Result send(Outgoing& message, std::span<const int> fds) {
    using Room = Stream::Room;
    const std::scoped_lock lock(mutex_);
    if (posted_ - delivered_.load() >= one_way_room) return {Outcome::full};
    Room room = Room::coming;
    if (state_.load() == State::open && fds.empty()) {
      message.header.after = outbox_.count();
      if (outbox_.backlogged()) return {Outcome::full};  // It would wait for what may die with us.
      room = stream_->write(message);
    }
    if (room == Room::none) {
      if (!asked_for_room_.exchange(true)) outbox_.tell({.kind = kind::want_room});
      return {Outcome::full};
    }
    const Result result = room == Room::found ? Result{Outcome::sent} : by_socket(message, fds);
    if (result.outcome != Outcome::full) posted_ += cost_of(message.header);
    return result;
  }

  /// Offers a stream now, with `flags`, unless that has been done.
  void offer(std::uint8_t flags = 0) {
    const std::scoped_lock lock(mutex_);
    offer_stream(flags);
  }
  [[nodiscard]] bool on_offer() const { return state_.load() == State::offered; }
  void on_verdict(bool taken) {
    const std::scoped_lock lock(mutex_);
    if (!on_offer()) fail_violation("a false verdict");
    state_ = taken ? State::open : State::none;
    if (!taken) stream_.reset();
  }

  void on_room(std::uint64_t delivered) {
    // A false count only lets this end send more, or keeps it from sending.
    if (delivered > delivered_.load()) delivered_.store(delivered);
    asked_for_room_.store(false);
    ++news;
  }

  void close() noexcept {
    const std::scoped_lock lock(mutex_);
    state_ = State::closed;
    stream_.reset();
  }

 private:
  enum class State : std::uint8_t { none, offered, open, closed };
  /// A stream costs about what it saves on this many calls.
  static constexpr int calls_per_stream = 12;
  static constexpr int calls_before_retry = 1024;

  [[gnu::noinline]] Result by_socket(const Outgoing& message, std::span<const int> fds) {
    const std::size_t queued = outbox_.queued();
    if (settings_.batches && in_burst() && fds.empty() &&
        queued + sizeof(Header) + message.header.size < kept_bytes) {
      outbox_.send(message, {}, Outbox::When::with_others);
      return {queued == 0 ? Outcome::batched : Outcome::sent};
    }
    if (queued != 0) outbox_.flush();
    if (outbox_.backlogged()) return {Outcome::full};
    credit_ += message.header.size > kept_bytes ? calls_per_stream / 2 : 1;
    if (credit_ >= calls_per_stream) offer_stream(0);
    const Outbox::Position end = outbox_.send(message, fds);
    return {outbox_.has_sent(end) ? Outcome::sent : Outcome::queued, end};
  }

  /// Calls are batched only while the sender is in a tight loop, so that neither a lone call nor a
  /// conversation of one-way calls waits for a batch.
  bool in_burst() {
    constexpr unsigned length = 16;
    const os::Instant now = os::Clock::now();
    const bool close = now - std::exchange(last_call_, now) < 20us;
    burst_ = close ? std::min(burst_ + 1, 2 * length) : burst_ / 2;
    return close && burst_ >= length;
  }

  /// If there can be none, the socket will do.
  void offer_stream(std::uint8_t flags) noexcept {
    credit_ = -calls_before_retry;
    attempt([&] {
      std::vector<Fd> for_peer;
      auto stream = state_ == State::none ? channel_.open_stream(for_peer) : nullptr;
      if (!stream) return;
      outbox_.tell({.kind = kind::open_stream, .flags = flags}, numbers_of(for_peer));
      stream_ = std::move(stream);
      state_ = State::offered;
    });
  }

  Channel& channel_;
  Outbox& outbox_;
  const Settings& settings_;
  std::atomic<State> state_{State::none};
  std::atomic<std::uint64_t> delivered_{0};
  std::atomic<bool> asked_for_room_{false};

  os::Mutex mutex_;  // The outbox's is taken under it, and then that of `Threads`.
  std::unique_ptr<Stream> stream_;
  std::uint64_t posted_ = 0;                             // Like `delivered_`, a sum of costs.
  int credit_ = settings_.eager ? calls_per_stream : 0;  // Calls by the socket, towards a stream.
  unsigned burst_ = 0;  // Calls that have each followed closely on the last.
  os::Instant last_call_;
};

}  // namespace trihop::link
