#pragma once

#include <array>
#include <optional>
#include <vector>

#include "binder/marshal.hpp"
#include "binder/pool.hpp"
#include "binder/protocol.hpp"

namespace trihop::binder {

class Proxy;
class StandIn;

struct Call {
  Proxy& target;
  Code code;
  const Parcel& request;
};

/// The traffic between one of the driver's threads and this library: calls out (conversation.cpp),
/// calls in (serving.cpp), and what went wrong (failures.cpp). One thread uses it at a time, within
/// a `Process::Visit`.
class Conversation {
 public:
  explicit Conversation(Process& process);

  void call(const Call& call, Parcel& reply);
  void post(const Call& call, Deadline deadline);

  /// A call whose ioctls `stand_in` makes. False if the deadline came first, and then only the
  /// stand-in may touch this conversation, starting with `finish_abandoned`.
  bool call_through(StandIn& stand_in, const Call& call, Parcel& reply, Deadline deadline);
  void finish_abandoned() noexcept;

  /// Makes this a thread of the pool, until the device closes.
  void serve_forever(Pool::Member& member) noexcept;
  /// Tells the driver, once, that this thread serves from a loop of its own.
  void join_loop();
  void serve_pending();

  /// Adds a command, which the next ioctl takes.
  template <std::uint32_t Command, class... Payload>
  void queue(const Payload&... payload) {
    commands_.add<Command>(payload...);
    urgent_ = true;
  }
  void flush() noexcept;
  /// Flushes, unless an ioctl is sure to follow before any of the program's code runs.
  void flush_unless_batching() noexcept {
    if (!batching_) flush();
  }
  /// Frees the buffer of a reply that has no objects. A small one may wait for the next call.
  void free_reply(std::span<const std::byte> buffer);

 private:
  /// How a transaction ended.
  enum class End : std::uint8_t { accepted, replied, dead, failed, frozen, abandoned, closing };
  struct Outcome {
    End end;
    bool delivered = false;  ///< Whether the driver had accepted it.
    int error = 0;           ///< With `End::failed`: an errno value, or 0 if the driver gave none.
    binder_transaction_data reply;
  };

  // conversation.cpp
  Outcome transact(const Call& call, std::uint32_t flags, Deadline deadline);
  void await(Outcome& outcome, bool needs_reply, Deadline deadline);
  bool exchange(Deadline deadline);
  void recover(int error) noexcept;
  void absorb() noexcept;
  void forget_sent(std::size_t count) noexcept;
  Status take_reply(const binder_transaction_data& transaction, Parcel& reply);
  void conclude(const Outcome& outcome, const Call& call, Parcel& reply);
  void unpin(std::size_t down_to);
  /// Does what must not be left to an idle thread.
  void settle() noexcept {
    if (urgent_) flush();
    if (!released_.empty()) drop_released();
  }
  void drop_released() noexcept;

  // failures.cpp
  int last_failure() noexcept;
  /// Whether the receiver's whole mapping is too small for a call for which it had no room.
  static bool can_never_fit(const Call& call, bool one_way, Deadline deadline);
  [[noreturn]] void fail(const Outcome& outcome, const Call& call, bool one_way);

  // serving.cpp
  class Work;
  void handle(const Return& item);
  void serve(const binder_transaction_data& transaction);
  void send_reply(Status status, const Parcel& reply, const binder_transaction_data& request);
  void announce_death(binder_uintptr_t cookie);
  void clear_quietly(Parcel& parcel);
  void serve_returns();
  void settle_as_work() noexcept;

  Process& process_;
  StandIn* stand_in_ = nullptr;
  Pool::Member* idle_member_ = nullptr;  // For a thread of the pool, outside any `Work`.

  Commands commands_;
  bool urgent_ = false;  // Some of the commands must not wait on an idle thread.
  bool batching_ = false;
  static constexpr std::size_t deferrable_bytes = 4096;
  std::size_t deferred_bytes_ = 0;

  binder_write_read request_{};
  int ioctl_error_ = 0;  // Why `recover` made up a failure.
  alignas(8) std::array<std::byte, 512> input_{};
  std::span<const std::byte> returns_;  // The part of `input_` that has not been handled.

  Flattener flattener_;
  std::vector<Node*> pins_;  // Of the transactions under way, innermost last.
  /// Objects to let go of in `settle`. A destructor may make calls, which the driver does not
  /// allow while this thread's newest transaction is a call that it waits for.
  std::vector<Ref> released_;

  std::vector<std::unique_ptr<Parcel>> spare_replies_;  // Kept for their memory.
  bool looping_ = false;
  bool abandoned_ = false;
  bool cut_short_ = false;  // Closing ended a wait, so the driver would refuse a reply.
};

}  // namespace trihop::binder
