#pragma once

#include "link/threads/pool.hpp"

namespace trihop::link {

/// Lets one sender at a time deliver one-way calls to an object. The others wait without a thread.
class Turn {
 public:
  /// If this is false, `job` is queued, and will be returned by a `give_up`.
  bool take(const std::shared_ptr<Job>& job) {
    const std::scoped_lock lock(mutex_);
    if (taken_) waiting_.push(job);
    return !std::exchange(taken_, true);
  }
  /// The job that has the turn now, if one was waiting.
  std::shared_ptr<Job> give_up() {
    const std::scoped_lock lock(mutex_);
    taken_ = !waiting_.empty();
    return waiting_.pop();
  }

 private:
  os::Mutex mutex_;  // No other lock is taken under it.
  bool taken_ = false;
  JobQueue waiting_;
};

/// A local object that other processes know. It lives as long as a reference or a pin does.
struct Stub {
  std::shared_ptr<LocalObject> object;
  Name name{};
  Turn turn;
};

/// One stub for each such object.
class Stubs {
 public:
  Stubs(Address own, Pool& pool) : address(own), pool_(pool) {}

  const Address address;

  std::shared_ptr<Stub> find_or_add(std::shared_ptr<LocalObject> object) {
    const std::scoped_lock lock(mutex_);
    if (auto known = by_object_[object.get()].lock()) return known;
    return add(std::move(object), {address, pool_.threads.secrets.next()});
  }

  /// Null for a key that is not in use.
  std::shared_ptr<Stub> find(Key key) {
    const std::scoped_lock lock(mutex_);
    const auto found = by_key_.find(key);
    return found == by_key_.end() ? nullptr : found->second.lock();
  }

  /// Whether an object with this name would be one of ours.
  bool owns(Name name) {
    return name == context_name ? !!find(context_key) : name.address == address;
  }

  /// Keeps `object` under the context's name. With null, lets go of it.
  void set_context(const std::shared_ptr<LocalObject>& object) {
    std::shared_ptr<Stub> old;  // Destroyed after the lock is released.
    const std::scoped_lock lock(mutex_);
    old = std::exchange(context_, object ? add(object, context_name) : nullptr);
  }

 private:
  struct Listed : Stub {
    explicit Listed(Stubs& all) : table(all) {}
    ~Listed() {
      std::unique_lock lock(table.mutex_);
      table.by_key_.erase(name.key);
      // The object may have been handed out again already.
      const auto found = table.by_object_.find(object.get());
      if (found != table.by_object_.end() && found->second.expired()) table.by_object_.erase(found);
      lock.unlock();
      table.pool_.discard(std::move(object));  // Only a job may run the user's destructor.
    }
    Stubs& table;
  };

  std::shared_ptr<Stub> add(std::shared_ptr<LocalObject> object, Name name) {
    auto& by_object = by_object_[object.get()];  // First: nothing may throw once the stub is made.
    auto& by_key = by_key_[name.key];
    std::shared_ptr<Stub> made = std::make_shared<Listed>(*this);
    made->object = std::move(object);
    made->name = name;
    by_object = by_key = made;
    return made;
  }

  Pool& pool_;
  os::Mutex mutex_;  // Only that of the secrets is taken under it.
  std::map<const LocalObject*, std::weak_ptr<Stub>> by_object_;
  std::map<Key, std::weak_ptr<Stub>> by_key_;
  std::shared_ptr<Stub> context_;
};

}  // namespace trihop::link
