#pragma once

#include <atomic>
#include <memory>
#include <unordered_map>

#include "core/remote_object.hpp"
#include "os/mutex.hpp"

namespace trihop::binder {

class Conversation;
class Process;

/// Whoever is the context manager now.
inline constexpr std::uint32_t context_handle = 0;

/// A handle of the driver's. It holds one strong count there.
class Proxy final : public RemoteObject {
 public:
  Proxy(std::shared_ptr<Process> process, std::uint32_t handle);
  ~Proxy() override;

  void call(Code code, const Parcel& request, Parcel& reply, Deadline deadline) override;
  void post(Code code, const Parcel& request, Deadline deadline) override;

  [[nodiscard]] std::uint32_t handle() const noexcept { return handle_; }
  /// The effective uid of the object's process, which the driver puts on the reply to a ping.
  uid_t owner(Deadline deadline);
  /// Whether another library is known to serve the object. The first use asks, for up to a second.
  bool is_foreign(Deadline deadline);

 private:
  friend class Proxies;
  friend class Conversation;
  void will_watch() override;
  void check_not_retired() const;

  std::shared_ptr<Process> process_;
  const std::uint32_t handle_;
  /// A dead manager's proxy gives its handle up, which would otherwise lead to the next manager.
  std::atomic<bool> retired_ = false;
  std::atomic<uid_t> last_replier_ = -1;  // Of the last call with a deadline.
  std::atomic<bool> asked_library_ = false;
  std::atomic<bool> foreign_ = false;
  // The table's lock guards these.
  bool counted_ = false;      // The context handle is counted only when needed, if ever.
  std::uint64_t cookie_ = 0;  // Of the request for a death notice, if there is one.
};

/// Gives each handle one proxy.
class Proxies {
 public:
  explicit Proxies(Process& process) : process_(process) {}

  /// The proxy for a handle in a received buffer. Its count is only queued on `conversation`, so
  /// the caller must hold both the buffer and the proxy until that has been flushed.
  Ref receive(std::uint32_t handle, Conversation& conversation);
  std::shared_ptr<Proxy> context(Conversation& conversation);
  /// The handle to put in a parcel.
  std::uint32_t send(Proxy& proxy, Conversation& conversation);

  /// Asks the driver for a death notice, unless that has been done.
  void watch(Proxy& proxy, Conversation& conversation);
  /// The proxy that a death notice is about, if it still exists.
  std::shared_ptr<Proxy> died(std::uint64_t cookie, Conversation& conversation);
  /// For a proxy's destructor. There is no conversation once the device is closing.
  void forget(Proxy& proxy, Conversation* conversation);

 private:
  struct Entry {
    std::weak_ptr<Proxy> weak;
    Proxy* proxy;  // Valid even once `weak` has expired, since the destructor waits for the lock.
  };

  std::shared_ptr<Proxy> find_or_make(std::uint32_t handle, Conversation& conversation);
  static void count(Proxy& proxy, Conversation& conversation);
  static void recount_context(Proxy& proxy, Conversation& conversation);
  static void unwatch(Proxy& proxy, Conversation& conversation);
  static void release(Proxy& proxy, Conversation& conversation);
  void erase(const Proxy& proxy);

  Process& process_;
  os::Mutex mutex_;
  std::unordered_map<std::uint32_t, Entry> entries_;
  std::uint32_t watches_ = 0;
};

}  // namespace trihop::binder
