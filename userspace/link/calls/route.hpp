#pragma once

#include "core/dispatch.hpp"
#include "link/calls/packed.hpp"
#include "link/probes.hpp"

namespace trihop::link {

struct Route;

/// A call that a thread is handling.
struct Frame {
  const Route& route;
  Chain chain;
  bool timed;
};

/// The way that a synchronous call and its reply take: a lane or, without one, the socket. If any
/// member but `send` throws, the connection must be ended.
struct Route {
  Marshal& marshal;
  Connection& connection;
  Lane* lane = nullptr;

  /// False if it could not be sent in time. Only the `outermost` call on a lane has to wait for the
  /// socket: the thread that takes any other message is waiting already, and can wait for that too.
  [[gnu::always_inline]] bool send(Thread& self, Packed& packed, bool outermost = false,
                                   os::Instant deadline = os::never) const {
    Outbox& outbox = connection.outbox;
    packed.message.header.after = outbox.count();
    if (lane == nullptr) {
      outbox.send(packed.message, packed.fds);
    } else if (packed.fds.empty() && !outbox.backlogged()) [[likely]] {
      lane->send(*self.waiter, packed.message, deadline);
    } else if (!send_behind_socket(self, packed, outermost, deadline)) {
      return false;
    }
    packed.mark_sent();
    return true;
  }

  /// Copies the message that `header` announces on the lane, once the socket has been read up to
  /// it. False if it is not whole; see `Marshal::unpack`.
  [[gnu::always_inline]] bool take(Thread& self, const Header& header, Parcel& parcel,
                                   Identity* caller = nullptr) const {
    if ((header.objects | header.releases | header.fds) != 0 || header.size > Parcel::max_size) {
      return take_with_table(self, header, parcel, caller);
    }
    lane->take(*self.waiter, {parcel.append(header.size), {}, caller});
    return true;
  }
  /// The same for one that came by the socket.
  bool take(Message& message, Parcel& parcel) const {
    const std::span<const std::byte> body = message.body;
    const std::size_t table = table_size(message.header);
    parcel.write_bytes(body.first(body.size() - table));
    return marshal.unpack(connection, message.header, body.last(table), std::move(message.fds),
                          parcel);
  }

  /// Takes the call that `header` announces on the lane, runs it and replies; see `Lane::send`.
  void answer(Thread& self, const Header header) const {
    if (!connection.has_read(header.after) && !connection.catch_up(header.after)) {
      fail_violation("a call ahead of its socket");
    }
    const std::shared_ptr<Stub> target = connection.references.find(header.target);
    const Thread::Parcels parcels(self);
    const Identity known = connection.peer();
    Identity caller = known;
    const bool complete = take(self, header, parcels.request, &caller);
    if (caller.uid != known.uid && caller.uid != 0) {  // Only the socket makes a peer root again.
      connection.in_order([&] { connection.renew_peer(caller, header.after); });
    }
    reply(self, header, run(self, header, target.get(), caller, parcels, complete), parcels.reply);
  }

  /// Runs the handler of a call that has been taken.
  [[gnu::always_inline]] Status run(Thread& self, const Header& call, const Stub* target,
                                    Identity caller, const Thread::Parcels& parcels,
                                    bool complete) const {
    probe::receive(call, parcels.request.size());
    Status status = complete ? Status::dead_object : Status::busy;
    if (complete && target != nullptr) [[likely]] {
      const Frame frame{*this, call.chain, (call.flags & flag::timed) != 0};
      const Frame* outer = std::exchange(self.frame, &frame);
      status = Dispatch::run(*target->object, caller, call.code, parcels.request, parcels.reply);
      parcels.request.clear();  // So that the reply can carry the releases.
      self.frame = outer;
    }
    probe::reply(call, parcels.reply.size(), status);
    return status;
  }

  /// If `parcel` cannot be sent, the reason is.
  [[gnu::always_inline]] void reply(Thread& self, const Header& call, Status status,
                                    Parcel& parcel) const {
    for (bool last_try = false;; last_try = true) {
      try {
        const Header header{.kind = kind::reply,
                            .chain = call.chain,
                            .code = static_cast<Code>(status),
                            .serial = call.serial};
        Packed packed(marshal, connection, header, parcel);
        return void(send(self, packed));
      } catch (const Error& error) {
        if (last_try || dynamic_cast<const Violation*>(&error) != nullptr) throw;
        status = error.status();
        parcel.clear();
      }
    }
  }

 private:
  [[gnu::noinline]] bool send_behind_socket(Thread& self, Packed& packed, bool outermost,
                                            os::Instant deadline) const {
    Outbox& outbox = connection.outbox;
    Header& header = packed.message.header;
    const auto tell = [&](std::span<const int> fds) {
      if (packed.fds.empty()) return;
      outbox.tell({.kind = kind::descriptors, .chain = header.chain, .serial = header.serial}, fds);
    };
    tell(packed.fds);
    try {
      header.after = outbox.count();
      if (outermost && outbox.backlogged()) {
        outbox.flush();
        if (!connection.await(deadline, [&] { return !outbox.backlogged(); }) ||
            connection.dead()) {
          tell({});
          return false;
        }
      }
      lane->send(*self.waiter, packed.message, deadline);
      return true;
    } catch (const Error&) {
      tell({});
      throw;
    }
  }

  [[gnu::noinline]] bool take_with_table(Thread& self, const Header& header, Parcel& parcel,
                                         Identity* caller) const {
    std::vector<std::byte> table(table_size(header));
    lane->take(*self.waiter, {parcel.append(header.size - table.size()), table, caller});
    if (header.releases != 0) connection.in_order([&] { connection.on_releases(header, table); });
    auto fds = header.fds != 0 ? connection.expected.take_descriptors(header) : std::vector<Fd>();
    return marshal.unpack(connection, header, table, std::move(fds), parcel);
  }
};

}  // namespace trihop::link
