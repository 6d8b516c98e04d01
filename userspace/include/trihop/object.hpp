#pragma once

#include <sys/types.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "trihop/error.hpp"
#include "trihop/parcel.hpp"

namespace trihop {

/// The number of a method. Yours run from 1 to 0xffffff.
using Code = std::uint32_t;

/// The moment at which a call gives up.
using Deadline = std::chrono::steady_clock::time_point;
inline constexpr Deadline no_deadline = Deadline::max();
/// The deadline that lies `timeout` ahead.
inline Deadline within(std::chrono::nanoseconds timeout) {
  const Deadline now = Deadline::clock::now();
  return timeout < no_deadline - now ? now + timeout : no_deadline;
}

/// Which of Android's partitions may call an object. Android's libraries enforce it; trihop only
/// tells them. The values are Android's.
enum class Stability : std::uint8_t {
  unmarked = 0,  ///< That of the runtime's dialect: `vendor` for a vendor build, else `system`.
  vendor = 3,
  system = 12,
  vintf = 63,  ///< Both. An interface with `@VintfStability` has it.
};

/// A request to hear of an object's death. Destroying it, or assigning over it, unlinks: the
/// callback will not start after that, though it may still be running on another thread.
class [[nodiscard]] DeathLink {
 public:
  DeathLink() = default;
  DeathLink(DeathLink&&) noexcept = default;
  DeathLink& operator=(DeathLink&&) noexcept = default;

 private:
  friend class Object;
  explicit DeathLink(std::shared_ptr<void> watch) : watch_(std::move(watch)) {}
  std::shared_ptr<void> watch_;
};

/// Something that can be called, here or in another process. Every member is thread-safe.
/// To make one, derive from `LocalObject`, or see `serve` in interface.hpp.
class Object : public std::enable_shared_from_this<Object> {
 public:
  Object(const Object&) = delete;
  Object& operator=(const Object&) = delete;
  virtual ~Object() = default;

  /// Calls, and waits for the reply, which must be another parcel than the request. Calls that the
  /// handler makes back into this process run on the waiting thread, up to 256 deep. A call that
  /// ends with `Status::timed_out` or `Status::dead_object` may or may not have run.
  virtual void call(Code code, const Parcel& request, Parcel& reply,
                    Deadline deadline = no_deadline) = 0;

  /// Calls one way. One-way calls to an object run one at a time, in the order in which they were
  /// made. If the receiver has no room, this waits until the deadline (five seconds without one),
  /// then throws `Status::busy`, and the call is not delivered.
  virtual void post(Code code, const Parcel& request, Deadline deadline = no_deadline) = 0;

  /// Makes an empty call that every object answers. Throws if this one does not.
  void ping(Deadline deadline = no_deadline);
  /// Asks for the descriptor of the object's interface, which may be empty.
  std::string interface(Deadline deadline = no_deadline);

  /// Has `notice` run once, on a serving thread, when the object's process dies. Throws
  /// `Status::dead_object` if that is known to have happened. The link keeps the reference alive.
  DeathLink on_death(std::function<void()> notice) { return DeathLink(watch(std::move(notice))); }

  /// Whether the object lives in this process.
  [[nodiscard]] bool is_local() const noexcept { return local_; }
  /// What a local object was made with, or a remote one first arrived with. It is passed on.
  [[nodiscard]] Stability stability() const noexcept {
    return stability_.load(std::memory_order_relaxed);
  }

 private:
  friend class LocalObject;
  friend class RemoteObject;
  friend class Reader;
  explicit Object(bool local, Stability stability = Stability::unmarked)
      : local_(local), stability_(stability) {}
  virtual std::shared_ptr<void> watch(std::function<void()> notice) = 0;

  bool local_;
  std::atomic<Stability> stability_;
};

/// The base of objects that this process serves. Make them with `std::make_shared`. One lives until
/// its last holder, in any process, lets go or dies.
class LocalObject : public Object {
 public:
  /// `descriptor` is the answer to interface queries.
  explicit LocalObject(std::string descriptor = {}, Stability stability = Stability::unmarked)
      : Object(true, stability), descriptor_(std::move(descriptor)) {}

  void call(Code code, const Parcel& request, Parcel& reply, Deadline deadline = no_deadline) final;
  void post(Code code, const Parcel& request, Deadline deadline = no_deadline) final;

 protected:
  /// Handles a call, possibly on many threads at once. The sender can no longer change `request`.
  /// If this throws, the caller gets an `Error`. A one-way call's reply and errors are dropped.
  virtual void on_call(Code code, Reader& request, Parcel& reply) = 0;
  /// Answers Android's `dumpsys` by writing to `out`. Any holder of the object can ask.
  virtual void on_dump(const Fd& /*out*/, const std::vector<std::string>& /*arguments*/) {}

 private:
  friend struct Dispatch;
  std::shared_ptr<void> watch(std::function<void()> /*notice*/) final { return nullptr; }

  std::string descriptor_;
};

/// Who made a call, as the kernel attests it.
struct Identity {
  pid_t pid;  ///< 0 if it is outside this pid namespace, and for one-way calls over binder.
  uid_t uid;  ///< The effective uid.
  bool operator==(const Identity&) const = default;
};

/// The caller of the call that this thread is handling; outside a call, this process.
///
/// On `binder` the kernel attests each call, and on `handoff` each synchronous one. Any other call
/// may have the identity that its connection was made with. So a process that gives up root may
/// still be root to the peers that it has met, until it calls `Runtime::renew_identity`.
Identity calling_identity();

/// While one lives, `calling_identity` gives this process; then the caller is restored.
class ClearedIdentity {
 public:
  ClearedIdentity() noexcept;
  ~ClearedIdentity();
  ClearedIdentity(const ClearedIdentity&) = delete;
  ClearedIdentity& operator=(const ClearedIdentity&) = delete;

 private:
  const Identity* saved_;
};

}  // namespace trihop
