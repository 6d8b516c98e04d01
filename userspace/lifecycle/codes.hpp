#pragma once

#include <array>
#include <cstdint>
#include <string_view>

/// The transaction codes of lifecycle/aidl, by which a tracer that sees only a code names the call.
namespace trihop::lifecycle::code {

// To the activity manager.
inline constexpr std::uint32_t start_service = 0x3a0101;
inline constexpr std::uint32_t stop_service = 0x3a0102;
inline constexpr std::uint32_t bind_service = 0x3a0103;
inline constexpr std::uint32_t unbind_service = 0x3a0104;
inline constexpr std::uint32_t attach_application = 0x3a0105;
inline constexpr std::uint32_t service_done_executing = 0x3a0106;
inline constexpr std::uint32_t publish_service = 0x3a0107;
inline constexpr std::uint32_t unbind_finished = 0x3a0108;
inline constexpr std::uint32_t stop_service_token = 0x3a0109;
inline constexpr std::uint32_t service_failed = 0x3a010a;
inline constexpr std::uint32_t dump = 0x3a010b;
inline constexpr std::uint32_t force_stop_package = 0x3a010c;

// To an app.
inline constexpr std::uint32_t bind_application = 0x3a0201;
inline constexpr std::uint32_t schedule_create_service = 0x3a0202;
inline constexpr std::uint32_t schedule_service_args = 0x3a0203;
inline constexpr std::uint32_t schedule_bind_service = 0x3a0204;
inline constexpr std::uint32_t schedule_unbind_service = 0x3a0205;
inline constexpr std::uint32_t schedule_stop_service = 0x3a0206;

// To a bound client.
inline constexpr std::uint32_t connected = 0x3a0301;

struct Name {
  std::uint32_t code;
  std::string_view name;  ///< As Android spells it.
  int hop;                ///< 1, 2 or 3 for the three hops, else 0.
};

inline constexpr std::array names{
    Name{start_service, "startService", 1},
    Name{stop_service, "stopService", 0},
    Name{bind_service, "bindService", 1},
    Name{unbind_service, "unbindService", 0},
    Name{attach_application, "attachApplication", 2},
    Name{service_done_executing, "serviceDoneExecuting", 0},
    Name{publish_service, "publishService", 0},
    Name{unbind_finished, "unbindFinished", 0},
    Name{stop_service_token, "stopServiceToken", 0},
    Name{service_failed, "serviceFailed", 0},
    Name{dump, "dump", 0},
    Name{force_stop_package, "forceStopPackage", 0},
    Name{bind_application, "bindApplication", 0},
    Name{schedule_create_service, "scheduleCreateService", 3},
    Name{schedule_service_args, "scheduleServiceArgs", 0},
    Name{schedule_bind_service, "scheduleBindService", 0},
    Name{schedule_unbind_service, "scheduleUnbindService", 0},
    Name{schedule_stop_service, "scheduleStopService", 0},
    Name{connected, "connected", 0},
};

/// The entry for a code; null if it is not one of the lifecycle's.
constexpr const Name* find(std::uint32_t code) {
  for (const Name& entry : names) {
    if (entry.code == code) return &entry;
  }
  return nullptr;
}

}  // namespace trihop::lifecycle::code
