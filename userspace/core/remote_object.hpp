#pragma once

#include <vector>

#include "os/mutex.hpp"
#include "trihop/object.hpp"

namespace trihop {

class Transport;

/// The base of every transport's proxies. It keeps the death links.
class RemoteObject : public Object {
 public:
  /// The transport that this came from: the only one that can send it on.
  [[nodiscard]] const Transport* origin() const noexcept { return origin_; }

  /// Runs the death notices, once. Call it on a serving thread, with no lock held.
  void announce_death() noexcept;

 protected:
  explicit RemoteObject(const Transport& origin) : Object(false), origin_(&origin) {}

  /// Called before each link is made, with no lock held. It may throw.
  virtual void will_watch() = 0;

 private:
  struct Watch;
  std::shared_ptr<void> watch(std::function<void()> notice) final;

  const Transport* origin_;
  os::Mutex mutex_;
  bool dead_ = false;
  std::vector<std::weak_ptr<Watch>> watches_;
};

/// Throws unless `object` came from `transport`.
void check_origin(const RemoteObject& object, const Transport& transport);

}  // namespace trihop
