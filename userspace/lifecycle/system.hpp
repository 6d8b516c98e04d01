#pragma once

#include <unistd.h>

#include <functional>
#include <vector>

#include "lifecycle/journal.hpp"
#include "lifecycle/keeper.hpp"
#include "lifecycle/manifest/manifest.hpp"
#include "lifecycle/steps.hpp"
#include "os/process.hpp"
#include "trihop/runtime.hpp"

namespace trihop::lifecycle {

/// An activity manager, forked from this process, and a zygote. The manager is the context object.
/// They and all apps end with this, or with the thread that made it.
class System {
 public:
  struct Setup {
    Options options;
    std::vector<Package> packages;
    /// Whether each package, and each isolated process, gets a uid of its own. It takes root.
    bool separate_uids = ::geteuid() == 0;
    /// How many processes are kept forked and connected for the next apps.
    std::size_t pool = 0;
    /// Hears of the manager's steps.
    Observer observe = unobserved;
    /// Where the zygote and the apps report theirs, if anywhere.
    const Journal* journal = nullptr;
    /// Without one, the zygote is its own program.
    ZygoteBody zygote;
    /// The manager's clock. A test's must lie in shared memory; a dump acts on its changes.
    std::function<os::Instant()> clock = os::Clock::now;
  };

  static constexpr std::size_t largest_pool = 100;

  /// Returns when the manager and the zygote are ready. The pool fills from then on.
  explicit System(Setup setup);
  ~System();

  [[nodiscard]] pid_t manager_pid() const { return manager_.pid(); }
  /// The first zygote's.
  [[nodiscard]] pid_t zygote_pid() const { return zygote_pid_; }

 private:
  void shut_down() noexcept;

  os::Process keeper_;
  os::Process manager_;
  pid_t zygote_pid_ = 0;
};

}  // namespace trihop::lifecycle
