#pragma once

#include "link/calls/call.hpp"

namespace trihop::link {

/// A proxy as the user's program sees it.
class CallingProxy final : public Proxy {
 public:
  CallingProxy(Marshal& marshal, std::shared_ptr<Transport> runtime,
               std::shared_ptr<Connection> owner, Name known_as)
      : Proxy(std::move(runtime), std::move(owner), known_as), marshal_(marshal) {}
  ~CallingProxy() override {
    if (!threads_.fork_guard.forked()) marshal_.proxies.remove(*this);
  }

  void call(Code code, const Parcel& request, Parcel& reply, Deadline deadline) override {
    if (&request == &reply) throw Error(Status::bad_value, "the reply needs a parcel of its own");
    reply.clear();
    check_usable();
    Call(marshal_, *this, code, request.size(), deadline).make(request, reply);
  }

  void post(Code code, const Parcel& request, Deadline deadline) override {
    threads_.fork_guard.check();
    connection->glance();
    check_usable();
    const Chain chain = threads_.current().new_chain();
    const Header header{.kind = kind::one_way, .target = name.key, .chain = chain, .code = code};
    probe::Span span(header, request.size());
    Packed packed(marshal_, *connection, header, request);
    try {
      const std::uint32_t news = connection->one_way.news;
      const OneWaySender::Result result = connection->one_way.send(packed.message, packed.fds);
      if (result.outcome != Outcome::sent && !finish_post(packed, result, news, deadline)) {
        span.status = connection->dead() ? Status::dead_object : Status::busy;
        check_usable();
        throw Error(Status::busy,
                    "the receiver has no room for a one-way call, so it was not sent");
      }
    } catch (const Violation&) {
      connection->expel();
      throw;
    }
    packed.mark_sent();
    probe::sent(header);
    span.status = Status::ok;
  }

 private:
  using Outcome = OneWaySender::Outcome;
  static constexpr auto longest_batch = 500us;

  [[gnu::always_inline]] void check_usable() const {
    threads_.fork_guard.check();
    if (connection->dead()) connection->fail();
  }

  void will_watch() override {
    check_usable();
    if (watched_.load()) return;
    connection->pool.start();
    connection->add_death_recipient(std::static_pointer_cast<RemoteObject>(shared_from_this()));
    watched_.store(true);
  }

  /// Sees a one-way call through that did not leave at once. False if it never will.
  [[gnu::noinline]] bool finish_post(Packed& packed, OneWaySender::Result result,
                                     std::uint32_t news, os::Instant deadline) {
    OneWaySender& sender = connection->one_way;
    Outbox& outbox = connection->outbox;
    if (deadline == no_deadline) deadline = os::Clock::now() + one_way_patience;
    const auto await = [&](const std::function<bool()>& done) {
      // The news may lie unread, and a deadline that has passed must not hide it.
      if (!connection->pool.attended()) connection->receive();
      return connection->await(deadline, done) && !connection->dead();
    };
    while (result.outcome == Outcome::full) {
      if (!await([&] { return sender.news != news; })) return false;
      news = sender.news;
      result = sender.send(packed.message, packed.fds);
      if (result.outcome == Outcome::full && os::passed(deadline)) return false;
    }
    if (result.outcome == Outcome::queued) {
      await([&] { return outbox.has_sent(result.end); });
      return !outbox.revoke(result.end);
    }
    if (result.outcome != Outcome::batched) return true;
    auto flush = [alive = connection] { alive->outbox.flush(); };
    if (!connection->pool.try_to_start() || !connection->reactor.after(longest_batch, flush))
      flush();
    return true;
  }

  Marshal& marshal_;
  Threads& threads_ = connection->pool.threads;
  std::atomic<bool> watched_{false};
};

}  // namespace trihop::link
