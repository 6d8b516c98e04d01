#include "link/calls/server.hpp"

#include "link/calls/mailboxes.hpp"
#include "link/calls/served_lane.hpp"

namespace trihop::link {
namespace {

/// Real pairs pause for most of a second, and pages cost more to get than a large call does.
constexpr std::chrono::seconds trim_interval{2};

/// A synchronous call that came by the socket.
class SocketCall final : public Job {
 public:
  SocketCall(Transactions& transactions, Connection& connection, Packet& packet,
             std::atomic<std::size_t>& unanswered)
      : transactions_(transactions),
        connection_(connection),
        lease_(connection.lease()),
        target_(Marshal::reference(connection, packet.header.target)),
        caller_(connection.peer()),
        call_(packet),
        unanswered_(unanswered) {}

  void run(Thread& self, bool /*worker*/) noexcept override {
    if (connection_.dead()) return;  // Nobody waits for the reply.
    try {
      transactions_.answer(self, connection_, call_, caller_, *target_, [&] { --unanswered_; });
    } catch (const std::exception&) {
      connection_.expel();
    }
  }

 private:
  Transactions& transactions_;
  Connection& connection_;
  std::shared_ptr<void> lease_;  // Also keeps the connection alive.
  std::shared_ptr<Reference> target_;
  Identity caller_;
  Message call_;
  std::atomic<std::size_t>& unanswered_;
};

std::vector<Key> keys_in(const Packet& packet) {
  if (packet.body.size() > Parcel::max_objects * sizeof(Key)) throw Violation("too many keys");
  std::vector<Key> keys(packet.body.size() / sizeof(Key));
  for (std::size_t at = 0; at < keys.size(); ++at) keys[at] = item_at<Key>(packet.body, at);
  return keys;
}

}  // namespace

/// The server's part of one connection.
class Server::Session final : public Receiver {
 public:
  Session(Server& server, Connection& connection)
      : server_(server),
        connection_(connection),
        mailboxes_(connection, server.reactor_, server.pool_, server.marshal_,
                   [this] { trim_later(); }) {}

  void drain_stream() override { mailboxes_.drain_stream(); }

  void receive(Thread& self, Packet& packet) override {
    switch (packet.header.kind) {
      case kind::call:
        return call(self, packet);
      case kind::one_way:
        return mailboxes_.receive(packet);
      case kind::want_room:
        return mailboxes_.report();  // The stream has just been drained.
      case kind::acquire:
        return acquire(packet);
      case kind::pin:
        return pin(packet);
      case kind::open_lane:
        return decide(packet, packet.header.target, [&] { accept_lane(self, packet); });
      case kind::open_stream:
        decide(packet, the_stream, [&] { mailboxes_.accept_stream(std::move(packet.fds)); });
        if ((packet.header.flags & flag::both_ways) != 0) connection_.one_way.offer();
        return;
      default:
        throw Violation("an unknown kind of message");
    }
  }

  void close() noexcept override {
    mailboxes_.close();
    for (const auto& each : std::exchange(lanes_, {})) {
      if (const auto end = each.lock()) end->lane().sever();
    }
  }

 private:
  void call(Thread& self, Packet& packet) {
    if (++unanswered_ > max_calls) throw Violation("too many calls at once");
    // They may have to wait for long. If they do not fit, the call fails.
    if (unanswered_ > 1 && os::in_reserve(packet.fds)) packet.fds.clear();
    auto job =
        std::make_shared<SocketCall>(server_.transactions_, connection_, packet, unanswered_);
    connection_.on_releases(packet.header, packet.body);
    server_.pool_.dispatch(self, packet.header, std::move(job));
  }

  /// Any pin's pipe is closed afterwards.
  void acquire(const Packet& packet) {
    for (const Key key : keys_in(packet)) {
      if (key == context_key) throw Violation("a way around the context");
      connection_.references.give(key, server_.stubs_.find(key));
    }
  }

  void pin(Packet& packet) {
    std::vector<std::shared_ptr<Stub>> stubs;
    for (const Key key : keys_in(packet)) {
      if (auto stub = Marshal::reference(connection_, key)->stub) stubs.push_back(std::move(stub));
    }
    server_.pins_.add(std::move(stubs), packet.fds.empty() ? Fd() : std::move(packet.fds.front()));
  }

  /// Takes a lane or a stream if this process can afford it. If not, the socket will do.
  void decide(const Packet& offer, std::uint64_t number, const std::function<void()>& accept) {
    Status verdict = Status::busy;
    try {
      if (offer.fds.size() == offer.header.fds && !os::in_reserve(offer.fds)) {
        accept();
        verdict = Status::ok;
      }
    } catch (const Violation&) {
      throw;
    } catch (const Error&) {  // NOLINT(bugprone-empty-catch): the verdict says so.
    }
    connection_.outbox.send(
        {.kind = kind::verdict, .target = number, .code = static_cast<std::uint32_t>(verdict)});
  }

  void accept_lane(Thread& self, Packet& offer) {
    std::erase_if(lanes_, [](const auto& each) { return each.expired(); });
    if (lanes_.size() == max_calls) throw Violation("too many lanes");
    const auto end = LaneEnd::make(server_.reactor_, [&](Token token) {
      return server_.reactor_.channel().accept_lane(token, std::move(offer.fds));
    });
    lanes_.push_back(end);
    std::make_shared<ServedLane>(connection_, end, server_.pool_, server_.transactions_, [this] {
      trim_later();
    })->start(self);
  }

  /// From any thread.
  void trim_later() noexcept {
    if (trimming_.load(std::memory_order_relaxed) || trimming_.exchange(true)) return;
    try {
      server_.reactor_.after(trim_interval, [this, alive = connection_.weak_from_this()] {
        if (const auto connection = alive.lock()) trim();
      });
    } catch (const std::exception&) {
      trimming_.store(false);
    }
  }

  void trim() {
    trimming_.store(false);
    const std::scoped_lock lock(connection_.reading);
    bool left = mailboxes_.trim();
    for (const auto& each : lanes_) {
      if (const auto end = each.lock()) left |= end->lane().trim();
    }
    if (left) trim_later();
  }

  Server& server_;
  Connection& connection_;
  Mailboxes mailboxes_;
  std::vector<std::weak_ptr<LaneEnd>> lanes_;
  std::atomic<std::size_t> unanswered_{0};
  std::atomic<bool> trimming_{false};
};

std::unique_ptr<Receiver> Server::serve(Connection& connection, bool at_context) {
  if (at_context) connection.references.give(context_key, stubs_.find(context_key));
  return std::make_unique<Session>(*this, connection);
}

}  // namespace trihop::link
