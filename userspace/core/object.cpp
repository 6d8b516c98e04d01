#include "trihop/object.hpp"

#include <unistd.h>

#include "core/dispatch.hpp"
#include "core/wire.hpp"

namespace trihop {
namespace {

/// The caller of the handler that runs on this thread; null stands for this process.
const Identity*& current_caller() noexcept {
  thread_local const Identity* caller = nullptr;
  return caller;
}

/// A status about the handler's own connections must not look like one about the caller's.
Status for_caller(Status status) {
  const bool misleading = status == Status::ok || status == Status::dead_object ||
                          status == Status::timed_out || status == Status::busy;
  return misleading ? Status::failed : status;
}

}  // namespace

Identity calling_identity() {
  const Identity* caller = current_caller();
  return caller != nullptr ? *caller : Identity{::getpid(), ::geteuid()};
}

ClearedIdentity::ClearedIdentity() noexcept : saved_(std::exchange(current_caller(), nullptr)) {}
ClearedIdentity::~ClearedIdentity() { current_caller() = saved_; }

void Object::ping(Deadline deadline) {
  Parcel reply;
  call(wire::ping_code, Parcel(), reply, deadline);
}

std::string Object::interface(Deadline deadline) {
  Parcel reply;
  call(wire::interface_code, Parcel(), reply, deadline);
  return reply.size() == 0 ? "" : Reader(reply).read_nullable_string().value_or("");
}

void LocalObject::call(Code code, const Parcel& request, Parcel& reply, Deadline /*deadline*/) {
  reply.clear();
  Dispatch::handle(*this, code, request, reply);
}

void LocalObject::post(Code code, const Parcel& request, Deadline /*deadline*/) {
  Parcel unused;
  Dispatch::run(*this, calling_identity(), code, request, unused);
}

void Dispatch::handle(LocalObject& object, Code code, const Parcel& request, Parcel& reply) {
  Reader reader(request);
  if (code > wire::last_user_code && handle_built_in(object, code, reader, reply)) return;
  object.on_call(code, reader, reply);
}

bool Dispatch::handle_built_in(LocalObject& object, Code code, Reader& request, Parcel& reply) {
  switch (code) {
    case wire::ping_code:
      if (request.remaining() == 4 && request.read<std::uint32_t>() == wire::library_query) {
        reply.write(wire::library_answer);
      }
      return true;
    case wire::interface_code:
      reply.write_string(object.descriptor_);
      return true;
    case wire::extension_code:
      reply.write_object(nullptr);
      return true;
    case wire::pid_code:
      reply.write<std::int32_t>(::getpid());
      return true;
    case wire::dump_code: {
      const Fd out = request.read_fd();
      std::vector<std::string> arguments;
      for (auto left = request.read<std::int32_t>(); left > 0; --left) {
        arguments.push_back(request.read_string());
      }
      object.on_dump(out, arguments);
      return true;
    }
    default:
      return false;
  }
}

Status Dispatch::run(LocalObject& object, const Identity& caller, Code code, const Parcel& request,
                     Parcel& reply) noexcept {
  // A peer can make any handler that calls it back recurse, and must not overflow our stack.
  constexpr unsigned max_depth = 256;
  thread_local unsigned depth = 0;
  if (depth == max_depth) return Status::too_large;
  ++depth;
  const Identity*& current = current_caller();
  const Identity* outer = std::exchange(current, &caller);
  Status status = Status::ok;
  try {
    handle(object, code, request, reply);
  } catch (const Error& error) {
    status = for_caller(error.status());
  } catch (...) {
    status = Status::failed;
  }
  current = outer;
  --depth;
  if (status != Status::ok) reply.clear();
  return status;
}

void fail_remote(Status status) {
  throw Error(status, "the call failed in the other process: " + std::string(describe(status)));
}

}  // namespace trihop
