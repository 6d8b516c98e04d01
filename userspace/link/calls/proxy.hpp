#pragma once

#include <map>

#include "link/connection/connection.hpp"

namespace trihop::link {

class Proxies;

/// An object in another process, and our reference to it. A subclass makes the calls.
class Proxy : public RemoteObject {
 public:
  ~Proxy() override;

  [[nodiscard]] Connection& connection() const { return *connection_; }
  [[nodiscard]] Name name() const { return name_; }
  /// Counts a message that took this object home. See `References`.
  void sent_home() { sent_home_.fetch_add(1, std::memory_order_relaxed); }

 protected:
  Proxy(std::shared_ptr<Transport> runtime, Proxies& table, std::shared_ptr<Connection> connection,
        Name name);

 private:
  friend class Proxies;

  std::shared_ptr<Transport> runtime_;  // Before the connection, which must be destroyed first.
  Proxies& table_;
  std::shared_ptr<Connection> connection_;
  Name name_;
  std::uint64_t received_ = 0;  // Guarded by the table's mutex.
  std::atomic<std::uint64_t> sent_home_{0};
};

/// One proxy for each object, by whichever route it came.
class Proxies {
 public:
  using Make = std::function<std::shared_ptr<Proxy>(std::shared_ptr<Connection>, Name)>;
  Proxies(const os::ForkGuard& fork_guard, Make make)
      : fork_guard_(fork_guard), make_(std::move(make)) {}

  /// For an object that its owner has given us.
  Ref receive(const std::shared_ptr<Connection>& owner, Name name);
  /// For objects that we know only by name. It asks their owner for those that are new, and hands
  /// in the `pin` that has kept them alive, if there is one.
  std::vector<Ref> acquire(const std::shared_ptr<Connection>& owner, std::span<const Name> names,
                           std::span<const int> pin = {});

 private:
  friend class Proxy;
  std::shared_ptr<Proxy> find(const Connection& owner, Name name);
  std::shared_ptr<Proxy> add(const std::shared_ptr<Connection>& owner, Name name);
  void remove(const Proxy& proxy);

  const os::ForkGuard& fork_guard_;
  Make make_;
  std::mutex mutex_;  // Only an outbox's is taken under it.
  std::multimap<Name, Proxy*> proxies_;
};

}  // namespace trihop::link
