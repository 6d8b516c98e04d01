#pragma once

#include <functional>
#include <span>

#include "servicemanager/manager.hpp"
#include "trihop/service_manager.hpp"

/// What `trihop servicemanager` and `trihop service` do.
namespace trihop::servicemanager {

struct Target {
  Options options;
  std::chrono::nanoseconds timeout = ServiceManager::patience;  ///< For each call.
};

/// Serves as the manager until SIGINT or SIGTERM. Call it before any thread has been started.
void host_until_stopped(const Target& target, const std::function<void()>& ready, Warn warn);

/// Reads the number of a user. Throws `Status::bad_value`.
uid_t parse_uid(const std::string& word);

/// A line for each service: its name and its interface.
std::string list_services(const Target& target);
void ping_service(const Target& target, const std::string& name);
/// `arguments` are pairs of a type and a value. They are checked before anything is called.
Parcel call_service(const Target& target, const std::string& name, const std::string& code,
                    std::span<const std::string> arguments);

/// Appends pairs such as "i32" "7". Throws `Status::bad_value`, naming the word at fault.
void write_arguments(Parcel& parcel, std::span<const std::string> words);
/// A reply's words in hexadecimal, then its text if it is one string.
std::string show_reply(const Parcel& reply);
/// The message, if the reply is exactly an exception as AIDL writes it.
std::optional<std::string> exception_in(const Parcel& reply);

}  // namespace trihop::servicemanager
