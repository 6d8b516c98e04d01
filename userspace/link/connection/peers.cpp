#include "link/connection/peers.hpp"

#include <fcntl.h>

#include <algorithm>
#include <thread>

#include "os/scarcity.hpp"

namespace trihop::link {
namespace {

/// More than a process needs, however many runtimes it has, and too few to use up our descriptors.
constexpr std::ptrdiff_t max_connections_per_process = 128;
/// So many of a process's connections may take descriptors from the reserve.
constexpr std::ptrdiff_t entitled_connections = 2;

Fd accept_from(int listener) {
  return Fd(::accept4(listener, nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK));
}

Fd copy_of(int fd) { return Fd(::fcntl(fd, F_DUPFD_CLOEXEC, 0)); }

void say_full(int socket, Family family) {
  const Header header{.version = wire_version,
                      .family = std::to_underlying(family),
                      .kind = kind::refusal,
                      .code = static_cast<std::uint32_t>(Status::busy)};
  ::send(socket, &header, sizeof header, MSG_DONTWAIT | MSG_NOSIGNAL);
}

}  // namespace

struct Peers::Listener {
  Listener(Reactor& reactor, const std::function<Fd()>& open)
      : socket(open),
        subscription(reactor),
        entry(reactor.channel().epoll(), socket.get(), subscription.token()) {}

  /// One event for each connection, so that each can go to another thread.
  void expect() { entry.expect(EPOLLIN | EPOLLONESHOT); }

  os::PrivateFd socket;
  std::optional<os::PrivateFd> plain_name;  // See `Context::has_two_names`.
  Reactor::Subscription subscription;
  os::Epoll::Entry entry;
};

Peers::Peers(Reactor& reactor, Pool& pool, Threads& threads, const Settings& settings,
             Context context, Serve serve)
    : reactor_(reactor),
      pool_(pool),
      threads_(threads),
      settings_(settings),
      context_(std::move(context)),
      serve_(std::move(serve)),
      nobody_(make([] { return Fd(); })) {}

std::shared_ptr<Connection> Peers::make(const std::function<Fd()>& open) {
  return std::make_shared<Connection>(reactor_, pool_, threads_, settings_, open);
}

void Peers::start_listening(Address own) {
  const std::scoped_lock lock(mutex_);
  if (listening_ || stopped_) return;
  const auto listener =
      std::make_shared<Listener>(reactor_, [&] { return os::listen_at(socket_address(own)); });
  if (listener->socket.get() < 0) throw Error(Status::failed, "a random address is taken");
  pool_.serve();
  add_listener(listener, false);
  listening_.store(true, std::memory_order_release);
}

bool Peers::listen_at_context(const std::function<void()>& claimed) {
  const Fd folder_lock = context_.lock();
  const std::scoped_lock lock(mutex_);
  const auto listener = std::make_shared<Listener>(reactor_, [&] { return context_.listen(); });
  if (listener->socket.get() < 0) return false;
  const auto reserve = [&] { return context_.reserve_plain_name(); };
  if (context_.has_two_names() && listener->plain_name.emplace(reserve).get() < 0) return false;
  pool_.serve();
  claimed();
  add_listener(listener, true);
  return true;
}

void Peers::listen_anew() {
  const std::scoped_lock lock(mutex_);
  for (const auto& each : listeners_)
    os::check(::listen(each->socket.get(), SOMAXCONN), "cannot listen");
}

void Peers::add_listener(const std::shared_ptr<Listener>& listener, bool at_context) {
  os::ask_for_senders(listener->socket.get());
  if (!spare_) spare_ = copy_of(threads_.watchers_kick().fd());
  listeners_.push_back(listener);
  listener->subscription.on_event([this, weak = std::weak_ptr(listener), at_context](Thread&) {
    const std::scoped_lock lock(mutex_);
    const auto alive = weak.lock();
    if (!alive) return;
    try {
      accept(*alive, at_context);
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): that peer sees it close.
    }
    alive->entry.change(EPOLLIN | EPOLLONESHOT);
  });
  listener->expect();
}

