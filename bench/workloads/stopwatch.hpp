#pragma once

#include <optional>

#include "bench/harness/starts.hpp"
#include "lifecycle/app/client.hpp"
#include "lifecycle/system.hpp"

namespace trihop::bench {

/// Times starts, by the steps that the real processes report. It brings up an activity manager and
/// a zygote; this process is the caller, and sleeps while a start runs. Binder has room for one
/// stopwatch at a time on a device.
class Stopwatch final : public Starter {
 public:
  /// What each start finds.
  enum class State {
    cold,     ///< The service's process has to be forked.
    pooled,   ///< A forked process waits in the pool.
    warm,     ///< The process is alive, and the service is not created.
    running,  ///< The service is running.
  };

  struct Setup {
    Options options;  ///< The context must be free: see `private_context`.
    State state = State::cold;
    bool bind = false;          ///< Binds instead of starting. For `cold` and `pooled` only.
    std::size_t services = 10;  ///< How many the manifest declares; at least 2.
    Seats seats{};              ///< The manager has the server's, and the zygote the client's.
  };

  explicit Stopwatch(const Setup& setup);

  StartSample sample() override;
  [[nodiscard]] std::vector<pid_t> pids() const override;

 private:
  [[nodiscard]] bool needs_process() const { return state_ <= State::pooled; }
  void prepare();
  void start();
  void bind();
  void await(lifecycle::Step step);
  [[noreturn]] void fail();
  void find_apps();
  [[nodiscard]] double between(lifecycle::Step first, lifecycle::Step last) const;

  State state_;
  bool binds_;
  Intent intent_;
  lifecycle::Journal journal_{0};
  lifecycle::System system_;
  Runtime runtime_;
  std::shared_ptr<lifecycle::Looper> looper_ = std::make_shared<lifecycle::Looper>();
  std::shared_ptr<ServiceConnection> connection_;
  lifecycle::Client client_;
  std::optional<pid_t> app_;  // While there is one, its service runs.
  std::optional<pid_t> pooled_;
};

}  // namespace trihop::bench
