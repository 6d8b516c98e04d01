#pragma once

#include "trihop/runtime.hpp"

namespace trihop {

/// How a process is born connected. An invitation is one end of a connection to a context's owner,
/// made before the process that will use it exists.
struct Invitations {
  /// A new invitation to `runtime`, for one process. It is empty on binder, where each process must
  /// open the device itself.
  static Fd make(Runtime& runtime);

  /// A runtime whose context object is the inviter's. The inviter sees the identity that this
  /// process has now, until `Runtime::renew_identity`. With an empty invitation it is an ordinary
  /// runtime.
  static Runtime accept(const Options& options, Fd invitation);

  /// A cheaper `Runtime::renew_identity`, for a process whose only peer is its inviter and whose
  /// next message is a synchronous call.
  static void renew_identity_by_next_call(Runtime& runtime);
};

}  // namespace trihop
