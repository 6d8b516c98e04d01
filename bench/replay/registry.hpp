#pragma once

#include <mutex>

#include "bench/replay/script.hpp"
#include "trihop/object.hpp"

namespace trihop::bench::replay {

/// The context object of a round, through which clients come by their servers' objects.
class Registry final : public LocalObject {
 public:
  explicit Registry(const Script& script) : script_(&script), objects_(script.roles.size()) {}

  static void enrol(Object& registry, std::uint32_t process, const std::vector<Ref>& objects);
  /// Gets all objects that the client of a pair will call, in one call.
  static std::vector<Ref> look_up(Object& registry, std::uint32_t pair);

  /// Calls each process that has objects, so that it has a thread that serves.
  void wake_servers();

 private:
  void on_call(Code code, Reader& request, Parcel& reply) override;

  const Script* script_;
  std::mutex mutex_;
  std::vector<std::vector<Ref>> objects_;  // Of each process.
};

}  // namespace trihop::bench::replay
