#pragma once

#include "trihop/object.hpp"

namespace trihop {

/// How a transport runs a handler.
struct Dispatch {
  /// Runs one incoming call as `caller`, into an empty `reply`. If the handler throws, `reply` is
  /// left empty and the result is the status for the caller.
  static Status run(LocalObject& object, const Identity& caller, Code code, const Parcel& request,
                    Parcel& reply) noexcept;

  /// The same, for whoever is calling now, and letting exceptions through.
  static void handle(LocalObject& object, Code code, const Parcel& request, Parcel& reply);

 private:
  /// Answers the codes that every Android object does. False for any other.
  static bool handle_built_in(LocalObject& object, Code code, Reader& request, Parcel& reply);
};

/// Throws the error for a status that came back in place of a reply.
[[noreturn]] void fail_remote(Status status);

}  // namespace trihop
