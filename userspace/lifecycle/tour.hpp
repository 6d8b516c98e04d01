#pragma once

#include <optional>
#include <string>
#include <vector>

#include "lifecycle/journal.hpp"
#include "lifecycle/manifest/manifest.hpp"
#include "lifecycle/protocol.hpp"
#include "trihop/runtime.hpp"
#include "trihop/service.hpp"

namespace trihop::lifecycle {

/// One service's whole life, in a system of its own: what `trihop start` and `trihop bind` do.
struct Tour {
  Options options;  ///< Without a context, it takes a private one.
  Package package;
  std::string service;  ///< As `find_service` takes it.
  Intent intent;        ///< Its package and service are filled in.
  bool bind = false;
  bool keep_uid = false;
  std::size_t pool = 0;  ///< The start waits until the pool is full.

  /// What came of asking the object that a binding got for its interface.
  struct BoundObject {
    enum class State : std::uint8_t { null, answers, fails } state;
    std::string text;  ///< The interface, or the error.
  };
  struct Report {
    std::string component;
    std::string library;  ///< Empty for the stand-in.
    std::vector<Journal::Entry> steps;
    bool steps_missing;
    std::optional<BoundObject> object;
    Dump records;                       ///< While the service ran.
    std::vector<std::string> failures;  ///< Crashes, time-outs and classes that did not load.
  };
  /// Starts or binds the service, waits until all apps are idle, undoes it, and shuts down.
  [[nodiscard]] Report run() &&;
};

}  // namespace trihop::lifecycle
