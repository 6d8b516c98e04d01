#pragma once

#include "link/objects/stubs.hpp"

namespace trihop::link {

/// The objects that one peer has the right to call.
///
/// A release can cross a message that gives the object again, and overtake one that brings it home.
/// It therefore says how often the peer did receive and return the object, and the reference ends
/// when both counts agree with ours.
class References {
 public:
  /// `stub` is null if the object was gone when the peer asked for it.
  void give(Key key, const std::shared_ptr<Stub>& stub) {
    const std::scoped_lock lock(mutex_);
    if (cleared_) return;
    const auto [entry, added] = references_.try_emplace(key, Reference{stub});
    ++entry->second.given;
    if (added && !stub && ++without_stub_ > 4096) fail_violation("too many unknown objects");
  }

  void release(const Release& release) {
    Table::node_type ended;  // What may own a stub is declared before the lock, and so outlives it.
    const std::scoped_lock lock(mutex_);
    if (cleared_) return;
    const auto entry = held(release.key);
    Reference& reference = entry->second;
    if (release.received > reference.given) fail_violation("more releases than references");
    reference.given -= release.received;
    reference.coming_home += release.sent_home;  // It wraps while those are ahead of their release.
    if (reference.given != 0 || reference.coming_home != 0 || release.key == context_key) return;
    if (!reference.stub) --without_stub_;
    ended = references_.extract(entry);
  }

  /// Counts a message that has brought the object home, and returns that as `find` does.
  std::shared_ptr<Stub> came_home(Key key) {
    std::shared_ptr<Stub> stub = find(key);
    release({key, 0, ~std::uint64_t{0}});
    return stub;
  }

  /// What was given. Throws `Violation` unless the peer has such a reference.
  std::shared_ptr<Stub> find(Key key) {
    const std::scoped_lock lock(mutex_);
    return held(key)->second.stub;
  }

  /// Ends all references, now and to come.
  void clear() {
    Table ended;
    const std::scoped_lock lock(mutex_);
    cleared_ = true;
    ended.swap(references_);
  }

 private:
  struct Reference {
    std::shared_ptr<Stub> stub;
    std::uint64_t given = 0;
    std::uint64_t coming_home = 0;
  };
  using Table = std::map<Key, Reference>;

  Table::iterator held(Key key) {
    const auto found = references_.find(key);
    if (found == references_.end()) fail_violation("an object that it does not hold");
    return found;
  }

  os::Mutex mutex_;  // No other lock is taken under it.
  Table references_;
  std::size_t without_stub_ = 0;
  bool cleared_ = false;
};

}  // namespace trihop::link
