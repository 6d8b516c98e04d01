#pragma once

#include <chrono>
#include <deque>
#include <list>
#include <map>
#include <optional>
#include <set>
#include <vector>

#include "lifecycle/manager/catalog.hpp"
#include "lifecycle/protocol.hpp"
#include "os/time.hpp"

/// What the activity manager knows. One mutex, the manager's, guards all of it.
namespace trihop::lifecycle {

namespace rule {
using namespace std::chrono_literals;
inline constexpr auto attach_limit = 10s;
inline constexpr auto foreground_limit = 20s;
inline constexpr auto background_limit = 200s;
inline constexpr auto first_restart_delay = 1s;
inline constexpr int restart_factor = 4;
inline constexpr std::chrono::seconds longest_restart_delay = 24h;
inline constexpr auto stable_after = 60s;
inline constexpr int start_tries = 3;
/// From the end of an app's work until the pool is refilled, so that its client hears of it first.
inline constexpr auto refill_delay = 5ms;
/// Of a service's open starts, and of its bindings, so that no client can use up the memory.
inline constexpr std::size_t most_records = 4096;
inline constexpr uid_t first_app_uid = 10000;
inline constexpr uid_t first_isolated_uid = 99000;
inline constexpr uid_t isolated_uids = 1000;
}  // namespace rule

struct ServiceRecord;

/// Stands for one instance of a service. Only its process gets it.
class Token final : public LocalObject {
 public:
  Token(const Component& of, std::int64_t in, ServiceRecord& record)
      : component(of), start_seq(in), service(&record) {}

  const Component& component;
  const std::int64_t start_seq;
  ServiceRecord* service;  ///< Null once the instance is stopped or dead.

 private:
  void on_call(Code code, Reader& /*request*/, Parcel& /*reply*/) override {
    detail::fail_unknown_code(code);
  }
};

/// A callback that an app has been asked for, and has not answered.
struct Execution {
  std::shared_ptr<Token> token;
  Callback callback;
  os::Instant asked;
  std::chrono::seconds limit;
};

struct ProcessRecord {
  std::int64_t start_seq;
  const Package* package;
  std::string name;
  uid_t uid;
  bool isolated;
  os::Instant spawned;
  pid_t pid = 0;
  Remote<IAppThread> thread;  ///< Null until it attaches.
  DeathLink death;
  bool unreachable = false;  ///< It is being killed; the zygote will report its end.
  std::vector<ServiceRecord*> services;
  std::deque<Execution> executing;
  os::Instant last_answer;  ///< A callback's time runs from when those before it are done.
};

struct StartRecord {
  std::int32_t id;
  std::optional<Intent> intent;
  int unanswered = 0;  ///< Deliveries since the last answer.
  bool redeliver = false;
};

struct ClientRecord {
  Remote<IConnection> connection;
  DeathLink death;
  bool unreachable = false;
  std::set<ServiceRecord*> services;
};

/// One distinct intent with which a service is or was bound.
struct BindingRecord {
  std::int32_t id;
  Intent intent;
  std::map<ClientRecord*, Bind> clients;

  /// What the running instance has been told, and has said.
  struct Progress {
    bool requested = false;
    bool bound = false;  ///< It is owed an onUnbind.
    bool wants_rebind = false;
    std::optional<Ref> published;
  } progress;
};

struct ServiceRecord {
  const Component& component;
  ProcessRecord* process = nullptr;
  std::shared_ptr<Token> token;  ///< Set while it runs.
  std::chrono::seconds limit = rule::foreground_limit;

  bool started = false;
  bool stop_if_killed = false;
  std::int32_t last_start_id = 0;
  std::list<StartRecord> pending;
  std::list<StartRecord> delivered;

  std::int32_t last_binding_id = 0;
  std::list<BindingRecord> bindings;

  os::Instant created;
  os::Instant restart_at = os::never;
  std::chrono::seconds restart_delay{0};
  std::int32_t crashes = 0;
};

}  // namespace trihop::lifecycle
