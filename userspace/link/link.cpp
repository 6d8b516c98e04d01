#include "link/calls/client.hpp"
#include "link/calls/server.hpp"

namespace trihop::link {
namespace {

/// A runtime. It makes the parts, from the bottom up, and gives each those that it needs.
class Link final : public Transport, public std::enable_shared_from_this<Link> {
 public:
  Link(std::unique_ptr<Channel> channel, Settings settings, const Options& options)
      : settings_(settings),
        channel_(std::move(channel)),
        pool_(options.max_threads, *threads_, *channel_),
        stubs_(new_address(options.inherit_priority), pool_),
        peers_(pool_, settings_, options, std::bind_front(&Link::serve, this)) {}

  /// Does now what `Options::eager` asks for.
  void prepare() {
    threads_->current();
    peers_.listen(stubs_.address);
    pool_.start(2);
  }

  Ref context_object() override {
    if (const auto own = usable().stubs_.find(context_key)) return own->object;
    const std::shared_ptr<Connection> owner = peers_.dial(context_address);
    if (!owner) peers_.context.fail_absent();
    if (settings_.eager) owner->one_way.offer(flag::both_ways);
    if (settings_.eager) owner->lanes.offer(1, owner->lease());
    return proxies_.acquire(owner, {&context_name, 1}).front();
  }

  void set_context_object(std::shared_ptr<LocalObject> object) override {
    if (usable().peers_.listen_at_context([&] { stubs_.set_context(object); })) return;
    throw Error(Status::already_exists, "this context is taken; stop its owner, or choose another");
  }

  void renew_identity(Renewal when) override {
    usable().peers_.listen_anew();
    if (when == Renewal::by_next_call && settings_.kernel_lanes) return;
    for (const auto& each : peers_.all())
      each->outbox.tell({.kind = kind::notice, .flags = flag::attested});
  }

  Fd invite() override { return usable().peers_.invite(); }
  void accept(Fd invitation) override { peers_.accept_invitation(std::move(invitation)); }
  int poll_fd() override { return usable().pool_.poll_fd(); }
  void serve_pending() override { usable().pool_.run_pending(); }

  void shut_down() noexcept override {
    // After a fork, destructors would tell the parent's peers that it is gone, and wait for its
    // threads. In `exit`, the frames below this one and other threads still use everything.
    leaked_ = shared_from_this();
    if (threads_->fork_guard.forked()) return;
    const bool exiting = !pool_.stop();
    peers_.stop();
    const std::vector<std::shared_ptr<Connection>> connections = peers_.all();
    for (const auto& each : connections) attempt([&] { each->outbox.await_reader(); });
    if (exiting) return;
    for (const auto& each : connections) each->abandon();
    while (threads_->in_call(Threads::Who::others)) std::this_thread::sleep_for(1ms);
    pool_.finish();
    pins_.clear();
    stubs_.set_context(nullptr);
    leaked_.reset();
  }

 private:
  /// Throws in a forked child.
  Link& usable() {
    threads_->fork_guard.check();
    return *this;
  }

  Address new_address(bool inherits) {
    const Address random = threads_->secrets.next() | 2;  // Never the context's.
    return inherits ? random & ~keeps_priority : random | keeps_priority;
  }

  std::unique_ptr<Receiver> serve(Connection& connection, bool at_context) {
    if (at_context) connection.references.give(context_key, stubs_.find(context_key));
    return std::make_unique<Server>(marshal_, pins_, connection);
  }

  const Settings settings_;
  const std::unique_ptr<Channel> channel_;
  const std::shared_ptr<Threads> threads_ = std::make_shared<Threads>(*channel_);
  Pool pool_;
  Stubs stubs_;
  Pins pins_{channel_->reactor};
  Peers peers_;
  Proxies proxies_{[this](std::shared_ptr<Connection> owner, Name name) {
    return std::make_shared<CallingProxy>(marshal_, shared_from_this(), std::move(owner), name);
  }};
  Marshal marshal_{*this, stubs_, proxies_, peers_};
  std::shared_ptr<Link> leaked_;
};

}  // namespace

std::shared_ptr<Transport> open(std::unique_ptr<Channel> channel, Settings settings,
                                const Options& options) {
  probe::announce();
  settings.eager = options.eager;
  auto link = std::make_shared<Link>(std::move(channel), settings, options);
  try {
    if (options.eager) link->prepare();
  } catch (...) {
    link->shut_down();
    throw;
  }
  return link;
}

}  // namespace trihop::link
