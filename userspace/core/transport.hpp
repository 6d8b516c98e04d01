#pragma once

#include <chrono>

#include "trihop/runtime.hpp"

namespace trihop {

/// How long a one-way call with no deadline waits for room at its receiver.
inline constexpr std::chrono::seconds one_way_patience{5};

/// What stands behind a `Runtime`, which documents the members. Proxies may keep it alive.
class Transport {
 public:
  Transport() = default;
  Transport(const Transport&) = delete;
  Transport& operator=(const Transport&) = delete;
  virtual ~Transport() = default;

  virtual Ref context_object() = 0;
  virtual void set_context_object(std::shared_ptr<LocalObject> object) = 0;
  virtual int poll_fd() = 0;
  virtual void serve_pending() = 0;
  /// With `by_next_call`, a peer may go on seeing the old identity until it gets a synchronous
  /// call.
  enum class Renewal : bool { now, by_next_call };
  /// Nothing to do where the kernel attests every call.
  virtual void renew_identity(Renewal /*when*/) {}

  /// See `Invitations`. A transport that cannot hand a connection over keeps these two.
  virtual Fd invite() { return {}; }
  virtual void accept(Fd /*invitation*/) {}

  /// Ends the threads and connections, and lets go of all objects. In a forked child it must not
  /// touch what the parent still uses, nor wait for the parent's threads.
  virtual void shut_down() noexcept = 0;
};

}  // namespace trihop
