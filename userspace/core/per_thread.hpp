#pragma once

#include <memory>

namespace trihop {

/// Finds the calling thread's state for one owner, of which a process may have several.
///
/// A state is destroyed when its thread ends, after all thread-local objects, or when that thread
/// adopts another after the owner's end. `exit` destroys none, so any destructor may make calls.
class ThreadSlot {
 public:
  /// This thread's state, or null.
  [[nodiscard]] void* find() const noexcept {
    const Recent& last = recent();
    return last.owner == token_.get() ? last.state : search();
  }
  /// Sets this thread's state, which it must not have yet.
  void* adopt(std::shared_ptr<void> state) const;

 private:
  struct Table;
  /// Trivial, so that the usual look-up is a load and a comparison.
  struct Recent {
    const void* owner = nullptr;
    void* state = nullptr;
    Table* table = nullptr;
  };
  static Recent& recent() noexcept {
    thread_local Recent last;
    return last;
  }
  [[nodiscard]] void* search() const noexcept;

  std::shared_ptr<const void> token_ = std::make_shared<char>();
};

/// A `ThreadSlot` for states of one type.
template <class State>
class PerThread {
 public:
  [[nodiscard]] State* find() const noexcept { return static_cast<State*>(slot_.find()); }
  State& adopt(std::shared_ptr<State> state) const {
    return *static_cast<State*>(slot_.adopt(std::move(state)));
  }

 private:
  ThreadSlot slot_;
};

}  // namespace trihop
