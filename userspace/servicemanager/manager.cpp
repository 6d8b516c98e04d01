// The manager's side of the wire. The names themselves are the registry's.
#include "servicemanager/manager.hpp"

#include <set>

#include "core/wire.hpp"
#include "servicemanager/registry.hpp"

namespace trihop::servicemanager {
namespace {

using Build = AndroidDialect::Build;

/// What a request's bytes say about the dialect of its sender.
struct Evidence {
  bool fits = false;                ///< It has exactly the arguments that were looked for.
  std::optional<bool> android12{};  ///< By the form of an object's stability, if it has an object.
};

Evidence examine(Reader request, std::optional<Method> method) {
  Evidence evidence;
  if (!method) return evidence;
  try {
    for (const char argument : arguments_of(*method)) {
      if (argument == 's') request.read_nullable_string();
      if (argument == 'i') request.read<std::int32_t>();
      if (argument != 'o') continue;
      Reader bytes = request;
      if (!request.read_object()) continue;
      bytes.read_bytes(sizeof(wire::FlatObject));
      evidence.android12 = wire::is_android12(bytes.read<wire::StabilityWord>());
    }
    // libgbinder's variant "aidl4" adds a word to this request, and Android 12 lets that pass.
    const std::size_t tolerated = method == Method::add_service ? 4 : 0;
    evidence.fits = request.remaining() <= tolerated;
  } catch (const Error&) {
    evidence.fits = false;
  }
  return evidence;
}

/// By the header word of a token that has been checked.
Build build_of(Reader token) {
  token.read_bytes(8);
  const auto header = token.read<std::uint32_t>();
  for (const Build build : {Build::vendor, Build::recovery, Build::host}) {
    if (header == wire::header_of(build)) return build;
  }
  return Build::system;
}

/// The values of `--android` under which a request makes sense, such as "11, 13 or 14".
std::string fitting_dialects(Code code, const Reader& arguments, Build build) {
  std::vector<std::string> names;
  for (int number = 0; number <= static_cast<int>(Release::android16); ++number) {
    const auto release = static_cast<Release>(number);
    const Evidence evidence = examine(arguments, method_of(code, release));
    const bool is_12 = release == Release::android12;
    if (evidence.fits && evidence.android12.value_or(is_12) == is_12) {
      names.push_back(AndroidDialect{release, build}.name());
    }
  }
  std::string list;
  for (const std::string& name : names) {
    if (!list.empty()) list += &name == &names.back() ? " or " : ", ";
    list += name;
  }
  return list;
}

class Manager final : public LocalObject {
 public:
  Manager(AndroidDialect dialect, Warn warn)
      : LocalObject(std::string(descriptor)), dialect_(dialect), warn_(std::move(warn)) {}

 private:
  void on_call(Code code, Reader& request, Parcel& reply) override {
    const Method method = admit(code, request);
    try {
      reply.write<std::int32_t>(0);
      answer(method, request, reply);
    } catch (const std::exception&) {
      detail::write_exception(reply);
    }
  }

  /// A refusal is the transaction's status, not an exception in a reply: libgbinder looks at
  /// nothing else, and would report success.
  Method admit(Code code, Reader& request) {
    const Reader token = request;
    const auto method = method_of(code, dialect_.release);
    if (!method_of(code, Release::android16)) throw Error(Status::unknown_code, "no such method");
    request.expect_interface(descriptor);
    const Evidence evidence = examine(request, method);
    const Build build = build_of(token);
    const bool differs = (build != Build::system && build != dialect_.build) ||
                         (evidence.android12 == true && dialect_.release != Release::android12);
    if (method && evidence.fits && !differs) return *method;

    const std::string fitting = fitting_dialects(code, request, build);
    const std::string remedy = "This manager runs with --android " + dialect_.name() + "; " +
                               (fitting.empty() ? "no version" : "--android " + fitting) +
                               " would fit the request.";
    if (method && evidence.fits) {
      warn_once("A client speaks another dialect, and may refuse what it is sent. " + remedy);
      return *method;
    }
    const std::string refusal = "Refused a request with code " + std::to_string(code) +
                                " that does not have that method's arguments. " + remedy;
    warn_once(refusal);
    throw Error(method ? Status::bad_parcel : Status::unknown_code, refusal);
  }

  void answer(Method method, Reader& request, Parcel& reply) {
    using Names = std::vector<std::string>;
    const std::string name = arguments_of(method).starts_with('s') ? request.read_string() : "";
    switch (method) {
      // On Android the first two may also start a lazy service. Here there are none.
      case Method::get_service:
      case Method::get_service2:
      case Method::check_service:
      case Method::check_service2:
        return write_service(reply, registry_->find(name), method, dialect_.release);
      case Method::add_service: {
        const Ref object = request.read_object();
        request.read<std::int32_t>();  // Whether isolated processes may have it.
        return registry_->add(name, object, request.read<std::int32_t>());
      }
      case Method::list_services:
        return Codec<Names>::write(reply, registry_->list(request.read<std::int32_t>()));
      case Method::register_for_notifications:
        return registry_->listen(name, request.read_object());
      case Method::unregister_for_notifications:
        return registry_->stop_listening(name, request.read_object());
      case Method::get_service_debug_info:
        return Codec<std::vector<Registry::DebugInfo>>::write(reply, registry_->debug_info());
      // There is no device manifest, so nothing is declared: false, no names, or a null parcelable.
      case Method::is_declared:
      case Method::get_declared_instances:
      case Method::get_updatable_names:
      case Method::get_connection_info:
        return reply.write<std::int32_t>(0);
      case Method::updatable_via_apex:
        return reply.write<std::int32_t>(-1);  // A null string.
      case Method::register_client_callback:
      case Method::try_unregister_service:
        throw Error(Status::unsupported, "this service manager has no lazy services");
    }
  }

  /// A client has no say in the text but for a code of 1 to 16, so there are few.
  void warn_once(const std::string& warning) {
    const std::scoped_lock lock(mutex_);
    if (warn_ && warned_.insert(warning).second) warn_(warning);
  }

  const AndroidDialect dialect_;
  const std::shared_ptr<Registry> registry_ = std::make_shared<Registry>();
  const Warn warn_;
  std::mutex mutex_;
  std::set<std::string> warned_;
};

}  // namespace

Ref make_manager(AndroidDialect dialect, Warn warn) {
  return std::make_shared<Manager>(dialect, std::move(warn));
}

}  // namespace trihop::servicemanager
