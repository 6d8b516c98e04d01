// The floor of a start: its four processes, which pass bare futex words in the real order.
#include <fcntl.h>

#include "bench/floors/floors.hpp"
#include "bench/floors/start_board.hpp"
#include "bench/harness/child.hpp"
#include "bench/harness/starts.hpp"
#include "os/parts.hpp"

namespace trihop::bench::floors {
namespace {

using Order = StartBoard::Order;

[[noreturn]] void manage(StartBoard& board, bool pooled) {
  for (;;) {
    board.manager.take();  // startService
    (pooled ? board.app_main : board.zygote).post();
    board.caller.post();
    board.manager.take();  // attachApplication
    board.app_server.post();
    board.app_main.post();
    board.manager.take();  // serviceDoneExecuting
    board.finished = os::Clock::now().time_since_epoch().count();
    board.caller.post();
  }
}

class BareStarter final : public Starter {
 public:
  BareStarter(const Seats& seats, bool pooled)
      : pooled_(pooled), manager_(seats.server, [&](const Helper::Ready& ready) {
          ready();
          manage(board_, pooled);
        }) {
    pin(seats.client);
    zygote_ = os::Process::spawn({os::part_path("floor-zygote")}, [&] {
      ::dup2(file_.get(), STDIN_FILENO);
      ::fcntl(STDIN_FILENO, F_SETFD, 0);
    });
    board_.caller.take();
  }

  StartSample sample() override {
    if (board_.app != 0) ask_zygote(Order::reap);
    board_.app_main.reset();
    board_.app_server.reset();
    settle();
    const std::vector<pid_t> lasting{manager_.pid(), zygote_.pid()};
    const double cpu_before = cpu_time(lasting);
    if (pooled_) {
      ask_zygote(Order::fork_pooled);
      settle();
    }
    board_.order = Order::fork;
    const std::int64_t begun = os::Clock::now().time_since_epoch().count();
    board_.manager.post();
    board_.caller.take();  // The reply.
    board_.caller.take();
    settle();
    return {{{"total", static_cast<double>(board_.finished - begun)}},
            cpu_time(pids()) - cpu_before};
  }

  [[nodiscard]] std::vector<pid_t> pids() const override {
    return {manager_.pid(), zygote_.pid(), board_.app};
  }

 private:
  void ask_zygote(Order order) {
    board_.order = order;
    board_.zygote.post();
    board_.caller.take();
  }

  bool pooled_;
  Fd file_ = os::sealed_memory("trihop-floor", sizeof(StartBoard));
  os::Mapping memory_{sizeof(StartBoard), PROT_READ | PROT_WRITE, MAP_SHARED, file_.get()};
  StartBoard& board_ = *new (memory_.data()) StartBoard{};
  Helper manager_;
  os::Process zygote_;
};

Round time_floor(const Trial& trial, bool pooled) {
  BareStarter starter(trial.seats, pooled);
  return time_starts(trial.budget, starter);
}

}  // namespace

Round start_cold(const Trial& trial) { return time_floor(trial, false); }
Round start_pooled(const Trial& trial) { return time_floor(trial, true); }

}  // namespace trihop::bench::floors
