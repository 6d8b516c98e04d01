#pragma once

#include "link/connection/connection.hpp"
#include "link/connection/context.hpp"

namespace trihop::link {

/// Makes connections: by dialling, by listening, and by invitation.
class Peers {
 public:
  /// Makes what serves a new connection. The flag says whether that may reach the context object.
  using Serve = std::function<std::unique_ptr<Receiver>(Connection&, bool)>;

  Peers(Pool& pool, const Settings& settings, const Options& options, Serve serve)
      : context(settings, options), pool_(pool), settings_(settings), serve_(std::move(serve)) {}

  Context context;

  /// A connection that is dead, for objects whose owner is.
  std::shared_ptr<Connection> nobody() {
    return make([] { return Fd(); });
  }

  /// Lets those who are given one of our objects reach us. Only the first call does anything.
  void listen(Address own) {
    if (listening_.load()) return;
    const std::scoped_lock lock(mutex_);
    if (listening_ || stopped_) return;
    const auto listener = make_listener(false, [&] { return os::listen_at(socket_address(own)); });
    if (listener->socket.get() < 0) throw Error(Status::failed, "a random address is taken");
    pool_.serve();
    add(listener);
    listening_.store(true);
  }

  /// Takes the context, and runs `claimed` before anyone can get in. False if it has an owner.
  bool listen_at_context(const std::function<void()>& claimed) {
    const Fd folder_lock = context.lock();
    const std::scoped_lock lock(mutex_);
    const auto listener = make_listener(true, [&] { return context.listen(); });
    if (listener->socket.get() < 0) return false;
    const auto reserve = [&] { return context.reserve_plain_name(); };
    if (context.has_two_names() && listener->plain_name.emplace(reserve).get() < 0) return false;
    pool_.serve();
    claimed();
    add(listener);
    return true;
  }

  /// Has those who connect from now on see this process's present identity.
  void listen_anew() {
    const std::scoped_lock lock(mutex_);
    for (const auto& each : listeners_)
      os::check(::listen(each->socket.get(), SOMAXCONN), "listen");
  }

  /// A connection to that address, or null if nobody is there.
  std::shared_ptr<Connection> dial(Address address) {
    std::unique_lock lock(mutex_);
    std::shared_ptr<Connection> connection = find(address);
    if (!connection && !known_.empty() && !pool_.has_workers() && !pool_.neglected()) {
      lock.unlock();  // Nobody else would ever notice the connections that have died.
      pool_.channel.poll(*pool_.threads.current().waiter);
      lock.lock();
      connection = find(address);
    }
    if (stopped_) return nullptr;
    if (connection && address == context_address) context.check_owner(connection->peer().uid);
    if (connection) return connection;

    bool inherits = true;
    connection = make([&] {
      return address == context_address ? context.connect(&inherits)
                                        : os::connect_to(socket_address(address));
    });
    if (connection->dead()) return nullptr;
    os::ask_for_senders(connection->outbox.fd());  // Any sooner, the kernel would give it a name.
    const Identity peer = os::peer_identity(connection->outbox.fd());
    if (address == context_address) context.check_owner(peer.uid);
    if (!has_room_for(*connection, peer.pid)) {
      throw Error(Status::busy, "there are too many connections with that process");
    }
    connection->context_may_inherit = inherits;
    admit(connection, peer, address, false);
    return connection;
  }

  /// See `Invitations`.
  Fd invite() {
    std::pair<Fd, Fd> ends;
    const auto connection =
        make([&] { return std::move((ends = os::socket_pair(SOCK_STREAM)).first); });
    os::ask_for_senders(connection->outbox.fd());
    const std::scoped_lock lock(mutex_);
    admit(connection, std::nullopt, std::nullopt, true);
    return std::move(ends.second);
  }
  void accept_invitation(Fd invitation) {
    const auto connection = make([&] { return std::move(invitation); });
    os::ask_for_senders(connection->outbox.fd());
    connection->outbox.attest_next();
    connection->context_may_inherit = context.inherits;  // An inviter has the same options.
    const std::scoped_lock lock(mutex_);
    admit(connection, os::peer_identity(connection->outbox.fd()), context_address, false);
  }

  std::vector<std::shared_ptr<Connection>> all() {
    const std::scoped_lock lock(mutex_);
    std::vector<std::shared_ptr<Connection>> connections;
    for (const Known& each : known_) {
      if (auto connection = each.connection.lock()) connections.push_back(std::move(connection));
    }
    return connections;
  }

  /// Stops listening, and makes no more connections.
  void stop() {
    const std::scoped_lock lock(mutex_);
    stopped_ = true;
    context.leave();
    listeners_.clear();
    spare_ = Fd();
  }

 private:
  /// More than a process needs for all its runtimes, and too few to use up our descriptors.
  static constexpr std::ptrdiff_t max_connections_per_process = 128;
  /// So many of a process's connections may take descriptors from the reserve.
  static constexpr std::ptrdiff_t entitled_connections = 2;

