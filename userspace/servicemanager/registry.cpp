#include "servicemanager/registry.hpp"

#include <algorithm>

namespace trihop::servicemanager {
namespace {

using namespace std::chrono_literals;

void check_name(const std::string& name) {
  const auto visible = [](char letter) { return letter > ' ' && letter <= '~'; };
  if (name.empty() || name.size() > Registry::max_name_size ||
      !std::ranges::all_of(name, visible)) {
    throw Error(Status::bad_value,
                "a service's name has 1 to 127 printable ASCII characters, and no spaces");
  }
}

/// All share one deadline, so that listeners that never read cannot hold a registration up.
void announce(const std::vector<Ref>& listeners, const std::string& name, const Ref& object) {
  const Deadline deadline = within(1s);
  for (const Ref& listener : listeners) {
    try {
      Remote<Listener>(listener).call_until<&Listener::registered>(deadline, name, object);
    } catch (const Error&) {  // NOLINT(bugprone-empty-catch): no fault of the service's.
    }
  }
}

}  // namespace

Ref Registry::find(const std::string& name) {
  const std::scoped_lock lock(mutex_);
  const auto found = services_.find(name);
  return found == services_.end() ? nullptr : found->second->object;
}

void Registry::add(const std::string& name, const Ref& object, std::int32_t priority) {
  const auto entry = make_entry(services_, name, object);
  // A service with none of the bits would never be listed.
  entry->priority = (priority & all_priorities) != 0 ? priority : default_priority;
  std::shared_ptr<Entry> replaced;
  std::vector<Ref> listeners;
  {
    const std::scoped_lock lock(mutex_);
    if (entry->dead) return;
    if (const auto old = services_.find(name); old == services_.end()) {
      check_quota(entry->uid);
      services_.emplace(name, entry);
    } else if (old->second->uid == entry->uid) {
      replaced = std::exchange(old->second, entry);
    } else {
      throw Error(Status::permission_denied, "the name '" + name + "' belongs to uid " +
                                                 std::to_string(old->second->uid) +
                                                 " while its service lives; choose another");
    }
    for (auto [each, end] = listeners_.equal_range(name); each != end; ++each) {
      listeners.push_back(each->second->object);
    }
  }
  announce(listeners, name, object);
}

std::vector<std::string> Registry::list(std::int32_t priorities) {
  std::vector<std::string> names;
  const std::scoped_lock lock(mutex_);
  for (const auto& [name, entry] : services_) {
    if ((entry->priority & priorities) != 0) names.push_back(name);
  }
  return names;
}

std::vector<Registry::DebugInfo> Registry::debug_info() {
  std::vector<DebugInfo> all;
  const std::scoped_lock lock(mutex_);
  for (const auto& [name, entry] : services_) all.push_back({name, entry->pid});
  return all;
}

void Registry::listen(const std::string& name, const Ref& listener) {
  const auto entry = make_entry(listeners_, name, listener);
  {
    const std::scoped_lock lock(mutex_);
    if (entry->dead) return;
    check_quota(entry->uid);
    listeners_.emplace(name, entry);
  }
  if (const Ref present = find(name)) announce({entry->object}, name, present);
}

void Registry::stop_listening(const std::string& name, const Ref& listener) {
  if (!remove(listeners_, name, listener)) {
    throw Error(Status::illegal_state, "this listener is not registered for that name");
  }
}

std::shared_ptr<Registry::Entry> Registry::make_entry(Table& table, const std::string& name,
                                                      const Ref& object) {
  check_name(name);
  if (!object) throw Error(Status::bad_value, "a null object cannot be registered");
  auto entry = std::make_shared<Entry>();
  entry->object = object;
  const Identity caller = calling_identity();
  entry->uid = caller.uid;
  entry->pid = caller.pid;
  entry->link =
      object->on_death([registry = weak_from_this(), watched = std::weak_ptr(entry), &table, name] {
        const auto self = registry.lock();
        const auto gone = watched.lock();
        if (!self || !gone) return;
        gone->dead = true;
        self->remove(table, name, gone->object);
      });
  return entry;
}

std::shared_ptr<Registry::Entry> Registry::remove(Table& table, const std::string& name,
                                                  const Ref& object) {
  const std::scoped_lock lock(mutex_);
  for (auto [each, end] = table.equal_range(name); each != end; ++each) {
    if (each->second->object == object) return std::move(table.extract(each).mapped());
  }
  return nullptr;
}

void Registry::check_quota(uid_t uid) const {
  const auto owned = [uid](const auto& each) { return each.second->uid == uid; };
  if (std::cmp_greater_equal(
          std::ranges::count_if(services_, owned) + std::ranges::count_if(listeners_, owned),
          max_per_uid)) {
    throw Error(Status::illegal_state, "uid " + std::to_string(uid) +
                                           " already has 1024 names and listeners; end a process "
                                           "that holds some");
  }
}

}  // namespace trihop::servicemanager
