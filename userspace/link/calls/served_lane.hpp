#pragma once

#include "link/calls/transactions.hpp"

namespace trihop::link {

/// A lane on which a peer calls us. It is parked, or a job with a call, or held by a thread.
class ServedLane final : public Job, public std::enable_shared_from_this<ServedLane> {
 public:
  /// `swollen` is called when a large call may have left memory for `trim` to give back.
  ServedLane(Connection& connection, std::shared_ptr<LaneEnd> end, Pool& pool,
             Transactions& transactions, std::function<void()> swollen)
      : lease_(connection.lease()),
        end_(std::move(end)),
        route_{connection, end_.get()},
        pool_(pool),
        transactions_(transactions),
        swollen_(std::move(swollen)) {}

  /// Parks it for the first time. It then lives until the lane has closed.
  void start(Thread& self);
  void run(Thread& self, bool worker) noexcept override;

 private:
  bool linger(Thread& self, os::Instant& quantum_end);
  bool hand_on(Thread& self, bool finishing = false);
  void pass_on(Thread& self, bool finishing = false) noexcept;
  void retire() noexcept;

  std::shared_ptr<void> lease_;  // Also keeps the connection alive.
  std::shared_ptr<LaneEnd> end_;
  Route route_;
  Pool& pool_;
  Transactions& transactions_;
  std::function<void()> swollen_;
  RecentReference recent_;
};

}  // namespace trihop::link
