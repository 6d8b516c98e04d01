#pragma once

#include <chrono>
#include <string>
#include <vector>

#include "trihop/interface.hpp"
#include "trihop/runtime.hpp"

namespace trihop {

/// The names of a runtime's context, kept by `trihop servicemanager` or by Android's own manager.
/// Every member is thread-safe. The runtime must outlive this.
class ServiceManager {
 public:
  /// Two of the releases that `Options::dialect` can name.
  enum class Dialect { android16, android11 };
  /// How long a member waits unless it is given a deadline.
  static constexpr std::chrono::seconds patience{10};

  /// Numbers the manager's methods as the runtime's dialect does.
  explicit ServiceManager(Runtime& runtime)
      : runtime_(&runtime), release_(runtime.dialect().release) {}
  /// Numbers them as `dialect` does, whatever the runtime's is.
  explicit ServiceManager(Runtime& runtime, Dialect dialect)
      : runtime_(&runtime),
        release_(dialect == Dialect::android16 ? Release::android16 : Release::android11) {}

  /// Makes this process the manager. Throws `Status::already_exists` if the context has one.
  void host() const;

  /// Gives `object` a name until its process dies, and waits for a manager if there is none yet.
  /// Throws `Status::permission_denied` if another uid has the name.
  void add(const std::string& name, const Ref& object, Deadline deadline = within(patience)) const;
  template <class I>
  void add(const std::string& name, const Remote<I>& remote,
           Deadline deadline = within(patience)) const {
    add(name, remote.object(), deadline);
  }

  /// Waits for a manager, and for the name. Throws `Status::not_found` if the name does not come.
  [[nodiscard]] Ref get(const std::string& name, Deadline deadline = within(patience)) const;
  template <class I>
  [[nodiscard]] Remote<I> get(const std::string& name, Deadline deadline = within(patience)) const {
    return Remote<I>(get(name, deadline));
  }

  /// The object that has the name now, or null.
  [[nodiscard]] Ref find(const std::string& name, Deadline deadline = within(patience)) const;
  /// All names, sorted.
  [[nodiscard]] std::vector<std::string> list(Deadline deadline = within(patience)) const;

 private:
  using Release = AndroidDialect::Release;

  Runtime* runtime_;
  Release release_;
};

}  // namespace trihop
