#pragma once

#include <cstdint>
#include <memory>

#include "lifecycle/app/class_loader.hpp"
#include "lifecycle/steps.hpp"
#include "trihop/runtime.hpp"

namespace trihop::lifecycle {

/// The main thread of an app's process. Making one takes nothing that depends on which app it is.
class AppThread {
 public:
  /// Finds the manager, and has the runtime start a thread to serve it.
  AppThread(Runtime& runtime, ClassLoader& loader, const Observer& observe);

  /// Attaches to the manager, and then runs services on this thread. Throws if it cannot attach.
  /// An exception from a service ends the process with status 1.
  [[noreturn]] void run(std::int64_t start_seq);

 private:
  const Observer& observe_;
  Remote<IManager> manager_;
  DeathLink with_manager_;
  std::shared_ptr<App> app_;
  Remote<IAppThread> object_;
};

}  // namespace trihop::lifecycle
