#pragma once

#include <memory>
#include <unordered_map>

#include "os/mutex.hpp"
#include "trihop/object.hpp"

namespace trihop::binder {

/// A local object as the driver knows it: by this record's address. The record stays for as long
/// as the driver's node does, even if only weak references remain, so that no handle can come to
/// mean another object. While a received buffer names it, `object` can be read without a lock.
struct Node {
  std::shared_ptr<LocalObject> object;
  unsigned strong = 0;  ///< The driver's count, plus one for each send under way.
  unsigned weak = 0;
};

/// The local objects that other processes hold.
class Exports {
 public:
  /// Takes a strong count, for as long as the driver may not have asked for its own.
  Node& pin(const std::shared_ptr<LocalObject>& object);

  void acquire(Node& node);
  /// Gives the object back if that was the last count, so that the caller chooses where it dies.
  [[nodiscard]] Ref release(Node& node);
  void acquire_weak(Node& node);
  void release_weak(Node& node);

  /// Lets go of everything, once the driver has.
  void clear();

 private:
  void erase_if_unused(const Node& node);

  os::Mutex mutex_;
  std::unordered_map<const Node*, std::unique_ptr<Node>> nodes_;
  std::unordered_map<const LocalObject*, Node*> by_object_;
};

}  // namespace trihop::binder
