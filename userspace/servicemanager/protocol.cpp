#include "servicemanager/protocol.hpp"

#include <array>

namespace trihop::servicemanager {
namespace {

struct Row {
  Release since;
  std::string_view arguments;
};

// Indexed by `Method`.
constexpr std::array<Row, 16> rows{{
    {Release::android11, "s"},       // getService
    {Release::android15_qpr1, "s"},  // getService2
    {Release::android11, "s"},       // checkService
    {Release::android16, "s"},       // checkService2
    {Release::android11, "soii"},    // addService
    {Release::android11, "i"},       // listServices
    {Release::android11, "so"},      // registerForNotifications
    {Release::android11, "so"},      // unregisterForNotifications
    {Release::android11, "s"},       // isDeclared
    {Release::android12, "s"},       // getDeclaredInstances
    {Release::android12, "s"},       // updatableViaApex
    {Release::android14, "s"},       // getUpdatableNames
    {Release::android13, "s"},       // getConnectionInfo
    {Release::android11, "soo"},     // registerClientCallback
    {Release::android11, "so"},      // tryUnregisterService
    {Release::android12, ""},        // getServiceDebugInfo
}};

/// The union's first arm, from 15 QPR2 on. Before, the arm is the bare object.
struct Described {
  Ref object;
  bool lazy = false;
  static constexpr std::tuple fields{&Described::object, &Described::lazy};
};

bool gives_union(Method method, Release release) {
  if (method != Method::check_service) return method != Method::get_service;
  return release == Release::android15_qpr1 || release == Release::android15_qpr2;
}

}  // namespace

Code code_of(Method method, Release release) {
  Code code = 1;
  for (std::size_t at = 0; at < static_cast<std::size_t>(method); ++at) {
    if (rows.at(at).since <= release) ++code;
  }
  return code;
}

std::optional<Method> method_of(Code code, Release release) {
  Code next = 1;
  for (std::size_t at = 0; at < rows.size(); ++at) {
    if (rows.at(at).since <= release && next++ == code) return static_cast<Method>(at);
  }
  return std::nullopt;
}

std::string_view arguments_of(Method method) {
  return rows.at(static_cast<std::size_t>(method)).arguments;
}

void write_service(Parcel& reply, const Ref& object, Method method, Release release) {
  if (!gives_union(method, release)) return reply.write_object(object);
  reply.write<std::int32_t>(1);  // Not null.
  reply.write<std::int32_t>(0);  // The first arm.
  if (release == Release::android15_qpr1) return reply.write_object(object);
  Codec<Described>::write(reply, {object});
}

Ref read_service(Reader& reply, Method method, Release release) {
  if (!gives_union(method, release)) return reply.read_object();
  const auto present = reply.read<std::int32_t>();
  const auto arm = reply.read<std::int32_t>();
  if (present != 1 || arm < 0 || arm > 1) {
    throw Error(Status::bad_parcel, "the reply is not the union that describes a service");
  }
  if (arm == 1) {
    if (!reply.read_object()) return nullptr;
    throw Error(Status::unsupported,
                "the service is offered only by binder over sockets, which trihop does not speak");
  }
  return release == Release::android15_qpr1 ? reply.read_object()
                                            : Codec<Described>::read(reply).object;
}

}  // namespace trihop::servicemanager
