#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "trihop/dialect.hpp"
#include "trihop/object.hpp"

namespace trihop {

class Transport;

/// How a `Runtime` is set up. Processes that talk to each other use one transport and one context.
struct Options {
  /// One of `transport_names()`.
  std::string transport = "shm";
  /// The meeting point; empty for the default one. For `binder` it is a device, by name or path.
  /// For the others, a value that starts with "/", "./" or "../" is a socket file, guarded by its
  /// permissions. Any other is a name that every user in the network namespace can reach or take.
  std::string context{};
  /// The most threads that serve calls; they start on demand. With 0, use `Runtime::poll_fd`.
  unsigned max_threads = 15;
  /// With `handoff`, handlers run at their caller's priority, real-time included.
  bool inherit_priority = false;
  /// Makes early what is otherwise made on demand: the threads that a first call needs, and the
  /// lanes to each peer. Those to the context's owner are offered in `context_object`.
  bool eager = false;
  /// Whose wire format to write, for talking to Android's own libraries.
  AndroidDialect dialect{};
  /// If set, `context_object` refuses a context whose owner has another uid.
  std::optional<uid_t> context_uid{};
};

/// The names that `Options::transport` accepts.
std::vector<std::string> transport_names();

/// This process's place on a transport. A process may have several, but a remote object can only
/// be sent through the runtime that it came from. In a child of `fork`, an inherited runtime and
/// its objects throw `Status::illegal_state`: make a new one there.
///
/// A runtime's threads block all asynchronous signals. They have the scheduling policy, nice value
/// and CPUs that the thread which made the runtime had then, as far as the kernel permits that.
class Runtime {
 public:
  /// Throws `Status::unsupported`, with the remedy, if this machine cannot run the transport.
  explicit Runtime(const Options& options = {});
  /// Waits for running handlers, so none may destroy its own runtime, other than by calling `exit`.
  /// To its peers this is the death of the process; calls through its remote objects end with
  /// `Status::dead_object`.
  ~Runtime();
  Runtime(const Runtime&) = delete;
  Runtime& operator=(const Runtime&) = delete;

  /// The object at the meeting point, usually a service manager: binder's handle 0. While there is
  /// none, either this or a call to the object throws `Status::dead_object`. An owner that fails
  /// `Options::context_uid` makes this throw `Status::permission_denied`.
  Ref context_object();
  /// Puts a local object at the meeting point. Throws `Status::already_exists` if one is there.
  void set_context_object(const Ref& object);

  /// Has every peer see this process's present uid and pid from its next call on. Call it after
  /// `setuid` and its like; see `calling_identity`.
  void renew_identity();

  /// For your own poll loop, with `max_threads` 0: readable when `serve_pending` has work. Take it
  /// on the thread that will call `serve_pending`, and poll it there.
  int poll_fd();
  /// Handles the calls and death notices that have arrived, on this thread, without waiting.
  void serve_pending();

  /// As given in `Options`.
  [[nodiscard]] AndroidDialect dialect() const noexcept { return dialect_; }

 private:
  friend struct Invitations;
  Runtime(const Options& options, Fd invitation);

  std::shared_ptr<Transport> transport_;
  AndroidDialect dialect_;
};

}  // namespace trihop
