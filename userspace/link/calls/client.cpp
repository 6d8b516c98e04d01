#include "link/calls/client.hpp"

#include "core/transport.hpp"
#include "link/probes.hpp"

namespace trihop::link {
namespace {

constexpr std::chrono::microseconds longest_batch{500};

}  // namespace

class Client::CallingProxy final : public Proxy {
 public:
  CallingProxy(Client& client, std::shared_ptr<Transport> runtime, Proxies& table,
               std::shared_ptr<Connection> connection, Name name)
      : Proxy(std::move(runtime), table, std::move(connection), name), client_(client) {}

  void call(Code code, const Parcel& request, Parcel& reply, Deadline deadline) override {
    client_.threads_.fork_guard().check();
    if (&request == &reply) throw Error(Status::bad_value, "the reply needs a parcel of its own");
    reply.clear();
    if (connection().dead()) connection().fail();
    client_.threads_.with_current(
        [&](Thread& self) { client_.call(self, {*this, code, request, reply, deadline}); });
  }

  void post(Code code, const Parcel& request, Deadline deadline) override {
    client_.threads_.fork_guard().check();
    client_.threads_.with_current(
        [&](Thread& self) { client_.post(self, *this, code, request, deadline); });
  }

 private:
  void will_watch() override {
    client_.threads_.fork_guard().check();
    if (connection().dead()) connection().fail();
    if (watched_.load()) return;
    client_.pool_.start();
    connection().add_death_recipient(std::static_pointer_cast<RemoteObject>(shared_from_this()));
    watched_.store(true);
  }

  Client& client_;
  std::atomic<bool> watched_{false};
};

std::shared_ptr<Proxy> Client::make_proxy(std::shared_ptr<Transport> runtime, Proxies& table,
                                          std::shared_ptr<Connection> connection, Name name) {
  return std::make_shared<CallingProxy>(*this, std::move(runtime), table, std::move(connection),
                                        name);
}

[[gnu::always_inline]] inline void Client::call(Thread& self,
                                                const Transactions::Question& question) {
  Connection& connection = question.target.connection();
  const Frame* frame = self.frame;
  Route route{connection};
  CallLanes::Slot* slot = nullptr;
  if (frame != nullptr && &frame->route.connection == &connection && frame->route.end != nullptr &&
      !frame->timed && question.deadline == os::never) {
    route.end = frame->route.end;  // The thread that must run this call waits at its other end.
  } else {
    if (os::passed(question.deadline)) {
      throw Error(Status::timed_out, "the deadline passed before the call was made");
    }
    slot = connection.lanes.take();
    if (slot == nullptr) slot = arrange_lane(self, question);
    if (slot != nullptr) route.end = &slot->end();
  }
  transactions_.call(self, route, slot, question);
}

/// Offers a lane if the time has come, for later calls. Null unless this one had to wait for it.
[[gnu::noinline]] CallLanes::Slot* Client::arrange_lane(Thread& self,
                                                        const Transactions::Question& question) {
  Connection& connection = question.target.connection();
  CallLanes& lanes = connection.lanes;
  const Address address = question.target.name().address;
  const bool inherits =
      address == context_address ? connection.context_may_inherit : (address & keeps_priority) == 0;
  const bool needed = settings_.eager || (settings_.lanes_lend_priority && inherits);
  while (needed && lanes.affordable() && !connection.dead() && !pool_.ending()) {
    connection.offer_lane();
    if (!lanes.on_offer()) return lanes.take();
    const auto decided = [&] { return !lanes.on_offer() || pool_.ending(); };
    if (!connection.await(self, question.deadline, decided)) {
      throw Error(Status::timed_out, "the deadline passed before the other process took the call");
    }
    if (CallLanes::Slot* slot = lanes.take()) return slot;
  }
  if (lanes.due(question.request.size())) connection.offer_lane();
  return nullptr;
}

void Client::post(Thread& self, Proxy& target, Code code, const Parcel& request,
                  os::Instant deadline) {
  Connection& connection = target.connection();
  connection.glance(self);
  if (connection.dead()) connection.fail();
  const Header header{
      .kind = kind::one_way, .target = target.name().key, .chain = self.new_chain(), .code = code};
  probe::Span span(header, request.size());
  Marshal::Packed packed(marshal_, connection, header, request);
  try {
    const std::uint32_t news = connection.one_way.news();
    const auto result = connection.one_way.send(packed.message, packed.fds);
    if (result.outcome != OneWaySender::Outcome::sent &&
        !finish_post(self, connection, packed, result, news, deadline)) [[unlikely]] {
      span.status = connection.dead() ? Status::dead_object : Status::busy;
      if (connection.dead()) connection.fail();
      throw Error(Status::busy, "the receiver has no room for a one-way call, so it was not sent");
    }
  } catch (const Violation&) {
    connection.expel();
    throw;
  }
  packed.mark_sent();
  probe::sent(header);
  span.status = Status::ok;
}

/// Sees a one-way call through that did not leave at once. False if it never will.
bool Client::finish_post(Thread& self, Connection& connection, Marshal::Packed& packed,
                         OneWaySender::Result result, std::uint32_t news, os::Instant deadline) {
  using Outcome = OneWaySender::Outcome;
  OneWaySender& sender = connection.one_way;
  if (deadline == no_deadline) deadline = os::Clock::now() + one_way_patience;
  const auto await = [&](const std::function<bool()>& done) {
    // The news may lie unread, and a deadline that has passed must not hide it.
    if (!pool_.attended()) connection.receive(self);
    const bool in_time = connection.await(self, deadline, [&] { return done() || pool_.ending(); });
    if (pool_.ending()) connection.close(self);
    return in_time && !connection.dead();
  };
  while (result.outcome == Outcome::full) {
    if (!await([&] { return sender.news() != news; })) return false;
    news = sender.news();
    result = sender.send(packed.message, packed.fds);
    if (result.outcome == Outcome::full && os::passed(deadline)) return false;
  }
  if (result.outcome == Outcome::queued) {
    await([&] { return connection.outbox.has_sent(result.end); });
    return !connection.outbox.revoke(result.end);
  }
  if (result.outcome == Outcome::batched) {
    auto flush = [alive = connection.shared_from_this()] { alive->outbox.flush(); };
    pool_.try_to_start();
    try {
      if (pool_.has_workers()) {
        reactor_.after(longest_batch, flush);
        return true;
      }
    } catch (const Error&) {  // NOLINT(bugprone-empty-catch): without a timer, it goes now.
    }
    flush();
  }
  return true;
}

}  // namespace trihop::link
