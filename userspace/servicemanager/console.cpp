#include "servicemanager/console.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <csignal>
#include <cstdio>

namespace trihop::servicemanager {
namespace {

std::string hex(std::uint32_t value, int digits) {
  std::array<char, 9> text{};
  std::snprintf(text.data(), text.size(), "%0*x", digits, value);
  return text.data();
}

/// A peer's text, with nothing left in it that a terminal would obey.
std::string harmless(std::string_view text) {
  std::string shown;
  unsigned char previous = 0;
  for (const unsigned char byte : text) {
    const bool c1_control = previous == 0xc2 && byte < 0xa0;
    if (c1_control) shown.pop_back();
    if (byte < ' ' || byte == 0x7f || c1_control) {
      shown += "\\x" + hex(byte, 2);
    } else {
      shown += static_cast<char>(byte);
    }
    previous = byte;
  }
  return shown;
}

/// Decimal, or hexadecimal after "0x". `T` is unsigned, and negative numbers wrap into it.
template <class T>
std::optional<T> parse_number(std::string_view word) {
  const auto parse = [&]<class Parsed>(Parsed value, int base) -> std::optional<T> {
    const auto [stop, error] = std::from_chars(word.data(), word.data() + word.size(), value, base);
    if (error != std::errc() || stop != word.data() + word.size()) return std::nullopt;
    return static_cast<T>(value);
  };
  if (word.starts_with('-')) return parse(std::make_signed_t<T>{}, 10);
  if (!word.starts_with("0x")) return parse(T{}, 10);
  word.remove_prefix(2);
  return parse(T{}, 16);
}

template <class T>
void write_number(Parcel& parcel, const std::string& word) {
  const auto number = parse_number<T>(word);
  if (!number) {
    throw Error(Status::bad_value, "'" + harmless(word) + "' is not a whole number of " +
                                       std::to_string(8 * sizeof(T)) + " bits");
  }
  parcel.write(*number);
}

Ref look_up(Runtime& runtime, const Target& target, const std::string& name) {
  if (Ref object = ServiceManager(runtime).find(name, within(target.timeout))) {
    return object;
  }
  throw Error(Status::not_found,
              "there is no service named '" + harmless(name) + "'; see `trihop service list`");
}

/// The text of a reply that is one string, perhaps after AIDL's word for success.
std::optional<std::string> text_in(const Parcel& reply) {
  for (const bool after_word : {true, false}) {
    try {
      Reader reader(reply);
      if (after_word && reader.read<std::int32_t>() != 0) continue;
      std::string text = reader.read_string();
      if (reader.remaining() == 0 && !text.empty()) return text;
    } catch (const Error&) {
      continue;
    }
  }
  return std::nullopt;
}

}  // namespace

void host_until_stopped(const Target& target, const std::function<void()>& ready, Warn warn) {
  if (const auto required = target.options.context_uid; required && *required != ::geteuid()) {
    throw Error(Status::permission_denied,
                "the manager must have uid " + std::to_string(*required) +
                    ", but this process has uid " + std::to_string(::geteuid()));
  }
  // On most transports each client takes a descriptor.
  if (rlimit files{}; ::getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    ::setrlimit(RLIMIT_NOFILE, &files);
  }
  sigset_t stop;
  ::sigemptyset(&stop);
  ::sigaddset(&stop, SIGINT);
  ::sigaddset(&stop, SIGTERM);
  ::pthread_sigmask(SIG_BLOCK, &stop, nullptr);
  Runtime runtime(target.options);
  runtime.set_context_object(make_manager(target.options.dialect, std::move(warn)));
  ready();
  int signal = 0;
  ::sigwait(&stop, &signal);
}

uid_t parse_uid(const std::string& word) {
  const auto uid = parse_number<uid_t>(word);
  if (!uid || word.starts_with('-') || *uid == static_cast<uid_t>(-1)) {
    throw Error(Status::bad_value,
                "'" + harmless(word) + "' is not a uid; `id -u NAME` prints one");
  }
  return *uid;
}

std::string list_services(const Target& target) {
  Runtime runtime(target.options);
  const ServiceManager manager(runtime);
  std::string lines;
  for (const std::string& name : manager.list(within(target.timeout))) {
    const Ref object = manager.find(name, within(target.timeout));
    if (!object) continue;
    lines += harmless(name) + ": ";
    try {
      lines += "[" + harmless(object->interface(within(target.timeout))) + "]\n";
    } catch (const Error& error) {
      lines += "(" + std::string(describe(error.status())) + ")\n";
    }
  }
  return lines;
}

void ping_service(const Target& target, const std::string& name) {
  Runtime runtime(target.options);
  look_up(runtime, target, name)->ping(within(target.timeout));
}

Parcel call_service(const Target& target, const std::string& name, const std::string& code,
                    std::span<const std::string> arguments) {
  const auto method = parse_number<Code>(code);
  if (!method || code.starts_with('-')) {
    throw Error(Status::bad_value, "'" + harmless(code) + "' is not a method's number, such as 1");
  }
  Parcel values;
  write_arguments(values, arguments);

  Runtime runtime(target.options);
  const Ref object = look_up(runtime, target, name);
  Parcel request;
  const std::string descriptor = object->interface(within(target.timeout));
  if (!descriptor.empty()) request.write_interface(descriptor);
  request.write_bytes(values.bytes());
  Parcel reply;
  try {
    object->call(*method, request, reply, within(target.timeout));
  } catch (const Error& error) {
    // The service's refusal is a failure, whatever its status, and no misuse of this command.
    throw Error(Status::failed, error.what());
  }
  return reply;
}

void write_arguments(Parcel& parcel, std::span<const std::string> words) {
  for (; !words.empty(); words = words.subspan(2)) {
    const std::string& type = words[0];
    if (type != "i32" && type != "i64" && type != "s16") {
      throw Error(Status::bad_value,
                  "unknown argument type '" + harmless(type) + "'; write i32 N, i64 N or s16 TEXT");
    }
    if (words.size() == 1) throw Error(Status::bad_value, type + " needs a value after it");
    if (type == "i32") write_number<std::uint32_t>(parcel, words[1]);
    if (type == "i64") write_number<std::uint64_t>(parcel, words[1]);
    if (type == "s16") parcel.write_string(words[1]);
  }
}

std::string show_reply(const Parcel& reply) {
  constexpr std::size_t bytes_per_line = 32;
  std::string shown = "reply: " + std::to_string(reply.size()) + " bytes";
  for (std::size_t at = 0; at < reply.size(); at += 4) {
    std::uint32_t word = 0;
    std::memcpy(&word, &reply.bytes()[at], std::min(sizeof word, reply.size() - at));
    if (at % bytes_per_line == 0) shown += "\n" + hex(at, 6) + ":";
    shown += " " + hex(word, 8);
  }
  if (const auto text = text_in(reply)) shown += "\ntext: " + harmless(*text);
  return shown + "\n";
}

std::optional<std::string> exception_in(const Parcel& reply) {
  constexpr std::int32_t service_specific = -8;
  try {
    Reader reader(reply);
    const auto word = reader.read<std::int32_t>();
    if (word >= 0 || word < service_specific) return std::nullopt;
    std::string message = harmless(reader.read_string());
    if (reader.read<std::int32_t>() != 0) return std::nullopt;
    if (word == service_specific) {
      message += " (error " + std::to_string(reader.read<std::int32_t>()) + ")";
    }
    return reader.remaining() == 0 ? std::optional(message) : std::nullopt;
  } catch (const Error&) {
    return std::nullopt;
  }
}

}  // namespace trihop::servicemanager
