// Calls out of this process, and the ioctl under everything.
#include "binder/conversation.hpp"

#include <thread>

#include "binder/process.hpp"
#include "core/dispatch.hpp"
#include "os/time.hpp"

namespace trihop::binder {
namespace {

using namespace std::chrono_literals;

/// Paces the attempts to reach a receiver that has no room: the driver cannot say when it has.
class Backoff {
 public:
  explicit Backoff(Deadline deadline) : give_up_(deadline) {}

  /// False if it is time to give up.
  bool pause() {
    if (give_up_ == no_deadline) give_up_ = within(one_way_patience);
    const auto left = give_up_ - Deadline::clock::now();
    if (left <= 0ns) return false;
    std::this_thread::sleep_for(std::min<std::chrono::nanoseconds>(pause_, left));
    pause_ = std::min<std::chrono::microseconds>(2 * pause_, 10ms);
    return true;
  }

 private:
  Deadline give_up_;
  std::chrono::microseconds pause_ = 100us;
};

}  // namespace

Conversation::Conversation(Process& process) : process_(process), flattener_(process.dialect) {}

void Conversation::call(const Call& call, Parcel& reply) {
  // The last reply's buffer goes with this call. Its objects could run destructors first.
  batching_ = detail::ParcelAccess::attachments(reply).empty();
  reply.clear();
  batching_ = false;
  conclude(transact(call, TF_ACCEPT_FDS, no_deadline), call, reply);
}

void Conversation::post(const Call& call, Deadline deadline) {
  const Outcome outcome = transact(call, TF_ACCEPT_FDS | TF_ONE_WAY, deadline);
  if (outcome.end != End::accepted) fail(outcome, call, true);
  settle();
}

bool Conversation::call_through(StandIn& stand_in, const Call& call, Parcel& reply,
                                Deadline deadline) {
  stand_in_ = &stand_in;
  const Outcome outcome = transact(call, TF_ACCEPT_FDS, deadline);
  if (outcome.end == End::abandoned) return false;
  if (outcome.end == End::replied) call.target.last_replier_ = outcome.reply.sender_euid;
  conclude(outcome, call, reply);
  return true;
}

void Conversation::finish_abandoned() noexcept {
  stand_in_ = nullptr;
  abandoned_ = true;
  absorb();
  Outcome outcome;
  await(outcome, true, no_deadline);
  unpin(0);
  if (Parcel late; outcome.end == End::replied) take_reply(outcome.reply, late);
  settle();
  flush();
  abandoned_ = false;
}

Conversation::Outcome Conversation::transact(const Call& call, std::uint32_t flags,
                                             Deadline deadline) {
  binder_transaction_data transaction{};
  transaction.target.handle = call.target.handle();
  transaction.code = call.code;
  transaction.flags = flags;
  const std::size_t earlier_pins = pins_.size();
  try {
    flattener_.flatten(call.request, Flattener::As::request, transaction, process_, *this, pins_);
  } catch (...) {
    unpin(earlier_pins);
    settle();
    throw;
  }

  const bool needs_reply = (flags & TF_ONE_WAY) == 0;
  Outcome outcome;
  for (Backoff backoff(deadline);;) {
    commands_.add<BC_TRANSACTION>(transaction);
    await(outcome, needs_reply, needs_reply ? deadline : no_deadline);
    if (outcome.end == End::abandoned) return outcome;
    if (outcome.end != End::failed) break;
    outcome.error = last_failure();
    // A driver that gives no reason most likely had the usual one.
    const bool no_room = outcome.error == ENOSPC || outcome.error == 0;
    if (outcome.delivered || !no_room || process_.device.closing()) break;
    const bool time_left = backoff.pause();
    if (can_never_fit(call, !needs_reply, deadline)) {
      outcome.error = EMSGSIZE;
    } else if (time_left) {
      continue;
    } else if (needs_reply && deadline != no_deadline) {
      outcome.error = ETIMEDOUT;
    }
    break;
  }
  unpin(earlier_pins);
  return outcome;
}

void Conversation::await(Outcome& outcome, bool needs_reply, Deadline deadline) {
  const auto end = [&](End how) { outcome.end = how; };
  for (;;) {
    const auto item = next_return(returns_);
    if (!item) {
      // A reply or a one-way call still goes out while the device closes: neither sleeps.
      if (process_.device.closing() && (needs_reply || commands_.empty())) {
        commands_.consume(commands_.bytes().size());
        cut_short_ = true;
        return end(End::closing);
      }
      if (!exchange(deadline)) return end(End::abandoned);
      continue;
    }
    switch (item->code) {
      case BR_NOOP:
        break;
      case BR_TRANSACTION_COMPLETE:
      case BR_ONEWAY_SPAM_SUSPECT:
      case br_transaction_pending_frozen:
        outcome.delivered = true;
        if (!needs_reply) return end(End::accepted);
        break;
      case BR_REPLY:
        outcome.reply = item->as<binder_transaction_data>();
        return end(End::replied);
      case BR_DEAD_REPLY:
        return end(End::dead);
      case BR_FAILED_REPLY:
        return end(End::failed);
      case BR_FROZEN_REPLY:
        return end(End::frozen);
      default:
        handle(*item);
    }
  }
}

/// Sends the commands and waits for returns, of which a signal leaves none. False if abandoned.
bool Conversation::exchange(Deadline deadline) {
  request_ = {.write_size = commands_.bytes().size(),
              .write_buffer = address_of(commands_.bytes().data()),
              .read_size = input_.size(),
              .read_buffer = address_of(input_.data())};
  const auto error = stand_in_ == nullptr ? process_.device.request(BINDER_WRITE_READ, &request_)
                                          : stand_in_->write_read(request_, deadline);
  if (!error) return false;
  absorb();
  if (*error != 0 && *error != EINTR) recover(*error);
  return true;
}

/// The ioctl itself fails if memory is short or another thread is reading without waiting, both of
/// which pass, or for a command that it rejects.
void Conversation::recover(int error) noexcept {
  if (error == ENOMEM) return std::this_thread::sleep_for(1ms);
  if (error == EAGAIN) return std::this_thread::sleep_for(20us);
  ioctl_error_ = error;
  static constexpr std::uint32_t failure = BR_FAILED_REPLY;
  commands_.consume(commands_.bytes().size());
  returns_ = std::as_bytes(std::span(&failure, 1));
  if (error == EBADF || error == ENOTTY) cut_short_ = true;  // The program closed the descriptor.
}

void Conversation::absorb() noexcept {
  forget_sent(request_.write_consumed);
  returns_ = std::span(input_).first(request_.read_consumed);
}

void Conversation::forget_sent(std::size_t count) noexcept {
  commands_.consume(count);
  urgent_ = !commands_.empty();
  deferred_bytes_ = 0;
}

/// Any thread may do this, also for a stand-in: what is queued belongs to the whole process.
void Conversation::flush() noexcept {
  if (commands_.empty()) return;
  binder_write_read request{.write_size = commands_.bytes().size(),
                            .write_buffer = address_of(commands_.bytes().data())};
  int error = EINTR;
  while (error == EINTR) error = process_.device.request(BINDER_WRITE_READ, &request);
  forget_sent(error == 0 || error == ENOMEM ? request.write_consumed : request.write_size);
}

void Conversation::free_reply(std::span<const std::byte> buffer) {
  commands_.add<BC_FREE_BUFFER>(address_of(buffer.data()));
  deferred_bytes_ += std::max<std::size_t>(buffer.size(), 8);  // The driver's least.
  if (deferred_bytes_ <= deferrable_bytes) return;
  urgent_ = true;
  flush_unless_batching();
}

void Conversation::conclude(const Outcome& outcome, const Call& call, Parcel& reply) {
  if (outcome.end != End::replied) fail(outcome, call, false);
  const Status status = take_reply(outcome.reply, reply);
  if (call.request.sensitive()) reply.mark_sensitive();
  settle();
  if (status == Status::ok) return;
  if (status != Status::dead_object) fail_remote(status);
  // Android's libraries pass on the status of the calls that a handler makes.
  throw Error(Status::failed, "the object is alive, and answered with the status 'dead object'");
}

Status Conversation::take_reply(const binder_transaction_data& transaction, Parcel& reply) {
  const auto bytes = bytes_of(transaction);
  const bool is_status = (transaction.flags & TF_STATUS_CODE) != 0;
  Status status = Status::ok;
  if (transaction.offsets_size != 0 || bytes.size() > Parcel::max_size ||
      (transaction.flags & TF_CLEAR_BUF) != 0) {
    // Copied, because the buffer itself would hold the objects or secrets until it is freed.
    if (bytes.size() <= Parcel::max_size) reply.write_bytes(bytes);
    status = attach_objects(transaction, reply, process_, *this);
    queue<BC_FREE_BUFFER>(transaction.data.ptr.buffer);
    flush();
  } else if (is_status || !process_.loans.lend(process_, bytes, reply)) {
    reply.write_bytes(bytes);
    free_reply(bytes);
  }
  if (is_status && status == Status::ok) {
    status = reply.size() < 4 ? Status::bad_parcel : Status{Reader(reply).read<std::int32_t>()};
  }
  if (is_status || status != Status::ok) reply.clear();
  return status;
}

void Conversation::unpin(std::size_t down_to) {
  flattener_.wipe();
  for (; pins_.size() > down_to; pins_.pop_back()) {
    if (Ref last = process_.exports.release(*pins_.back())) released_.push_back(std::move(last));
  }
}

void Conversation::drop_released() noexcept {
  while (!released_.empty()) {
    const Ref object = std::move(released_.back());
    released_.pop_back();
  }
}

}  // namespace trihop::binder
