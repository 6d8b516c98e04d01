#include "link/calls/transactions.hpp"

#include "core/dispatch.hpp"
#include "link/probes.hpp"

namespace trihop::link {
namespace {

using namespace std::chrono_literals;

/// How long a thread stays on its lane while nobody would notice a call that is nested in its own.
constexpr auto head_start = 1ms;
/// A peer that leaves this much of its replies unread has its further calls refused as `busy`.
constexpr std::size_t max_unread_replies = std::size_t{32} << 20;

[[gnu::always_inline]] inline Header next_header(const Route& route) {
  const Header* header = route.end->lane().peek();
  if (header == nullptr) fail_violation("a message that it took back");
  return *header;
}

[[gnu::always_inline]] inline void check_reply(const Header& reply, const Header& call) {
  if (reply.kind != kind::reply || reply.serial != call.serial) fail_violation("a false reply");
}

/// A lane has closed, which the socket does a moment later if the peer is dying.
void await_end(Thread& self, Connection& connection, os::Instant deadline) {
  const os::Instant limit = std::min(deadline, os::Clock::now() + 1s);
  connection.receive(self);
  if (!connection.await(self, limit, [] { return false; })) connection.close(self);
}

}  // namespace

/// While one lives, calls nested in a chain come to this thread, and it is not this thread's turn
/// on the lane of the call that it was handling.
class Transactions::InChain {
 public:
  InChain(Thread& self, Pool& pool, Chain chain)
      : self_(self),
        pool_(pool),
        outer_(self.enter(chain)),
        frame_(std::exchange(self.frame, nullptr)) {}
  ~InChain() {
    self_.frame = frame_;
    self_.leave(outer_);
    // Only a call that outlasted its chain can be left. It is an outer wait's, or else the pool's.
    while (outer_ == 0 && self_.has_mail()) {
      if (std::shared_ptr<Job> job = self_.take_mail()) pool_.push(std::move(job));
    }
  }
  InChain(const InChain&) = delete;
  InChain& operator=(const InChain&) = delete;

 private:
  Thread& self_;
  Pool& pool_;
  Chain outer_;
  const Frame* frame_;
};

/// Has the lane of a call that timed out until the reply comes, and lets go of what that brings.
class Transactions::LateReply final : public Job, public std::enable_shared_from_this<LateReply> {
 public:
  LateReply(Transactions& owner, Proxy& target, CallLanes::Slot& slot, const Header& call)
      : owner_(owner),
        target_(target.shared_from_this()),
        route_{target.connection(), &slot.end()},
        slot_(slot),
        call_(call) {}

  /// Call it while the lane is awaited, or is this thread's.
  void adopt() {
    route_.end->on_return = [job = shared_from_this()](Thread& /*self*/) {
      job->owner_.pool_.push(job);
    };
  }

  void run(Thread& self, bool /*worker*/) noexcept override {
    try {
      channel::Lane& lane = route_.end->lane();
      while (lane.peek() == nullptr && !lane.closed()) {
        if (route_.end->park(self)) return self.waiter().flush();
      }
      if (const Header* header = lane.peek()) {
        const Header late = *header;
        check_reply(late, call_);
        Parcel unread;
        if (!await_socket(self, late)) fail_violation("a reply ahead of its socket");
        owner_.take(self, route_, late, unread);
      }
    } catch (const std::exception&) {
      route_.connection.expel();
    }
    route_.end->on_return = nullptr;
    route_.connection.lanes.give_back(slot_);
  }

 private:
  bool await_socket(Thread& self, const Header& reply) {
    return owner_.await_socket(self, route_.connection, reply, os::Clock::now() + 1s);
  }

