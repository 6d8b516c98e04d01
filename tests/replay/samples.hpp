#pragma once

#include <string>
#include <string_view>

#include "bench/replay/traffic.hpp"

/// One short story of three processes, as each recorder would write it.
namespace trihop::bench::replay::samples {

/// An app calls the system, which calls back and then tells a HAL, one way. Later the HAL makes a
/// call that the trace ends before answering.
Traffic story();

/// `layout` has {name}, {tid}, {tgid} and {time}; the event follows it.
std::string ftrace(std::string_view layout = "{name:>16}-{tid:<5} ({tgid:5}) [001] d..1 {time}:");

/// The events of two CPUs, each in a packet, and then the processes.
std::string perfetto();
std::string perfetto_packet(int field, const std::string& contents);

enum class Header { raw = -15, zlib = 15, gzip = 31 };
std::string deflated(std::string_view bytes, Header header);
std::string zstd(std::string_view bytes);

enum class Method { stored = 0, deflated = 8 };
/// `streamed` puts the sizes after the data.
std::string zip_member(const std::string& name, std::string_view bytes, Method method,
                       bool streamed);
inline const std::string zip_directory = "PK\1\2" + std::string(60, '\0');

}  // namespace trihop::bench::replay::samples
