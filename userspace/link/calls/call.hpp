#pragma once

#include "link/calls/rendezvous.hpp"

namespace trihop::link {

/// One synchronous call, from the caller's side. Calls nest: a handler that calls its caller back
/// does so on the same lane if it can, and any other finds the waiting thread by its chain.
class Call {
 public:
  /// Chooses the call's way.
  [[gnu::always_inline]] Call(Marshal& marshal, Proxy& target, Code code, std::size_t size,
                              os::Instant deadline)
      : target_(target), route_{marshal, *target.connection}, deadline_(deadline) {
    const Frame* frame = self_.frame;
    header_ = {.kind = kind::call,
               .target = target.name.key,
               .chain = frame != nullptr ? frame->chain : self_.new_chain(),
               .code = code,
               .serial = self_.new_serial()};
    header_.flags =
        (frame != nullptr ? flag::nested : 0) | (deadline != os::never ? flag::timed : 0);
    if (header_.flags == flag::nested && &frame->route.connection == &connection_ &&
        !frame->timed) {
      route_.lane =
          frame->route.lane;  // The thread that must run this call waits at its other end.
      if (route_.lane != nullptr) return;
    }
    if (os::passed(deadline)) {
      throw Error(Status::timed_out, "the deadline passed before the call was made");
    }
    own_lane_ = connection_.lanes.take();
    if (!own_lane_) arrange_lane(size);
    route_.lane = own_lane_.get();
  }

  /// Sends it and waits for its reply, handling nested calls meanwhile. Throws for any failure.
  [[gnu::always_inline]] void make(const Parcel& request, Parcel& reply) {
    probe::Span span(header_, request.size());
    std::optional<Status> status;
    try {
      Packed packed(route_.marshal, connection_, header_, request);
      const InChain in_chain{*this};
      status = route_.lane != nullptr ? by_lane(packed, reply) : by_socket(packed, reply);
    } catch (const Violation&) {
      span.status = Status::dead_object;
      connection_.expel();
      reply.clear();
      throw;
    }
    if (!complete_) {
      throw Error(Status::busy, "no descriptors were left for the reply; raise `ulimit -n`");
    }
    span.status = status ? *status : connection_.dead() ? Status::dead_object : Status::timed_out;
    if (span.status == Status::ok) return;
    if (status) fail_remote(*status);
    if (span.status == Status::dead_object) connection_.fail();
    throw Error(Status::timed_out, "the deadline passed before the reply came");
  }

 private:
  /// How long a thread stays on its lane while nobody would notice a nested call.
  static constexpr auto head_start = 1ms;

  /// While one lives, calls nested in the chain come to this thread, and it is not this thread's
  /// turn on the lane of the call that it was handling.
  struct InChain {
    [[gnu::always_inline]] ~InChain() {
      call.self_.frame = frame;
      call.self_.leave(outer);
      // Only a call that outlasted its chain can be left: for an outer wait, or else the pool.
      while (outer == 0 && call.self_.has_mail()) {
        if (auto job = call.pool_.threads.take_mail(call.self_))
          call.pool_.push_last(std::move(job), false);
      }
    }
    Call& call;
    const Chain outer = call.self_.enter(call.header_.chain);
    const Frame* frame = std::exchange(call.self_.frame, nullptr);
  };

  /// Offers a lane for later calls, if the time has come. Only a call that needs one waits for it.
  [[gnu::noinline]] void arrange_lane(std::size_t size) {
    CallLanes& lanes = connection_.lanes;
    const Address address = target_.name.address;
    const bool inherits = address == context_address ? connection_.context_may_inherit
                                                     : (address & keeps_priority) == 0;
    const bool needed =
        connection_.settings.eager || (connection_.settings.kernel_lanes && inherits);
    for (bool offered = needed;
         offered && !own_lane_ && lanes.affordable() && !connection_.dead();) {
      lanes.offer(max_calls, connection_.lease());
      offered = lanes.on_offer();
      if (!connection_.await(deadline_, [&] { return !lanes.on_offer(); }) && !connection_.dead()) {
        throw Error(Status::timed_out,
                    "the deadline passed before the other process took the call");
      }
      own_lane_ = lanes.take();
    }
    if (!own_lane_ && lanes.due(size)) lanes.offer(max_calls, connection_.lease());
  }

  // The two ways give the reply's status, or nothing if the deadline or the peer's end came first.

