#pragma once

#include <memory>
#include <mutex>
#include <optional>

#include "binder/conversation.hpp"
#include "binder/device.hpp"
#include "binder/exports.hpp"
#include "binder/loans.hpp"
#include "binder/pool.hpp"
#include "binder/proxies.hpp"
#include "binder/stand_in.hpp"
#include "core/per_thread.hpp"
#include "core/transport.hpp"

namespace trihop::binder {

/// What a thread keeps for one `Process`.
struct ThreadState {
  explicit ThreadState(Process& process) : own(process) {}
  ~ThreadState();

  Conversation own;
  Conversation* current = &own;  ///< A stand-in's, during a call with a deadline.
  unsigned visits = 0;           ///< Those under way, one inside the other.
  std::weak_ptr<Process> to_tell_of_exit;
};

/// One runtime: a process, as the driver sees it.
class Process final : public Transport, public std::enable_shared_from_this<Process> {
 public:
  explicit Process(const Options& options);

  Ref context_object() override;
  void set_context_object(std::shared_ptr<LocalObject> object) override;
  int poll_fd() override;
  void serve_pending() override;
  void shut_down() noexcept override;

  /// A thread's stay in the transport, which shutting down waits for. It leads to the thread's
  /// conversation, and is false if the runtime has been destroyed or inherited through `fork`.
  class Visit {
   public:
    explicit Visit(Process& process) : device_(process.device), use_(device_) {
      if (!use_) return;
      thread_ = process.threads_.find();
      if (thread_ == nullptr) first_on_thread(process);
      ++thread_->visits;
    }
    ~Visit() {
      if (thread_ != nullptr) --thread_->visits;
    }
    explicit operator bool() const noexcept { return thread_ != nullptr; }
    [[nodiscard]] ThreadState& thread() const noexcept { return *thread_; }
    Conversation& operator*() const noexcept { return *thread_->current; }
    Conversation* operator->() const noexcept { return thread_->current; }
    /// Throws if the visit is false.
    [[nodiscard]] Conversation& checked() const {
      if (thread_ == nullptr) device_.fail_unusable();
      return **this;
    }

   private:
    void first_on_thread(Process& process);

    Device& device_;
    Device::Use use_;
    ThreadState* thread_ = nullptr;
  };

  const AndroidDialect dialect;
  Device device;
  Exports exports;
  Proxies proxies{*this};
  Loans loans;
  Pool pool;
  StandIns stand_ins{*this};

 private:
  void claim_context(const Node& node);
  bool manager_answers();
  void check_manager(uid_t actual) const;
  Conversation& polling(const Visit& visit) const;

  const std::optional<uid_t> context_uid_;
  PerThread<ThreadState> threads_;
  std::atomic<Node*> context_ = nullptr;
  std::shared_ptr<Process> leaked_;
};

}  // namespace trihop::binder
