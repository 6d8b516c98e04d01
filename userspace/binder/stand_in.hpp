#pragma once

#include <condition_variable>
#include <memory>
#include <mutex>
#include <vector>

#include "binder/conversation.hpp"
#include "os/thread.hpp"

namespace trihop::binder {

class StandIns;
struct ThreadState;

/// A thread that waits in the driver in place of a caller that has a deadline.
///
/// The driver ties a call to the thread that made it until the reply comes, and cannot cancel it.
/// A stand-in lends its identity: it makes the ioctls, and the caller does all else, nested calls
/// included. If the caller gives up, the stand-in finishes the conversation alone.
class StandIn {
 public:
  /// `scheduling` is that of the calling thread, which the new one inherits.
  StandIn(Process& process, StandIns& home, const os::Scheduling& scheduling);
  /// For one that is idle, or whose device has closed.
  ~StandIn();

  /// Has the stand-in make the ioctl, and gives its result. Nothing, if the deadline came first:
  /// then the driver has taken the commands, and the conversation is no longer the caller's.
  std::optional<int> write_read(binder_write_read& request, Deadline deadline);
  /// Has the stand-in ask the driver why its last transaction failed.
  int extended_error(binder_extended_error& why);

 private:
  friend class StandIns;
  enum class Step : std::uint8_t { idle, asking, writing, reading, abandoned, stopping };

  std::unique_lock<std::mutex> begin(Step step, void* argument);
  void run();
  void write_and_read(std::unique_lock<std::mutex>& lock);

  Process& process_;
  StandIns& home_;
  const os::Scheduling scheduling_;
  Conversation conversation_;

  std::mutex mutex_;
  std::condition_variable changed_;
  Step step_ = Step::idle;
  void* argument_ = nullptr;
  bool overdue_ = false;  // The caller waits only for the end of `writing`.
  int result_ = 0;
  os::Thread thread_;
};

/// A process's stand-ins, which are made on demand. One is reused only by callers that are
/// scheduled as it is: the driver passes its nice value on, and the call cannot proceed while it
/// has no CPU.
class StandIns {
 public:
  explicit StandIns(Process& process) : process_(process) {}

  void call(const Call& call, Parcel& reply, Deadline deadline, ThreadState& caller);
  /// For a device that has closed.
  void join() noexcept;

 private:
  friend class StandIn;
  StandIn& take();
  void put_back(StandIn& stand_in) noexcept;

  Process& process_;
  std::mutex mutex_;
  std::vector<std::unique_ptr<StandIn>> all_;
  std::vector<StandIn*> idle_;
};

}  // namespace trihop::binder
