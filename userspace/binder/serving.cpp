// Calls into this process, and the driver's other requests.
#include "binder/conversation.hpp"
#include "binder/process.hpp"
#include "core/dispatch.hpp"

namespace trihop::binder {
namespace {

using detail::ParcelAccess;

/// `Conversation::serve` frees a request's buffer itself, together with the reply.
struct FreedByCaller final : detail::Lender {
  void take_back(const std::byte* /*data*/) noexcept override {}
};

/// So that a flood cannot keep a program from the rest of its loop.
constexpr int most_rounds_at_once = 4096;

}  // namespace

/// Counts a thread of the pool as busy, once however deep it is nested.
class Conversation::Work {
 public:
  explicit Work(Conversation& conversation, pid_t caller = 0) noexcept
      : idle_(conversation.idle_member_), member_(std::exchange(idle_, nullptr)) {
    if (member_ != nullptr) member_->begin_work(caller);
  }
  ~Work() {
    if (member_ != nullptr) member_->end_work();
    idle_ = member_;
  }
  Work(const Work&) = delete;
  Work& operator=(const Work&) = delete;

 private:
  Pool::Member*& idle_;
  Pool::Member* member_;
};

void Conversation::serve_forever(Pool::Member& member) noexcept {
  idle_member_ = &member;
  queue<BC_ENTER_LOOPER>();
  while (!process_.device.closing() && !cut_short_) {
    exchange(no_deadline);
    serve_returns();
    if (!member.in_the_way()) continue;
    flush();
    member.step_aside();
  }
  idle_member_ = nullptr;
}

void Conversation::join_loop() {
  if (std::exchange(looping_, true)) return;
  queue<BC_ENTER_LOOPER>();
  flush();
}

void Conversation::serve_pending() {
  join_loop();
  Device& device = process_.device;
  for (int round = 0; round < most_rounds_at_once; ++round) {
    flush();
    // Even a readable device may have nothing to return, so asking `poll` would not do.
    request_ = {.read_size = input_.size(), .read_buffer = address_of(input_.data())};
    if (device.closing() || device.read_without_waiting(request_) != 0) return;
    returns_ = std::span(input_).first(request_.read_consumed);
    serve_returns();
  }
  flush();
}

void Conversation::serve_returns() {
  while (const auto item = next_return(returns_)) {
    if (item->code != BR_NOOP) handle(*item);
  }
  if (!released_.empty()) settle_as_work();
}

void Conversation::settle_as_work() noexcept {
  if (released_.empty()) return settle();
  const Work work(*this);
  settle();
}

void Conversation::handle(const Return& item) {
  Exports& exports = process_.exports;
  const auto node = [&]() -> Node& { return *at_address<Node>(item.as<binder_ptr_cookie>().ptr); };
  switch (item.code) {
    case BR_TRANSACTION:
    case BR_TRANSACTION_SEC_CTX:
      return serve(item.as<binder_transaction_data>());
    case BR_INCREFS:
      exports.acquire_weak(node());
      return queue<BC_INCREFS_DONE>(item.as<binder_ptr_cookie>());
    case BR_ACQUIRE:
      exports.acquire(node());
      return queue<BC_ACQUIRE_DONE>(item.as<binder_ptr_cookie>());
    case BR_RELEASE:
      if (Ref last = exports.release(node())) released_.push_back(std::move(last));
      return;
    case BR_DECREFS:
      return exports.release_weak(node());
    case BR_DEAD_BINDER:
      return announce_death(item.as<binder_uintptr_t>());
    default:
      return;  // Needs no answer, or belongs to a newer kernel's feature that was not asked for.
  }
}

void Conversation::announce_death(binder_uintptr_t cookie) {
  const Work work(*this);
  queue<BC_DEAD_BINDER_DONE>(cookie);
  settle();
  if (const auto proxy = process_.proxies.died(cookie, *this)) proxy->announce_death();
}

void Conversation::serve(const binder_transaction_data& transaction) {
  // The handler may take long, and from here on a destructor may make calls.
  settle_as_work();

  FreedByCaller lender;
  Parcel request;
  ParcelAccess::borrow(request, bytes_of(transaction), lender);
  const bool plain = transaction.offsets_size == 0 && transaction.data_size <= Parcel::max_size;
  Status status = plain ? Status::ok : attach_objects(transaction, request, process_, *this);
  // With no pool, the program expects handlers on its own threads only.
  if (abandoned_ && !process_.pool.enabled()) status = Status::failed;

  if (spare_replies_.empty()) spare_replies_.push_back(std::make_unique<Parcel>());
  std::unique_ptr<Parcel> reply = std::move(spare_replies_.back());
  spare_replies_.pop_back();
  if (status == Status::ok) {
    if ((transaction.flags & TF_CLEAR_BUF) != 0) reply->mark_sensitive();
    const Work work(*this, transaction.sender_pid);
    status = Dispatch::run(*at_address<Node>(transaction.target.ptr)->object,
                           {transaction.sender_pid, transaction.sender_euid}, transaction.code,
                           request, *reply);
  }

  if ((transaction.flags & TF_ONE_WAY) == 0) {
    send_reply(status, *reply, transaction);
  } else {
    queue<BC_FREE_BUFFER>(transaction.data.ptr.buffer);
    // The counts of new proxies must reach the driver while `request` holds them.
    if (transaction.offsets_size != 0) flush();
  }
  if (!plain) clear_quietly(request);
  clear_quietly(*reply);
  spare_replies_.push_back(std::move(reply));
}

void Conversation::send_reply(Status status, const Parcel& reply,
                              const binder_transaction_data& request) {
  if (cut_short_) return;
  binder_transaction_data transaction{};
  const std::size_t earlier_pins = pins_.size();
  try {
    if (status == Status::ok)
      flattener_.flatten(reply, Flattener::As::reply, transaction, process_, *this, pins_);
  } catch (const Error& error) {
    status = error.status() == Status::bad_value ? Status::bad_value : Status::failed;
  }
  if (status != Status::ok) {
    transaction = {.flags = TF_STATUS_CODE, .data_size = sizeof status};
    transaction.data.ptr.buffer = address_of(&status);
  }
  transaction.flags |= request.flags & TF_CLEAR_BUF;
  commands_.add<BC_REPLY>(transaction);
  // Second, so that the caller does not wait for it.
  commands_.add<BC_FREE_BUFFER>(request.data.ptr.buffer);
  Outcome outcome;  // The driver reports a failure to the caller, not here.
  await(outcome, false, no_deadline);
  unpin(earlier_pins);
}

/// Clears a parcel without running any of the program's code, or making an ioctl.
void Conversation::clear_quietly(Parcel& parcel) {
  for (const auto& each : ParcelAccess::attachments(parcel)) {
    const Ref* object = std::get_if<Ref>(&each.item);
    if (object != nullptr && (*object)->is_local()) released_.push_back(*object);
  }
  batching_ = true;
  parcel.clear();
  batching_ = false;
}

}  // namespace trihop::binder
