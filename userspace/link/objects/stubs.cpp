#include "link/objects/stubs.hpp"

namespace trihop::link {

Stub::~Stub() { table.remove(*this); }

std::shared_ptr<Stub> Stubs::add(const std::shared_ptr<LocalObject>& object, Name name) {
  auto& by_object = by_object_[object.get()];  // First: nothing may throw once the stub is made.
  auto& by_key = by_key_[name.key];
  auto made = std::make_shared<Stub>(*this, object, name);
  by_object = by_key = made;
  return made;
}

std::shared_ptr<Stub> Stubs::find_or_add(const std::shared_ptr<LocalObject>& object) {
  const std::scoped_lock lock(mutex_);
  if (auto known = by_object_[object.get()].lock()) return known;
  return add(object, {own_, secrets_.next()});
}

std::shared_ptr<Stub> Stubs::find(Key key) {
  const std::scoped_lock lock(mutex_);
  const auto found = by_key_.find(key);
  return found == by_key_.end() ? nullptr : found->second.lock();
}

void Stubs::set_context(const std::shared_ptr<LocalObject>& object) {
  std::shared_ptr<Stub> old;  // Destroyed after the lock is released.
  const std::scoped_lock lock(mutex_);
  old = std::exchange(context_, object ? add(object, context_name) : nullptr);
}

void Stubs::remove(Stub& gone) {
  {
    const std::scoped_lock lock(mutex_);
    by_key_.erase(gone.name.key);
    // The object may have been handed out again already.
    const auto found = by_object_.find(gone.object.get());
    if (found != by_object_.end() && found->second.expired()) by_object_.erase(found);
  }
  // The object's destructor is the user's code, which only a job may run.
  pool_.discard(std::move(gone.object));
}

}  // namespace trihop::link