void Peers::accept(Listener& listener, bool at_context) {
  int error = 0;
  const auto connection = make([&] {
    Fd socket = accept_from(listener.socket.get());
    error = socket ? 0 : errno;
    return socket;
  });
  if (connection->dead()) {
    // Left in the backlog, it would keep this thread spinning.
    if (error != EAGAIN && !turn_away(listener)) {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    return;
  }
  const Identity peer = os::peer_identity(connection->outbox.fd());
  connection->outbox
      .attest_next();  // The peer has only learnt who this was when it began to listen.
  if (has_room_for(*connection, peer.pid)) return admit(connection, peer, std::nullopt, at_context);
  say_full(connection->outbox.fd(), settings_.family);
}

bool Peers::turn_away(Listener& listener) {
  spare_ = Fd();
  Fd socket = accept_from(listener.socket.get());
  const bool done = static_cast<bool>(socket);
  if (done) say_full(std::exchange(socket, {}).get(), settings_.family);
  spare_ = copy_of(threads_.watchers_kick().fd());
  return done;
}

bool Peers::has_room_for(const Connection& connection, pid_t pid) {
  const auto count = std::ranges::count_if(known_, [&](const Known& each) {
    const auto other = pid != 0 && each.pid == pid ? each.connection.lock() : nullptr;
    return other && !other->dead();
  });
  return count < entitled_connections ||
         (count < max_connections_per_process && !os::in_reserve(connection.outbox.fd()));
}

void Peers::admit(const std::shared_ptr<Connection>& connection, std::optional<Identity> peer,
                  std::optional<Address> dialed, bool at_context) {
  if (stopped_) throw Error(Status::dead_object, "this runtime has ended");
  std::erase_if(known_, [](const Known& each) { return each.connection.expired(); });
  known_.push_back({connection, dialed, peer ? peer->pid : 0});
  connection->start(peer, serve_(*connection, at_context));
}

std::shared_ptr<Connection> Peers::dial(Thread& self, Address address) {
  // Nobody else would ever notice the connections that have died.
  if (!pool_.has_workers() && !pool_.neglected()) reactor_.poll(self);
  const std::scoped_lock lock(mutex_);
  if (stopped_) return nobody_;
  for (Known& each : known_) {
    if (each.dialed != address) continue;
    // It may not have been noticed yet that a context has a new owner.
    auto connection = each.connection.lock();
    if (connection && !connection->outbox.hung_up()) {
      if (address == context_address) context_.check_owner(connection->peer().uid);
      return connection;
    }
    each.dialed.reset();
  }
  bool inherits = true;
  auto connection = make([&] {
    if (address != context_address) return os::connect_to(socket_address(address));
    Context::Owner owner = context_.connect();
    inherits = owner.inherits;
    return std::move(owner.socket);
  });
  if (connection->dead()) return nobody_;
  os::ask_for_senders(connection->outbox.fd());  // Any sooner, the kernel would give it a name.
  const Identity peer = os::peer_identity(connection->outbox.fd());
  if (address == context_address) context_.check_owner(peer.uid);
  if (!has_room_for(*connection, peer.pid)) {
    throw Error(Status::busy, "there are too many connections with that process");
  }
  connection->context_may_inherit = inherits;
  admit(connection, peer, address, false);
  return connection;
}

Fd Peers::invite() {
  Fd far_end;
  const auto connection = make([&] {
    auto ends = os::socket_pair(SOCK_STREAM);
    far_end = std::move(ends.second);
    return std::move(ends.first);
  });
  os::ask_for_senders(connection->outbox.fd());
  const std::scoped_lock lock(mutex_);
  admit(connection, std::nullopt, std::nullopt, true);
  return far_end;
}

void Peers::accept_invitation(Fd invitation) {
  const auto connection = make([&] { return std::move(invitation); });
  os::ask_for_senders(connection->outbox.fd());
  connection->outbox.attest_next();
  connection->context_may_inherit = context_.inherits();  // An inviter has the same options.
  const std::scoped_lock lock(mutex_);
  admit(connection, os::peer_identity(connection->outbox.fd()), context_address, false);
}

std::vector<std::shared_ptr<Connection>> Peers::all() {
  const std::scoped_lock lock(mutex_);
  std::vector<std::shared_ptr<Connection>> connections;
  for (const Known& each : known_) {
    if (auto connection = each.connection.lock()) connections.push_back(std::move(connection));
  }
  return connections;
}

void Peers::stop() {
  const std::scoped_lock lock(mutex_);
  stopped_ = true;
  context_.leave();
  listeners_.clear();
  spare_ = Fd();
}

}  // namespace trihop::link
