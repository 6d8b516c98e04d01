#pragma once

#include <atomic>
#include <map>
#include <mutex>

#include "servicemanager/protocol.hpp"

namespace trihop::servicemanager {

/// The manager's side: names to objects, and who wants to hear of them.
class Registry final : public std::enable_shared_from_this<Registry> {
 public:
  static constexpr std::size_t max_name_size = 127;
  /// Names and listeners together, so that no uid can use up the manager's memory.
  static constexpr std::size_t max_per_uid = 1024;

  struct DebugInfo {
    std::string name;
    std::int32_t pid = 0;  ///< Of the process that added the name.
    static constexpr std::tuple fields{&DebugInfo::name, &DebugInfo::pid};
  };

  Ref find(const std::string& name);
  void add(const std::string& name, const Ref& object, std::int32_t priority);
  std::vector<std::string> list(std::int32_t priorities);
  std::vector<DebugInfo> debug_info();
  /// `listener` is a `Listener`.
  void listen(const std::string& name, const Ref& listener);
  void stop_listening(const std::string& name, const Ref& listener);

 private:
  /// A service or a listener. Letting go of one may run a destructor that calls the manager, so
  /// the last pointer to it is never dropped under the lock.
  struct Entry {
    Ref object;
    uid_t uid = 0;
    pid_t pid = 0;
    std::int32_t priority = 0;
    std::atomic<bool> dead = false;  // The notice may come before the entry is in its table.
    DeathLink link;
  };
  using Table = std::multimap<std::string, std::shared_ptr<Entry>>;

  std::shared_ptr<Entry> make_entry(Table& table, const std::string& name, const Ref& object);
  std::shared_ptr<Entry> remove(Table& table, const std::string& name, const Ref& object);
  void check_quota(uid_t uid) const;

  std::mutex mutex_;
  Table services_;  // One entry per name.
  Table listeners_;
};

}  // namespace trihop::servicemanager
