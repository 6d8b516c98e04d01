#pragma once

#include <deque>
#include <vector>

#include "lifecycle/manager/alarm.hpp"
#include "lifecycle/manager/zygote_socket.hpp"
#include "lifecycle/steps.hpp"

namespace trihop::lifecycle {

/// Where the processes of new apps come from: those that the zygote has forked ahead of need, and
/// when there is none, a fork. A pooled process is used once.
class Pool {
 public:
  Pool(std::size_t size, ZygoteSocket& zygote, Alarm& alarm, const Observer& observe)
      : size_(size), zygote_(zygote), alarm_(alarm), observe_(observe) {}

  struct Process {
    std::int64_t start_seq;
    pid_t pid = 0;  ///< 0 until the zygote's news of it has been read.
  };
  /// Has a process become the app, whose start number this chooses. Throws if none can be asked
  /// for.
  Process launch(Assignment assignment);

  /// An app has nothing to do, or has ended, so a refill would not compete with its start.
  void refill_soon();
  /// Refills if that is due, and sets the alarm otherwise. Throws if no process can be asked for.
  void run_timer();

  // The zygote's news. Each ignores a start number that is not in the pool.
  void born(std::int64_t start_seq, pid_t pid);
  bool lost(std::int64_t start_seq);
  /// The zygote has died. Its successor may still fork some of these, which then find no manager at
  /// their socket, and end.
  void lost_all();

  [[nodiscard]] std::vector<std::int32_t> pids() const;

 private:
  struct Member : Process {
    Fd socket;
  };
  void refill_in(os::Clock::duration delay);

  std::size_t size_;
  ZygoteSocket& zygote_;
  Alarm& alarm_;
  const Observer& observe_;
  std::int64_t last_seq_ = 0;
  std::deque<Member> members_;
  std::vector<Fd> spent_;  // Closed at the refill, where it delays no start.
  os::Instant refill_at_ = os::Instant::min();
};

}  // namespace trihop::lifecycle