  Transactions& owner_;
  Ref target_;  // The call may not have been read yet.
  Route route_;
  CallLanes::Slot& slot_;
  Header call_;
};

// The caller's side

void Transactions::call(Thread& self, const Route& route, CallLanes::Slot* slot,
                        const Question& question) {
  struct GiveBack {
    ~GiveBack() {
      if (slot != nullptr) lanes.give_back(*slot);
    }
    CallLanes& lanes;
    CallLanes::Slot*& slot;
  } const give_back{route.connection.lanes, slot};

  Header header{.kind = kind::call,
                .target = question.target.name().key,
                .chain = self.frame != nullptr ? self.frame->chain : self.new_chain(),
                .code = question.code,
                .serial = self.new_serial()};
  if (self.frame != nullptr) header.flags |= flag::nested;
  if (question.deadline != os::never) header.flags |= flag::timed;
  probe::Span span(header, question.request.size());
  Outcome outcome{};
  try {
    Marshal::Packed packed(marshal_, route.connection, header, question.request);
    const InChain in_chain(self, pool_, header.chain);
    outcome = route.end != nullptr ? call_by_lane(self, route, slot, packed, question)
                                   : call_by_socket(self, route.connection, packed, question);
  } catch (const Violation&) {
    span.status = Status::dead_object;
    route.connection.expel();
    question.reply.clear();
    throw;
  }
  if (outcome.wake == Wake::message && outcome.complete) [[likely]] {
    span.status = outcome.status;
    if (outcome.status != Status::ok) fail_remote(outcome.status);
    return;
  }
  if (outcome.wake == Wake::message) {
    throw Error(Status::busy, "no descriptors were left for the reply; raise `ulimit -n`");
  }
  if (outcome.wake == Wake::closed) {
    span.status = Status::dead_object;
    route.connection.fail();
  }
  span.status = Status::timed_out;
  throw Error(Status::timed_out, "the deadline passed before the reply came");
}

/// Does what a thread must before it waits on: handle nested calls, and notice the runtime's end.
void Transactions::attend(Thread& self, Connection& connection) {
  if (pool_.ending()) connection.close(self);
  if (const std::shared_ptr<Job> mail = self.has_mail() ? self.take_mail() : nullptr) {
    mail->run(self, false);
  }
}

Transactions::Outcome Transactions::call_by_socket(Thread& self, Connection& connection,
                                                   Marshal::Packed& packed,
                                                   const Question& question) {
  const Header& call = packed.message.header;
  packed.message.header.flags |= flag::attested;
  const std::shared_ptr<void> lease = connection.lease();
  if (!connection.expected.expect_reply(call, max_calls - connection.lanes.busy())) {
    throw Error(Status::busy, "there are " + std::to_string(max_calls) +
                                  " unanswered calls to this process; it may be stopped");
  }
  Pool::StandIn stand_in(pool_);
  try {
    connection.outbox.send(packed.message, packed.fds);
  } catch (...) {
    connection.expected.collect_reply(call);
    throw;
  }
  packed.mark_sent();
  probe::sent(call);

  const auto answered = [&] { return connection.expected.has_reply(call); };
  const auto stirred = [&] { return answered() || self.has_mail() || pool_.ending(); };
  while (connection.await(self, question.deadline, stirred, call.chain) && !answered() &&
         !connection.dead() && !os::passed(question.deadline)) {
    stand_in.end();
    attend(self, connection);
  }
  stand_in.end();

  Expected::Late late;
  if (question.deadline != os::never) {
    late = [this, target = question.target.shared_from_this(), &connection, lease](Message reply) {
      pool_.push([this, target, &connection, lease,
                  reply = std::make_shared<Message>(std::move(reply))] {
        try {
          Parcel unread;
          threads_.with_current([&](Thread& thread) { open(thread, connection, *reply, unread); });
        } catch (const std::exception&) {
          connection.expel();
        }
      });
    };
  }
  std::optional<Message> reply = connection.expected.collect_reply(call, std::move(late));
  if (reply) {
    const bool complete = open(self, connection, *reply, question.reply);
    return {Wake::message, static_cast<Status>(reply->header.code), complete};
  }
  if (connection.dead()) return {Wake::closed};
  pool_.try_to_start();
  return {Wake::timeout};
}

[[gnu::always_inline]] inline Transactions::Outcome Transactions::call_by_lane(
    Thread& self, const Route& route, CallLanes::Slot*& slot, Marshal::Packed& packed,
    const Question& question) {
  Connection& connection = route.connection;
  const Header& call = packed.message.header;
  const os::Instant deadline = question.deadline;
  if (!send_on_lane(self, route, packed, slot != nullptr, deadline)) {
    return {connection.dead() ? Wake::closed : Wake::timeout};
  }
  probe::sent(call);
  try {
    Wake wake = Wake::message;
    while ((wake = await_lane(self, route, deadline)) == Wake::message) {
      const Header header = next_header(route);
      if (!connection.has_read(header.after) && !await_socket(self, connection, header, deadline)) {
        wake = connection.dead() ? Wake::closed : Wake::timeout;
        break;
      }
      if (header.kind != kind::call) [[likely]] {
        check_reply(header, call);
        const bool complete = take(self, route, header, question.reply);
        return {Wake::message, static_cast<Status>(header.code), complete};
      }
      if (deadline != os::never) fail_violation("a nested call on a timed lane");
      if (connection.dead()) return {Wake::closed};
      RecentReference none;
      answer(self, route, header, none);
    }
    if (wake == Wake::closed) {
      await_end(self, connection, deadline);
      return {Wake::closed};
    }
    // Only a call on a lane of its own has a deadline. `kicked` means that the lane is parked.
    const auto late = std::make_shared<LateReply>(*this, question.target, *slot, call);
    slot = nullptr;
    late->adopt();
    pool_.try_to_start();
    if (wake == Wake::kicked && route.end->stop_awaiting()) return {Wake::timeout};
    while (wake == Wake::kicked && !route.end->is_back()) std::this_thread::yield();
    if (!route.end->park(self)) pool_.push(late);
    self.waiter().flush();
    return {Wake::timeout};
  } catch (const Violation&) {
    throw;
  } catch (...) {
    connection.close(self);  // Whose turn it is can no longer be known.
    throw;
  }
}

/// Gives `kicked` if the deadline passed while the lane was parked, and leaves it awaited.
[[gnu::always_inline]] inline Wake Transactions::await_lane(Thread& self, const Route& route,
                                                            os::Instant deadline) {
  channel::Lane& lane = route.end->lane();
  for (os::Instant leave = os::never;;) {
    self.move_to(leave == os::never ? Thread::on_lane : Thread::on_lane_briefly);
    if (pool_.neglected() && leave == os::never) [[unlikely]] {
      leave = os::Clock::now() + head_start;
      continue;
    }
    // The wait must still run, since it may be what sends the message.
    if (self.has_mail() || (pool_.ending() && !route.connection.dead())) [[unlikely]] {
      self.waiter().kick();
    }
    const Wake wake = lane.wait(self.waiter(), std::min(deadline, leave));
    self.resume();
    if (wake == Wake::message || wake == Wake::closed) [[likely]] {
      return wake;
    }
    if (os::passed(deadline)) return Wake::timeout;
    if (wake == Wake::timeout) return await_parked_lane(self, route, deadline);
    attend(self, route.connection);
  }
}

Wake Transactions::await_parked_lane(Thread& self, const Route& route, os::Instant deadline) {
  LaneEnd& end = *route.end;
  const auto stirred = [&] {
    return end.is_back() || self.has_mail() || (pool_.ending() && !route.connection.dead());
  };
  while (end.lane().peek() == nullptr) {
    if (end.lane().closed()) return Wake::closed;
    if (os::passed(deadline)) return Wake::timeout;
    if (!end.park_and_await(self)) continue;
    while (pool_.wait_until(self, deadline, stirred) && !end.is_back() && !os::passed(deadline)) {
      attend(self, route.connection);
    }
    if (!end.is_back()) return Wake::kicked;
  }
  return Wake::message;
}

/// Waits for what the peer sent on the socket before `header`. False if that did not come.
bool Transactions::await_socket(Thread& self, Connection& connection, const Header& header,
                                os::Instant deadline) {
  const auto caught_up = [&] { return connection.has_read(header.after); };
  if (caught_up() || connection.catch_up(self, header.after)) return true;
  connection.await(self, deadline, [&] { return caught_up() || pool_.ending(); });
  if (pool_.ending()) connection.close(self);
  return caught_up();
}

// Both sides

/// False if it could not be sent in time. Only an `outermost` call has to wait for the socket: the
/// thread that takes any other message is waiting already, and can wait for that too.
[[gnu::always_inline]] inline bool Transactions::send_on_lane(Thread& self, const Route& route,
                                                              Marshal::Packed& packed,
                                                              bool outermost,
                                                              os::Instant deadline) {
  Connection& connection = route.connection;
  Outbox& outbox = connection.outbox;
  Header& header = packed.message.header;
  const auto send_descriptors = [&](std::span<const int> fds) {
    outbox.send({.kind = kind::descriptors, .chain = header.chain, .serial = header.serial}, fds);
  };
  const bool has_fds = !packed.fds.empty();
  if (has_fds) send_descriptors(packed.fds);
  try {
    header.after = outbox.count();
    if (outermost && outbox.backlogged()) [[unlikely]] {
      outbox.flush();
      connection.await(self, deadline, [&] { return !outbox.backlogged() || pool_.ending(); });
      if (pool_.ending()) connection.close(self);
      if (outbox.backlogged() || connection.dead()) {
        if (has_fds) send_descriptors({});
        return false;
      }
    }
    route.end->lane().send(self.waiter(), packed.message, deadline);
  } catch (const Error&) {
    if (has_fds) send_descriptors({});
    throw;
  }
  packed.mark_sent();
  return true;
}

[[gnu::always_inline]] inline bool Transactions::take(Thread& self, const Route& route,
                                                      const Header& header, Parcel& parcel) {
  if ((header.objects | header.releases | header.fds) != 0 || header.size > Parcel::max_size) {
    return take_with_table(self, route, header, parcel);
  }
  route.end->lane().take(self.waiter(), {parcel.append(header.size), {}});
  return true;
}

[[gnu::noinline]] bool Transactions::take_with_table(Thread& self, const Route& route,
                                                     const Header& header, Parcel& parcel) {
  Connection& connection = route.connection;
  std::vector<std::byte> table(table_size(header));
  route.end->lane().take(self.waiter(), {parcel.append(header.size - table.size()), table});
  if (header.releases != 0) connection.on_overtaking_releases(header, table);
  if (header.objects == 0 && header.fds == 0) return true;
  std::vector<Fd> fds;
  if (header.fds != 0) fds = connection.expected.collect_descriptors(header);
  return marshal_.unpack(self, connection, header, table, std::move(fds), parcel);
}

bool Transactions::open(Thread& self, Connection& connection, Message& message, Parcel& parcel) {
  const std::span<const std::byte> body = message.body;
  const std::size_t table = table_size(message.header);
  parcel.write_bytes(body.first(body.size() - table));
  return marshal_.unpack(self, connection, message.header, body.last(table), std::move(message.fds),
                         parcel);
}

// The handler's side

void Transactions::answer(Thread& self, const Route& route, Header header,
                          RecentReference& recent) {
  Connection& connection = route.connection;
  if (!connection.has_read(header.after) && !connection.catch_up(self, header.after)) {
    fail_violation("a call ahead of its socket");
  }
  const std::shared_ptr<Reference> target = recent.find(connection, header.target);
  const Thread::Parcels parcels(self);
  const bool complete = take(self, route, header, parcels.request());
  const Identity caller = route.end->lane().sender().value_or(connection.peer());
  const Status status = run(self, route, header, *target, caller, parcels, complete);
  reply(self, route, header, status, parcels.reply());
}

void Transactions::answer(Thread& self, Connection& connection, Message& call, Identity caller,
                          const Reference& target, const std::function<void()>& replying) {
  const Route route{connection};
  const Thread::Parcels parcels(self);
  const bool complete = open(self, connection, call, parcels.request()) &&
                        connection.outbox.queued() < max_unread_replies;
  const Status status = run(self, route, call.header, target, caller, parcels, complete);
  replying();
  reply(self, route, call.header, status, parcels.reply());
  if (connection.outbox.backlogged()) pool_.keep_watch();
}

[[gnu::always_inline]] inline Status Transactions::run(Thread& self, const Route& route,
                                                       const Header& call, const Reference& target,
                                                       Identity caller,
                                                       const Thread::Parcels& parcels,
                                                       bool complete) {
  probe::receive(call, parcels.request().size());
  Status status = complete ? Status::dead_object : Status::busy;
  if (complete && target.stub) [[likely]] {
    const Frame frame{route, call.chain, (call.flags & flag::timed) != 0};
    const Frame* outer = std::exchange(self.frame, &frame);
    status =
        Dispatch::run(*target.stub->object, caller, call.code, parcels.request(), parcels.reply());
    parcels.request().clear();  // So that the reply can carry the releases.
    self.frame = outer;
  }
  probe::reply(call, parcels.reply().size(), status);
  return status;
}

[[gnu::always_inline]] inline void Transactions::reply(Thread& self, const Route& route,
                                                       const Header& call, Status status,
                                                       Parcel& reply) {
  for (bool last_try = false;; last_try = true) {
    try {
      Marshal::Packed packed(marshal_, route.connection,
                             {.kind = kind::reply,
                              .chain = call.chain,
                              .code = static_cast<std::uint32_t>(status),
                              .serial = call.serial},
                             reply);
      if (route.end != nullptr) return void(send_on_lane(self, route, packed, false, os::never));
      route.connection.outbox.send(packed.message, packed.fds);
      return packed.mark_sent();
    } catch (const Violation&) {
      throw;
    } catch (const Error& error) {
      if (last_try) throw;
      status = error.status();
      reply.clear();
    }
  }
}

}  // namespace trihop::link
