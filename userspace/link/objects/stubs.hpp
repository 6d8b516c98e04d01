#pragma once

#include <unordered_map>

#include "link/threads/pool.hpp"

namespace trihop::link {

class Stubs;

/// Lets one sender at a time deliver one-way calls to an object. The others wait without a thread.
class Turn {
 public:
  /// If this is false, `job` is queued, and will be returned by a `give_up`.
  bool take(const std::shared_ptr<Job>& job) {
    const std::scoped_lock lock(mutex_);
    if (!std::exchange(taken_, true)) return true;
    waiting_.push(job);
    return false;
  }
  /// The job that has the turn now, if one was waiting.
  std::shared_ptr<Job> give_up() {
    const std::scoped_lock lock(mutex_);
    taken_ = !waiting_.empty();
    return waiting_.pop();
  }

 private:
  std::mutex mutex_;  // No other lock is taken under it.
  bool taken_ = false;
  JobQueue waiting_;
};

/// A local object that other processes know. It lives as long as a reference or a pin does.
struct Stub {
  Stub(Stubs& all, std::shared_ptr<LocalObject> local, Name known_as)
      : table(all), object(std::move(local)), name(known_as) {}
  ~Stub();
  Stub(const Stub&) = delete;
  Stub& operator=(const Stub&) = delete;

  Stubs& table;
  std::shared_ptr<LocalObject> object;
  Name name;
  Turn turn;
};

class Stubs {
 public:
  Stubs(Address own, Pool& pool, os::Secrets& secrets)
      : own_(own), pool_(pool), secrets_(secrets) {}

  [[nodiscard]] Address address() const { return own_; }

  std::shared_ptr<Stub> find_or_add(const std::shared_ptr<LocalObject>& object);
  /// Null for a key that is not in use.
  std::shared_ptr<Stub> find(Key key);

  /// Whether an object with this name would be one of ours.
  bool owns(Name name) { return name == context_name ? !!find(context_key) : name.address == own_; }

  /// Keeps `object` under the context's name. With null, lets go of it.
  void set_context(const std::shared_ptr<LocalObject>& object);

 private:
  friend struct Stub;
  std::shared_ptr<Stub> add(const std::shared_ptr<LocalObject>& object, Name name);
  void remove(Stub& gone);

  Address own_;
  Pool& pool_;
  os::Secrets& secrets_;
  std::mutex mutex_;  // Only that of `secrets_` is taken under it.
  std::unordered_map<const LocalObject*, std::weak_ptr<Stub>> by_object_;
  std::unordered_map<Key, std::weak_ptr<Stub>> by_key_;
  std::shared_ptr<Stub> context_;
};

}  // namespace trihop::link
