#include "link/connection/one_way_sender.hpp"

namespace trihop::link {
namespace {

using namespace std::chrono_literals;

/// A stream costs about what it saves on this many calls.
constexpr int calls_before_stream = 12;
constexpr int calls_before_retry = 1024;

// Calls are batched only while the sender is in a tight loop, so that neither a lone call nor a
// conversation of one-way calls waits for a batch.
constexpr unsigned burst_length = 16;
constexpr auto burst_gap = 20us;

}  // namespace

OneWaySender::OneWaySender(channel::Channel& channel, Outbox& outbox, const Settings& settings)
    : channel_(channel),
      outbox_(outbox),
      batches_(settings.batches),
      credit_(settings.eager ? calls_before_stream : 0) {}

OneWaySender::Result OneWaySender::send(Outgoing& message, std::span<const int> fds) {
  const std::scoped_lock lock(mutex_);
  if (posted_ - delivered_.load(std::memory_order_relaxed) >= one_way_room) return {Outcome::full};
  std::optional<Outcome> by_stream;
  if (state_.load(std::memory_order_relaxed) == State::open && fds.empty()) {
    by_stream = send_by_stream(message);
  }
  const Result result = by_stream ? Result{*by_stream} : send_by_socket(message, fds);
  if (result.outcome != Outcome::full) posted_ += cost_of(message.header);
  return result;
}

/// Nothing, if this one had better take the socket.
std::optional<OneWaySender::Outcome> OneWaySender::send_by_stream(Outgoing& message) {
  using Room = channel::Stream::Room;
  message.header.after = outbox_.count();
  if (outbox_.backlogged()) return Outcome::full;  // It would wait for what could die with us.
  const Room room = stream_->write(message);
  if (room == Room::found) [[likely]] {
    return Outcome::sent;
  }
  if (room == Room::coming) return std::nullopt;
  if (!asked_for_room_.exchange(true)) outbox_.send({.kind = kind::want_room});
  return Outcome::full;
}

OneWaySender::Result OneWaySender::send_by_socket(const Outgoing& message,
                                                  std::span<const int> fds) {
  const std::size_t queued = outbox_.queued();
  if (batches_ && in_burst() && fds.empty() &&
      queued + sizeof(Header) + message.header.size < channel::kept_bytes) {
    outbox_.send(message, {}, Outbox::When::with_others);
    return {queued == 0 ? Outcome::batched : Outcome::sent};
  }
  if (queued != 0) outbox_.flush();
  if (outbox_.backlogged()) return {Outcome::full};
  credit_ += message.header.size > channel::kept_bytes ? calls_before_stream / 2 : 1;
  if (credit_ >= calls_before_stream) offer_stream(0);
  const Outbox::Position end = outbox_.send(message, fds);
  return {outbox_.has_sent(end) ? Outcome::sent : Outcome::queued, end};
}

bool OneWaySender::in_burst() {
  const os::Instant now = os::Clock::now();
  const bool close = now - std::exchange(last_call_, now) < burst_gap;
  burst_ = close ? std::min(burst_ + 1, 2 * burst_length) : burst_ / 2;
  return close && burst_ >= burst_length;
}

void OneWaySender::offer(std::uint8_t flags) {
  const std::scoped_lock lock(mutex_);
  offer_stream(flags);
}

void OneWaySender::offer_stream(std::uint8_t flags) noexcept {
  credit_ = -calls_before_retry;
  if (state_ != State::none) return;
  try {
    std::vector<Fd> for_peer;
    auto stream = channel_.open_stream(for_peer);
    if (!stream) return;
    outbox_.send({.kind = kind::open_stream, .flags = flags}, numbers_of(for_peer));
    stream_ = std::move(stream);
    state_ = State::offered;
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the socket will do.
  }
}

void OneWaySender::on_verdict(bool taken) {
  const std::scoped_lock lock(mutex_);
  if (state_ != State::offered) throw Violation("a false verdict");
  state_ = taken ? State::open : State::none;
  if (!taken) stream_.reset();
}

void OneWaySender::on_room(std::uint64_t delivered) {
  // A false count only lets this end send more, or keeps it from sending.
  if (delivered > delivered_.load()) delivered_.store(delivered);
  asked_for_room_.store(false);
  announce();
}

void OneWaySender::close() noexcept {
  const std::scoped_lock lock(mutex_);
  state_ = State::closed;
  stream_.reset();
}

}  // namespace trihop::link
