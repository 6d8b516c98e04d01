#pragma once

#include <deque>

#include "lifecycle/manager/services.hpp"
#include "os/mutex.hpp"

namespace trihop::lifecycle {

/// The activity manager: it checks who is calling, and passes calls, deaths and time-outs on to
/// the records. It calls others only one way, and does so under its mutex, which keeps the order.
class Manager final : public IManager {
 public:
  struct Setup {
    std::span<const Package> packages;
    bool separate_uids;
    std::size_t pool_size;
    Clock clock;
    const Observer& observe;
  };
  /// The packages and the observer must outlive this, and this the runtime that serves it.
  Manager(const Setup& setup, ZygoteSocket zygote);

  /// Fills the pool, and attends to the zygote and the alarm on this thread.
  /// Throws if the zygote is gone for good.
  [[noreturn]] void run();

 private:
  std::optional<std::string> start_service(const Intent& intent) override;
  std::optional<std::string> bind_service(const Intent& intent,
                                          const Remote<IConnection>& connection,
                                          std::int32_t mode) override;
  Stopped stop_service(const Intent& intent) override;
  bool unbind_service(const Remote<IConnection>& connection) override;
  void attach_application(const Remote<IAppThread>& thread, std::int64_t start_seq) override;
  void service_done_executing(const Ref& token, Callback callback, std::int32_t start_id,
                              std::int32_t mode) override;
  void publish_service(const Ref& token, std::int32_t binding, const Ref& service) override;
  void unbind_finished(const Ref& token, std::int32_t binding, bool wants_rebind) override;
  bool stop_service_token(const Ref& token, std::int32_t start_id) override;
  void service_failed(const Ref& token, const std::string& reason) override;
  Dump dump() override;
  void force_stop_package(const std::string& package) override;

  struct Request {
    const Component* component;
    Caller caller;
  };
  /// Finds an intent's service, and throws if the caller may not use it.
  Request admit(const Intent& intent) const;
  void require_privilege(std::string_view what) const;

  struct Instance {
    Token& token;
    ProcessRecord* process;  ///< Null if it is dead or being killed: its word comes too late.
  };
  /// Throws unless `token` is one that the manager gave to the caller.
  Instance authenticate(const Ref& token, bool one_way = false);
  /// Notes the answer to a callback. Gives the service, unless that instance has been stopped.
  ServiceRecord* take_answer(const Ref& token, Callback callback, bool one_way = false);

  DeathLink watch_client(const Ref& connection);
  /// What follows when a process may have run out of work. That may destroy its record.
  void settle(ProcessRecord& process);
  bool hear_birth();
  void hear_news();
  void lost(std::int64_t start_seq, const std::string& how);
  void run_timers();
  void crashed(ProcessRecord& process, std::string_view how);
  void note(std::string incident);

  std::span<const Package> packages_;
  const Observer& observe_;
  const Catalog catalog_;

  os::Mutex mutex_;
  ZygoteSocket zygote_;
  Alarm alarm_;
  Pool pool_;
  Processes processes_;
  Services services_;
  std::deque<std::string> incidents_;
};

}  // namespace trihop::lifecycle
