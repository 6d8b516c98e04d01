#pragma once

#include "link/objects/stubs.hpp"

namespace trihop::link {

class Mailbox;

/// A peer's right to call one object.
struct Reference {
  Key key = 0;
  std::shared_ptr<Stub> stub;  ///< Null if the object was gone when the peer asked for it.
  std::uint64_t given = 0;
  std::uint64_t coming_home = 0;
  unsigned holds = 0;
  Mailbox* mailbox = nullptr;  ///< While there are one-way calls; see `Mailboxes`.
};

/// The references that one peer has.
///
/// A release can cross a message that gives the object again, and overtake one that brings it home.
/// It therefore says how often the peer did receive and return the object, and the reference ends
/// when both counts agree with ours.
class References {
 public:
  void give(Key key, std::shared_ptr<Stub> stub);
  void release(const Release& release);
  /// Counts a message that has brought the object home.
  void came_home(Key key);

  /// Null if the peer has no such reference.
  std::shared_ptr<Reference> find(Key key);

  /// The same; and one without a mailbox, which is to get one, lasts until `unhold`. If the peer
  /// releases the object and is given it again meanwhile, its one-way calls thus still join the
  /// same queue.
  std::shared_ptr<Reference> hold(Key key);
  void unhold(Key key) noexcept;
  /// Ends all references, now and to come.
  void clear();

 private:
  using Table = std::unordered_map<Key, std::shared_ptr<Reference>>;
  static bool in_force(const Reference& reference);
  Table::node_type take_if_over(Table::iterator entry);

  std::mutex mutex_;  // No other lock is taken under it.
  Table references_;
  std::size_t without_stub_ = 0;
  bool cleared_ = false;
};

}  // namespace trihop::link