  [[gnu::noinline]] std::optional<Status> by_socket(Packed& packed, Parcel& reply) {
    const auto place = std::make_shared<Rendezvous>(self_, route_, header_);
    if (!connection_.expected.expect(header_, place, max_calls - connection_.lanes.busy())) {
      throw Error(Status::busy, "there are " + std::to_string(max_calls) +
                                    " unanswered calls to this process; it may be stopped");
    }
    auto stand_in = pool_.stand_in();
    try {
      packed.message.header.flags |= flag::attested;
      route_.send(self_, packed);
    } catch (...) {
      connection_.expected.take(header_);
      throw;
    }
    probe::sent(header_);
    await(*place);
    stand_in.reset();
    if (!meet(*place) || !place->message) return std::nullopt;
    complete_ = route_.take(*place->message, reply);
    return static_cast<Status>(place->message->header.code);
  }

  [[gnu::always_inline]] std::optional<Status> by_lane(Packed& packed, Parcel& reply) {
    if (!route_.send(self_, packed, !!own_lane_, deadline_)) return std::nullopt;
    probe::sent(header_);
    try {
      while (await_lane()) {
        const Header next = next_answer(*route_.lane, header_);
        if (!await_socket(connection_, next, deadline_)) {
          abandon_lane();
          break;
        }
        if (next.kind == kind::reply) [[likely]] {
          complete_ = route_.take(self_, next, reply);
          return static_cast<Status>(next.code);
        }
        if (connection_.dead()) break;
        route_.answer(self_, next);
      }
      return std::nullopt;
    } catch (const Violation&) {
      throw;
    } catch (...) {
      connection_.close();  // Whose turn it is can no longer be known.
      throw;
    }
  }

  /// True once the lane has a message.
  [[gnu::always_inline]] bool await_lane() {
    for (os::Instant leave = os::never;;) {
      self_.move_to(leave == os::never ? Thread::on_lane : Thread::on_lane_briefly);
      if (pool_.neglected() && leave == os::never) [[unlikely]] {
        leave = os::Clock::now() + head_start;
        continue;
      }
      if (stirred()) self_.waiter->kick();  // The wait must still run, as it may send the message.
      const Wake wake = route_.lane->wait(*self_.waiter, std::min(deadline_, leave));
      self_.resume();
      if (wake == Wake::message) [[likely]] {
        return true;
      }
      if (wake != Wake::kicked || os::passed(deadline_)) return await_parked_lane();
      attend();
    }
  }

  [[gnu::noinline]] bool await_parked_lane() {
    for (Lane& lane = *route_.lane; lane.peek() == nullptr;) {
      if (lane.closed()) {  // The socket closes a moment later, if the peer is dying.
        connection_.receive();
        connection_.await(std::min(deadline_, os::Clock::now() + 1s), [] { return false; });
        connection_.close();
        return false;
      }
      if (os::passed(deadline_)) {
        abandon_lane();
        return false;
      }
      const auto place = std::make_shared<Rendezvous>(self_, route_, header_);
      if (lane.park(*self_.waiter, place) && !meet(*place)) return false;
    }
    return true;
  }

  /// Has a job wait on the lane instead. Only a call on a lane of its own can have a deadline.
  [[gnu::noinline]] void abandon_lane() {
    const auto place = std::make_shared<Rendezvous>(self_, route_, header_);
    place->abandon(target_.shared_from_this(), own_lane_);
    place->resume();
  }

  /// False if the deadline came first.
  bool meet(Rendezvous& place) {
    for (self_.waiter->flush(); !place.arrived(); await(place)) {
      if (os::passed(deadline_)) return !place.abandon(target_.shared_from_this(), own_lane_);
      attend();
    }
    return true;
  }
  void await(const Rendezvous& place) {
    pool_.wait_until(self_, deadline_, [&] { return place.arrived() || stirred(); });
  }

  /// Whether the thread must `attend` before it waits on: to nested calls, or to the runtime's end.
  [[nodiscard]] bool stirred() const {
    return self_.has_mail() || (pool_.ending() && !connection_.dead());
  }
  [[gnu::noinline]] void attend() {
    if (pool_.ending()) connection_.close();
    if (const auto mail = pool_.threads.take_mail(self_)) mail->run(self_, false);
  }

  Proxy& target_;
  Route route_;
  const os::Instant deadline_;
  Connection& connection_ = route_.connection;
  Pool& pool_ = connection_.pool;
  Thread& self_ = pool_.threads.current();
  Header header_;
  CallLanes::Taken own_lane_;
  bool complete_ = true;  // As for `Marshal::unpack`.
};

}  // namespace trihop::link
