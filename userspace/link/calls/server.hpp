#pragma once

#include "link/calls/mailboxes.hpp"
#include "link/calls/served_lane.hpp"
#include "link/objects/pins.hpp"

namespace trihop::link {

/// Serves what one peer asks of this process: calls, references, lanes and streams.
class Server final : public Receiver {
 public:
  Server(Marshal& marshal, Pins& pins, Connection& connection)
      : marshal_(marshal), pins_(pins), connection_(connection) {}

  void drain_stream() override { mailboxes_.drain_stream(); }

  void receive(Packet& packet) override {
    switch (packet.header.kind) {
      case kind::call:
        return call(packet);
      case kind::one_way:
        return mailboxes_.receive(packet);
      case kind::want_room:
        return mailboxes_.report();  // The stream has just been drained.
      case kind::acquire:
      case kind::pin:
        return acquire_or_pin(packet);
      case kind::open_lane:
        return decide(packet, kind::lane_verdict, [&] { accept_lane(packet.fds); });
      case kind::open_stream:
        decide(packet, kind::stream_verdict, [&] { mailboxes_.accept_stream(packet.fds); });
        if ((packet.header.flags & flag::both_ways) != 0) connection_.one_way.offer();
        return;
      default:
        fail_violation("an unknown kind of message");
    }
  }

  void close() noexcept override {
    mailboxes_.close();
    for (const auto& each : std::exchange(lanes_, {})) {
      if (const auto lane = each.lock()) lane->sever();
    }
  }

 private:
  /// A peer that leaves this much of its replies unread has its further calls refused as `busy`.
  static constexpr std::size_t max_unread_replies = std::size_t{32} << 20;

  /// A synchronous call that came by the socket.
  struct SocketCall final : Job {
    SocketCall(Server& owner, Packet& packet) : server(owner), call(Message::from(packet)) {}

    void run(Thread& self, bool /*worker*/) noexcept override {
      if (from.dead()) return;  // Nobody waits for the reply.
      from.guard([&] {
        const Route route{server.marshal_, from};
        const Thread::Parcels parcels(self);
        const bool complete =
            route.take(call, parcels.request) && from.outbox.queued() < max_unread_replies;
        const Status status = route.run(self, call.header, target.get(), caller, parcels, complete);
        --server.unanswered_;  // Before the peer can know.
        route.reply(self, call.header, status, parcels.reply);
        if (from.outbox.backlogged()) from.pool.keep_watch();
      });
    }

    Server& server;
    Message call;
    Connection& from = server.connection_;
    const std::shared_ptr<void> lease = from.lease();
    const std::shared_ptr<Stub> target = from.references.find(call.header.target);
    const Identity caller = from.peer();
  };

  void call(Packet& packet) {
    if (++unanswered_ > max_calls) fail_violation("too many calls at once");
    // They may have to wait for long. If they do not fit, the call fails.
    if (unanswered_ > 1 && os::in_reserve(packet.fds)) packet.fds.clear();
    auto job = std::make_shared<SocketCall>(*this, packet);
    connection_.on_releases(packet.header, packet.body);
    connection_.pool.dispatch(packet.header, std::move(job));
  }

  /// The pipe that comes with an `acquire` is closed afterwards.
  void acquire_or_pin(Packet& packet) {
    if (packet.body.size() > Parcel::max_objects * sizeof(Key)) fail_violation("too many keys");
    Pins::Pinned pinned;
    for (std::size_t at = 0; at < packet.body.size() / sizeof(Key); ++at) {
      const Key key = item_at<Key>(packet.body, at);
      if (packet.header.kind == kind::pin) {
        pinned.insert(connection_.references.find(key));
      } else {
        if (key == context_key) fail_violation("a way around the context");
        connection_.references.give(key, marshal_.stubs.find(key));
      }
    }
    if (pinned.empty()) return;
    pins_.add(std::move(pinned), packet.fds.empty() ? Fd() : std::move(packet.fds.front()));
  }

  /// Takes a lane or a stream if this process can afford it. If not, the socket will do.
  void decide(const Packet& offer, std::uint8_t verdict, const std::function<void()>& accept) {
    bool taken = offer.fds.size() == offer.header.fds && !os::in_reserve(offer.fds);
    try {
      if (taken) accept();
    } catch (const Violation&) {
      throw;
    } catch (const Error&) {
      taken = false;
    }
    connection_.outbox.tell(
        {.kind = verdict, .code = static_cast<Code>(taken ? Status::ok : Status::busy)});
  }

  void accept_lane(std::span<Fd> fds) {
    std::erase_if(lanes_, [](const auto& each) { return each.expired(); });
    if (lanes_.size() == max_calls) fail_violation("too many lanes");
    std::shared_ptr<Lane> lane = connection_.pool.channel.accept_lane(fds);
    lanes_.push_back(lane);
    std::make_shared<ServedLane>(marshal_, connection_, std::move(lane))->pass_on();
    connection_.pool.threads.current().waiter->flush();
  }

  Marshal& marshal_;
  Pins& pins_;
  Connection& connection_;
  Mailboxes mailboxes_{marshal_, connection_};
  std::vector<std::weak_ptr<Lane>> lanes_;
  std::atomic<std::size_t> unanswered_{0};
};

}  // namespace trihop::link
