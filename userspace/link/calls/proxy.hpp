#pragma once

#include "link/connection/connection.hpp"

namespace trihop::link {

/// An object in another process, and our reference to it. A subclass makes the calls, and tells
/// `Proxies` of its end.
class Proxy : public RemoteObject {
  // First, since the connection must be destroyed before it.
  const std::shared_ptr<Transport> runtime_;

 public:
  Proxy(std::shared_ptr<Transport> runtime, std::shared_ptr<Connection> owner, Name known_as)
      : RemoteObject(*runtime),
        runtime_(std::move(runtime)),
        connection(std::move(owner)),
        name(known_as) {}

  const std::shared_ptr<Connection> connection;
  const Name name;
  /// How many messages have brought this object, and taken it home. See `References`.
  std::atomic<std::uint64_t> received{0}, sent_home{0};
};

/// One proxy for each object, by whichever route it came.
class Proxies {
 public:
  using Make = std::function<std::shared_ptr<Proxy>(std::shared_ptr<Connection>, Name)>;
  explicit Proxies(Make make) : make_(std::move(make)) {}

  /// For an object that its owner has given us.
  Ref receive(const std::shared_ptr<Connection>& owner, Name name) {
    std::unique_lock lock(mutex_);
    std::shared_ptr<Proxy> proxy = find(*owner, name);
    if (!proxy) proxy = add(owner, name);
    lock.unlock();
    if (proxy->connection == owner) {
      ++proxy->received;
    } else if (name.key != context_key) {
      owner->release({name.key, 1, 0});  // We hold it through another connection, which is enough.
    }
    return proxy;
  }

  /// For objects that we know only by name. It asks their owner for those that are new, and hands
  /// in the `pin` that has kept them alive, if there is one.
  std::vector<Ref> acquire(const std::shared_ptr<Connection>& owner, std::span<const Name> names,
                           std::span<const int> pin = {}) {
    std::vector<Ref> all(names.size());  // Before the lock, so that they are destroyed after it.
    std::vector<Key> keys;
    std::vector<Proxy*> added;
    const std::scoped_lock lock(mutex_);
    for (auto each = all.begin(); const Name name : names) {
      Ref& proxy = *each++ = find(*owner, name);
      if (proxy) continue;
      proxy = add(owner, name);
      if (name.key == context_key) continue;
      keys.push_back(name.key);
      added.push_back(static_cast<Proxy*>(proxy.get()));
    }
    // Under the lock, or another thread could call the objects before their owner is asked.
    if (!keys.empty())
      owner->outbox.send({{.kind = kind::acquire}, std::as_bytes(std::span(keys))}, pin);
    for (Proxy* proxy : added) ++proxy->received;
    return all;
  }

  /// Forgets a proxy that is being destroyed, and releases its object.
  void remove(const Proxy& proxy) {
    std::unique_lock lock(mutex_);
    const auto [first, last] = proxies_.equal_range(proxy.name);
    proxies_.erase(std::ranges::find(first, last, &proxy, &Table::value_type::second));
    lock.unlock();
    if (proxy.received == 0 || proxy.name.key == context_key) return;
    proxy.connection->release({proxy.name.key, proxy.received, proxy.sent_home});
  }

 private:
  using Table = std::multimap<Name, Proxy*>;

  /// A peer can claim any name for its objects. It must not thereby stand in for another's.
  static bool same_owner(const Connection& one, const Connection& other) {
    if (one.dead() || other.dead()) return one.dead() && other.dead();
    const Identity first = one.peer(), second = other.peer();
    return first.pid == second.pid && (first.pid != 0 || first.uid == second.uid);
  }

  std::shared_ptr<Proxy> find(const Connection& owner, Name name) {
    for (auto [each, end] = proxies_.equal_range(name); each != end; ++each) {
      Proxy& proxy = *each->second;  // One that is being destroyed is whole until it is removed.
      if (proxy.connection.get() != &owner && !same_owner(*proxy.connection, owner)) continue;
      if (Ref alive = proxy.weak_from_this().lock()) return std::static_pointer_cast<Proxy>(alive);
    }
    return nullptr;
  }

  std::shared_ptr<Proxy> add(const std::shared_ptr<Connection>& owner, Name name) {
    // The entry first, so that nothing can throw while there is a proxy to destroy.
    auto entry = proxies_.extract(proxies_.emplace(name, nullptr));
    auto proxy = make_(owner, name);
    entry.mapped() = proxy.get();
    proxies_.insert(std::move(entry));
    return proxy;
  }

  const Make make_;
  os::Mutex mutex_;  // Only an outbox's is taken under it.
  Table proxies_;
};

}  // namespace trihop::link