  struct Known {
    std::weak_ptr<Connection> connection;
    std::optional<Address> dialed;
    pid_t pid;
  };
  struct Listener final : Reactor::Subscriber {
    Listener(Reactor& owner, Peers& all, bool is_context, const std::function<Fd()>& open)
        : Subscriber(owner), peers(all), at_context(is_context), socket(open) {}

    void on_event(Waiter& /*self*/) noexcept override {
      std::shared_ptr<Connection> made;
      attempt(
          [&] { made = peers.accept(*this); });  // If it fails, that peer sees its socket close.
      entry.change(events);
      if (made) made->receive(true);  // It mostly has a call, for which no other thread need wake.
    }
    [[nodiscard]] Fd accept() const {
      return Fd(::accept4(socket.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK));
    }

    /// One for each connection, so that each can go to another thread.
    static constexpr std::uint32_t events = EPOLLIN | EPOLLONESHOT;
    Peers& peers;
    const bool at_context;
    os::PrivateFd socket;
    std::optional<os::PrivateFd> plain_name;  // See `Context::has_two_names`.
    os::Epoll::Entry entry{reactor.epoll, socket.get(), token};
  };

  std::shared_ptr<Connection> make(const std::function<Fd()>& open) {
    return std::make_shared<Connection>(pool_, settings_, open);
  }
  std::shared_ptr<Listener> make_listener(bool at_context, const std::function<Fd()>& open) {
    return pool_.channel.reactor.make<Listener>(*this, at_context, open);
  }

  void add(const std::shared_ptr<Listener>& listener) {
    os::ask_for_senders(listener->socket.get());
    keep_spare();
    listeners_.emplace_back(listener)->entry.expect(Listener::events);
  }
  void keep_spare() {
    if (!spare_) spare_ = Fd(::fcntl(pool_.channel.reactor.interruption(), F_DUPFD_CLOEXEC, 0));
  }

  std::shared_ptr<Connection> find(Address address) {
    const auto known = std::ranges::find(known_, address, &Known::dialed);
    if (known == known_.end()) return nullptr;
    // It may not have been noticed yet that a context has a new owner.
    if (auto found = known->connection.lock(); found && !found->outbox.hung_up()) return found;
    known->dialed.reset();
    return nullptr;
  }

  std::shared_ptr<Connection> accept(const Listener& listener) {
    const std::scoped_lock lock(mutex_);
    bool starved = false;
    auto connection = make([&] {
      Fd socket = listener.accept();
      starved = !socket && errno != EAGAIN;
      return socket;
    });
    if (starved) {  // Left in the backlog, it would keep this thread spinning.
      spare_ = Fd();
      if (!say_full(listener.accept().get())) std::this_thread::sleep_for(1ms);
      keep_spare();
    }
    if (connection->dead()) return nullptr;
    const Identity peer = os::peer_identity(connection->outbox.fd());
    connection->outbox.attest_next();  // It has only learnt who this was when it began to listen.
    if (!has_room_for(*connection, peer.pid) && say_full(connection->outbox.fd())) return nullptr;
    admit(connection, peer, std::nullopt, listener.at_context);
    return connection;
  }

  /// False if there is no socket.
  bool say_full(int socket) const {
    Header refusal{wire_version, std::to_underlying(settings_.family), kind::refusal};
    refusal.code = static_cast<std::uint32_t>(Status::busy);
    ::send(socket, &refusal, sizeof refusal, MSG_DONTWAIT | MSG_NOSIGNAL);
    return socket >= 0;
  }

  bool has_room_for(const Connection& connection, pid_t pid) {
    const auto count = std::ranges::count_if(known_, [&](const Known& each) {
      const auto other = pid != 0 && each.pid == pid ? each.connection.lock() : nullptr;
      return other && !other->dead();
    });
    return count < entitled_connections ||
           (count < max_connections_per_process && !os::in_reserve(connection.outbox.fd()));
  }

  void admit(const std::shared_ptr<Connection>& connection, std::optional<Identity> peer,
             std::optional<Address> dialed, bool at_context) {
    if (stopped_) throw Error(Status::dead_object, "this runtime has ended");
    std::erase_if(known_, [](const Known& each) { return each.connection.expired(); });
    known_.push_back({connection, dialed, peer ? peer->pid : 0});
    connection->start(peer, serve_(*connection, at_context), peer && !dialed);
  }

  Pool& pool_;
  const Settings& settings_;
  const Serve serve_;
  std::atomic<bool> listening_{false};

  os::Mutex mutex_;  // Taken under no other lock. Of `reading` locks, it takes only new ones.
  std::vector<std::shared_ptr<Listener>> listeners_;
  std::vector<Known> known_;
  Fd spare_;  // Closed for a moment to refuse a connection that there is no descriptor for.
  bool stopped_ = false;
};

}  // namespace trihop::link
