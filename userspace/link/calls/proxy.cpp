#include "link/calls/proxy.hpp"

#include "core/transport.hpp"

namespace trihop::link {
namespace {

/// A peer can claim any name for its objects. It must not thereby stand in for another's.
bool same_owner(const Connection& one, const Connection& other) {
  if (one.dead() || other.dead()) return one.dead() && other.dead();
  const Identity first = one.peer();
  const Identity second = other.peer();
  return first.pid == second.pid && (first.pid != 0 || first.uid == second.uid);
}

}  // namespace

Proxy::Proxy(std::shared_ptr<Transport> runtime, Proxies& table,
             std::shared_ptr<Connection> connection, Name name)
    : RemoteObject(*runtime),
      runtime_(std::move(runtime)),
      table_(table),
      connection_(std::move(connection)),
      name_(name) {}

Proxy::~Proxy() {
  if (table_.fork_guard_.forked()) return;
  table_.remove(*this);
  if (received_ != 0 && name_.key != context_key) {
    connection_->release({name_.key, received_, sent_home_.load()});
  }
}

// Throughout, proxies are declared before the lock, and so destroyed after it.

std::shared_ptr<Proxy> Proxies::find(const Connection& owner, Name name) {
  for (auto [each, end] = proxies_.equal_range(name); each != end; ++each) {
    // A proxy that is being destroyed is whole until `remove` has had the lock.
    Proxy& proxy = *each->second;
    if (&proxy.connection() != &owner && !same_owner(proxy.connection(), owner)) continue;
    if (Ref alive = proxy.weak_from_this().lock()) return std::static_pointer_cast<Proxy>(alive);
  }
  return nullptr;
}

std::shared_ptr<Proxy> Proxies::add(const std::shared_ptr<Connection>& owner, Name name) {
  // The entry first, so that nothing can throw while there is a proxy to destroy.
  auto entry = proxies_.extract(proxies_.emplace(name, nullptr));
  auto proxy = make_(owner, name);
  entry.mapped() = proxy.get();
  proxies_.insert(std::move(entry));
  return proxy;
}

Ref Proxies::receive(const std::shared_ptr<Connection>& owner, Name name) {
  std::shared_ptr<Proxy> proxy;
  std::unique_lock lock(mutex_);
  proxy = find(*owner, name);
  if (!proxy) proxy = add(owner, name);
  if (&proxy->connection() == owner.get()) {
    ++proxy->received_;
    return proxy;
  }
  lock.unlock();
  // We hold it through another connection, which is enough.
  if (name.key != context_key) owner->release({name.key, 1, 0});
  return proxy;
}

std::vector<Ref> Proxies::acquire(const std::shared_ptr<Connection>& owner,
                                  std::span<const Name> names, std::span<const int> pin) {
  std::vector<Ref> all;
  all.reserve(names.size());
  std::vector<Key> keys;
  std::vector<Proxy*> added;
  const std::scoped_lock lock(mutex_);
  for (const Name name : names) {
    if (all.emplace_back(find(*owner, name))) continue;
    const std::shared_ptr<Proxy> proxy = add(owner, name);
    all.back() = proxy;
    if (name.key == context_key) continue;
    keys.push_back(name.key);
    added.push_back(proxy.get());
  }
  if (keys.empty()) return all;
  // Under the lock, or another thread could call the objects before their owner is asked.
  const auto body = std::as_bytes(std::span(keys));
  owner->outbox.send(
      {{.kind = kind::acquire, .size = static_cast<std::uint32_t>(body.size())}, body}, pin);
  for (Proxy* proxy : added) proxy->received_ = 1;
  return all;
}

void Proxies::remove(const Proxy& proxy) {
  const std::scoped_lock lock(mutex_);
  for (auto [each, end] = proxies_.equal_range(proxy.name()); each != end; ++each) {
    if (each->second == &proxy) return void(proxies_.erase(each));
  }
}

}  // namespace trihop::link
