#pragma once

#include "channel/memory/stream.hpp"
#include "link/connection/outbox.hpp"
#include "link/settings.hpp"

namespace trihop::link {

/// Sends one-way calls to one peer, in order and within `one_way_room`: by the socket at first, and
/// by a stream once there have been enough to pay for one. Nothing here waits for the peer.
class OneWaySender {
 public:
  OneWaySender(channel::Channel& channel, Outbox& outbox, const Settings& settings);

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
  /// It sets the header's `after`.
  Result send(Outgoing& message, std::span<const int> fds);

  /// Offers a stream now, with `flags`, unless that has been done.
  void offer(std::uint8_t flags = 0);
  [[nodiscard]] bool on_offer() const { return state_.load() == State::offered; }
  void on_verdict(bool taken);
  void on_room(std::uint64_t delivered);

  /// Changes when the peer has made room, or the outbox has moved.
  [[nodiscard]] std::uint32_t news() const { return news_.load(); }
  void announce() { ++news_; }

  void close() noexcept;

 private:
  enum class State : std::uint8_t { none, offered, open, closed };

  void offer_stream(std::uint8_t flags) noexcept;
  std::optional<Outcome> send_by_stream(Outgoing& message);
  Result send_by_socket(const Outgoing& message, std::span<const int> fds);
  bool in_burst();

  channel::Channel& channel_;
  Outbox& outbox_;
  const bool batches_;
  std::atomic<State> state_{State::none};
  std::atomic<std::uint32_t> news_{0};
  std::atomic<std::uint64_t> delivered_{0};
  std::atomic<bool> asked_for_room_{false};

  std::mutex mutex_;  // Only the outbox's is taken under it.
  std::unique_ptr<channel::Stream> stream_;
  std::uint64_t posted_ = 0;  // Like `delivered_`, a sum of costs.
  int credit_;                // Calls by the socket, towards a stream.
  unsigned burst_ = 0;        // Calls that have each followed closely on the last.
  os::Instant last_call_;
};

}  // namespace trihop::link
