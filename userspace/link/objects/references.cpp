#include "link/objects/references.hpp"

namespace trihop::link {

// Throughout, what may own a stub is declared before the lock, and so destroyed after it.

void References::give(Key key, std::shared_ptr<Stub> stub) {
  constexpr std::size_t max_without_stub = 4096;
  const std::scoped_lock lock(mutex_);
  if (cleared_) return;
  auto found = references_.find(key);
  if (found == references_.end()) {
    if (!stub && ++without_stub_ > max_without_stub) throw Violation("too many unknown objects");
    auto made = std::make_shared<Reference>(Reference{key, std::move(stub)});
    found = references_.emplace(key, std::move(made)).first;
  }
  ++found->second->given;
}

void References::release(const Release& release) {
  Table::node_type ended;
  const std::scoped_lock lock(mutex_);
  if (cleared_) return;
  const auto found = references_.find(release.key);
  if (found == references_.end() || release.received > found->second->given) {
    throw Violation("the release of an object that it does not hold");
  }
  found->second->given -= release.received;
  found->second->coming_home += release.sent_home;
  ended = take_if_over(found);
}

void References::came_home(Key key) {
  Table::node_type ended;
  const std::scoped_lock lock(mutex_);
  const auto found = references_.find(key);
  if (found == references_.end()) return;
  --found->second->coming_home;  // Wraps while these are ahead of their release.
  ended = take_if_over(found);
}

bool References::in_force(const Reference& reference) {
  return reference.given != 0 || reference.coming_home != 0 || reference.key == context_key;
}

References::Table::node_type References::take_if_over(Table::iterator entry) {
  const Reference& reference = *entry->second;
  if (in_force(reference) || reference.holds != 0) return {};
  if (!reference.stub) --without_stub_;
  return references_.extract(entry);
}

std::shared_ptr<Reference> References::find(Key key) {
  const std::scoped_lock lock(mutex_);
  const auto found = references_.find(key);
  return found != references_.end() && in_force(*found->second) ? found->second : nullptr;
}

std::shared_ptr<Reference> References::hold(Key key) {
  const std::scoped_lock lock(mutex_);
  const auto found = references_.find(key);
  if (found == references_.end() || !in_force(*found->second)) return nullptr;
  if (found->second->mailbox == nullptr) ++found->second->holds;
  return found->second;
}

void References::unhold(Key key) noexcept {
  Table::node_type ended;
  const std::scoped_lock lock(mutex_);
  const auto found = references_.find(key);
  if (found == references_.end()) return;
  --found->second->holds;
  ended = take_if_over(found);
}

void References::clear() {
  Table ended;
  const std::scoped_lock lock(mutex_);
  cleared_ = true;
  ended.swap(references_);
}

}  // namespace trihop::link
