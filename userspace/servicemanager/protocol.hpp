#pragma once

#include <optional>
#include <string_view>

#include "trihop/dialect.hpp"
#include "trihop/interface.hpp"

/// Android's `IServiceManager`, as each release has it.
namespace trihop::servicemanager {

using Release = AndroidDialect::Release;

inline constexpr std::string_view descriptor = "android.os.IServiceManager";

/// Bits that sort services for `list`.
inline constexpr std::int32_t default_priority = 8;
inline constexpr std::int32_t all_priorities = 15;

struct Listener {
  virtual ~Listener() = default;
  virtual void registered(const std::string& name, const Ref& object) = 0;

  static constexpr auto descriptor = "android.os.IServiceCallback";
  using Methods = trihop::Methods<OneWay<1, &Listener::registered>>;
};

/// In the order of their codes. A release numbers those that it has, from 1.
enum class Method : std::uint8_t {
  get_service,
  get_service2,
  check_service,
  check_service2,
  add_service,
  list_services,
  register_for_notifications,
  unregister_for_notifications,
  is_declared,
  get_declared_instances,
  updatable_via_apex,
  get_updatable_names,
  get_connection_info,
  register_client_callback,
  try_unregister_service,
  get_service_debug_info,
};

/// The code of a method that `release` has.
Code code_of(Method method, Release release);
std::optional<Method> method_of(Code code, Release release);
/// A letter for each argument: s for a string, o for an object, i for a 32-bit number.
std::string_view arguments_of(Method method);

/// The result of one of the four look-ups: the object, or from 15 QPR1 on for some a union around
/// it.
void write_service(Parcel& reply, const Ref& object, Method method, Release release);
Ref read_service(Reader& reply, Method method, Release release);

}  // namespace trihop::servicemanager
