#include "link/link.hpp"

#include "link/calls/client.hpp"
#include "link/calls/server.hpp"
#include "link/probes.hpp"

namespace trihop::link {
namespace {

using namespace std::chrono_literals;

/// A runtime. It makes the parts, from the bottom up, and gives each those that it needs.
class Link final : public Transport, public std::enable_shared_from_this<Link> {
 public:
  Link(std::unique_ptr<channel::Channel> channel, Settings settings, const Options& options)
      : settings_(settings),
        channel_(std::move(channel)),
        pool_(options.max_threads, threads_, reactor_),
        stubs_(new_address(options.inherit_priority), pool_, secrets_),
        peers_(
            reactor_, pool_, threads_, settings_, Context(settings, options),
            [this](Connection& each, bool at_context) { return server_.serve(each, at_context); }),
        client_(threads_, reactor_, pool_, marshal_, transactions_, settings_) {}

  /// Does now what `Options::eager` asks for.
  void prepare() {
    threads_.with_current([](Thread& /*self*/) {});
    peers_.listen(stubs_.address());
    pool_.start(2);
  }

  Ref context_object() override {
    threads_.fork_guard().check();
    if (const std::shared_ptr<Stub> own = stubs_.find(context_key)) return own->object;
    std::shared_ptr<Connection> owner;
    threads_.with_current([&](Thread& self) { owner = peers_.dial(self, context_address); });
    if (owner == peers_.nobody()) {
      peers_.context().explain_absence();
      throw Error(Status::dead_object,
                  "nothing serves this context; start its server, or `trihop servicemanager`, with "
                  "the same transport");
    }
    Ref object = proxies_.acquire(owner, {&context_name, 1}).front();
    if (settings_.eager) {
      owner->one_way.offer(flag::both_ways);
      if (owner->lanes.empty()) owner->offer_lane();
    }
    return object;
  }

  void set_context_object(std::shared_ptr<LocalObject> object) override {
    threads_.fork_guard().check();
    if (!peers_.listen_at_context([&] { stubs_.set_context(object); })) {
      throw Error(Status::already_exists,
                  "this context is taken; stop its owner, or choose another");
    }
  }

  void renew_identity() override {
    threads_.fork_guard().check();
    peers_.listen_anew();
    for (const auto& each : peers_.all()) {
      each->outbox.send({.kind = kind::notice, .flags = flag::attested});
    }
  }

  Fd invite() override {
    threads_.fork_guard().check();
    return peers_.invite();
  }
  void accept(Fd invitation) override { peers_.accept_invitation(std::move(invitation)); }

  int poll_fd() override {
    threads_.fork_guard().check();
    return pool_.poll_fd();
  }

  void serve_pending() override {
    threads_.fork_guard().check();
    threads_.with_current([&](Thread& self) { pool_.run_pending(self); });
  }

  void shut_down() noexcept override {
    // After a fork, destructors would tell the parent's peers that it is gone, and wait for its
    // threads. In `exit`, the frames below this one and other threads still use everything.
    leaked_ = shared_from_this();
    if (threads_.fork_guard().forked()) return;
    const bool exiting = !pool_.stop();
    peers_.stop();
    const std::vector<std::shared_ptr<Connection>> connections = peers_.all();
    for (const auto& each : connections) {
      try {
        each->outbox.await_reader();
      } catch (const Error&) {  // NOLINT(bugprone-empty-catch): the peer sees us die.
      }
    }
    if (exiting) return;
    for (const auto& each : connections) each->abandon();
    while (threads_.others_in_calls()) std::this_thread::sleep_for(1ms);
    pool_.finish();
    reactor_.stop();
    pins_.clear();
    stubs_.set_context(nullptr);
    leaked_.reset();
  }

 private:
  Address new_address(bool inherits) {
    const Address random = secrets_.next() | 2;  // Never the context's.
    return inherits ? random & ~keeps_priority : random | keeps_priority;
  }

  const Settings settings_;
  const std::unique_ptr<channel::Channel> channel_;
  os::Secrets secrets_;
  Threads threads_{*channel_, secrets_};
  Reactor reactor_{*channel_};
  Pool pool_;
  Stubs stubs_;
  Pins pins_{reactor_};
  Peers peers_;
  Proxies proxies_{threads_.fork_guard(), [this](std::shared_ptr<Connection> owner, Name name) {
                     return client_.make_proxy(shared_from_this(), proxies_, std::move(owner),
                                               name);
                   }};
  Marshal marshal_{*this, stubs_, proxies_, peers_};
  Transactions transactions_{threads_, pool_, marshal_};
  Client client_;
  Server server_{reactor_, pool_, stubs_, pins_, marshal_, transactions_};
  std::shared_ptr<Link> leaked_;
};

}  // namespace

std::shared_ptr<Transport> open(std::unique_ptr<channel::Channel> channel, Settings settings,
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
