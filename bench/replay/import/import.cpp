// Tells formats apart, and takes off one wrapping after another.
#include "bench/replay/import/import.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "bench/replay/import/decoders.hpp"
#include "bench/replay/import/readers.hpp"
#include "bench/results/results.hpp"
#include "os/syscall.hpp"
#include "trihop/fd.hpp"

namespace trihop::bench::replay {
namespace {

using namespace std::string_view_literals;

/// How much of a stream is looked at to tell its format.
constexpr std::size_t head_size = 64 << 10;
constexpr int most_wrappings = 6;

bool is_control(char byte) {
  return static_cast<std::uint8_t>(byte) < ' ' && !"\t\n\r\f\033"sv.contains(byte);
}

bool is_binary(std::string_view head) {
  return 20 * static_cast<std::size_t>(std::ranges::count_if(head, is_control)) > head.size();
}

/// Whether binary data has come through a terminal, as it does with an old `adb shell`.
bool has_added_carriage_returns(std::string_view head) {
  std::size_t line_feeds = 0;
  for (auto at = head.find('\n'); at != std::string_view::npos; at = head.find('\n', at + 1)) {
    if (at == 0 || head[at - 1] != '\r') return false;
    ++line_feeds;
  }
  return line_feeds > 1 && is_binary(head);
}

bool is_json(std::string_view bytes) {
  if (!bytes.starts_with('{') && !bytes.starts_with('[')) return false;
  const std::size_t second = bytes.find_first_not_of(" \t\r\n", 1);
  return second != std::string_view::npos && bytes[second] == (bytes[0] == '{' ? '"' : '{');
}

/// What to do about a format that is known but not read; empty for any other.
std::string_view advice_for(std::string_view head) {
  if (head.starts_with("\x17\x08\x44tracing")) {
    return "it is trace-cmd's own format; make text of it with `trace-cmd report`";
  }
  constexpr std::array packers{"\xfd\x37zXZ"sv, "BZh"sv, "7z\xbc\xaf"sv, "Rar!\x1a"sv};
  const auto made_it = [&](std::string_view magic) { return head.starts_with(magic); };
  if (std::ranges::any_of(packers, made_it) || head.find("ustar") == 257) {
    return "it is packed with tar, xz, bzip2, 7z or rar; unpack it first, or use gzip, zstd or zip";
  }
  return {};
}

class Importer {
 public:
  explicit Importer(const Limits& limits) : recording_(limits) {}

  Imported import(Input& input) && {
    if (input.peek().empty()) refuse("it is empty");
    read(input, 0);
    return std::move(recording_).finish();
  }

 private:
  void read(Input& input, int wrappings) {
    if (wrappings > most_wrappings) refuse("it is packed too many times over; unpack it first");
    input.take("\xef\xbb\xbf");
    const std::string_view head = input.peek(head_size).substr(0, head_size);
    const auto read_decoded = [&](Input decoded) {
      read(decoded, wrappings + 1);
      // A checksum comes last.
      while (const std::size_t count = decoded.peek().size()) decoded.skip(count);
    };
    if (head.starts_with("\xff\xfe") || head.starts_with("\xfe\xff")) {
      return read_decoded(from_utf16(input, head[0] == '\xfe'));
    }
    if (has_added_carriage_returns(head)) return read_decoded(without_carriage_returns(input));
    if (const std::string_view advice = advice_for(head); !advice.empty()) {
      recording_.excuse = advice;
      return;
    }

    // The data may start on any line, below a shell's prompt or what the recorder printed.
    for (std::string_view rest = head; !rest.empty();) {
      const auto starts_here = [&](bool found) {
        if (found) input.skip(head.size() - rest.size());
        return found;
      };
      if (starts_here(rest.starts_with("\x1f\x8b"))) {
        return read_decoded(inflated(input, Deflated::gzip, recording_));
      }
      if (starts_here(rest.starts_with("\x28\xb5\x2f\xfd"))) {
        return read_decoded(from_zstd(input, recording_));
      }
      if (starts_here(rest.starts_with("PK\3\4"))) return read_zip(input, wrappings);
      if (starts_here(is_perfetto(rest))) return read_perfetto(input, recording_);
      if (starts_here(is_json(rest))) return read_json(input, recording_);
      const std::string_view line = rest.substr(0, rest.find('\n'));
      if (announces_text(line)) return read_text(input, recording_);
      if (std::ranges::any_of(line, is_control) && is_binary(head)) break;
      rest.remove_prefix(std::min(line.size() + 1, rest.size()));
    }
    if (!is_binary(head) || head.contains(" binder_transaction"))
      return read_text(input, recording_);
    recording_.excuse =
        "it is not a trace of a known format. Those are Perfetto's, the text of ftrace, atrace and "
        "trace-cmd, a systrace page, and the trace.json of `trihop trace`";
  }

  static bool announces_text(std::string_view line) {
    constexpr std::array signs{"TRACE:"sv,    "# tracer:"sv, "<html"sv,
                               "<!DOCTYPE"sv, "<script"sv,   " binder_transaction"sv};
    return std::ranges::any_of(signs, [&](std::string_view sign) { return line.contains(sign); });
  }

  void read_zip(Input& input, int wrappings) {
    std::optional<std::string> found;
    for_each_in_zip(input, recording_, [&](const std::string& name, Input& member) {
      const std::size_t before = recording_.calls();
      read(member, wrappings + 1);
      if (recording_.calls() == before) return;
      if (found) {
        refuse("this zip archive holds two traces, '" + printable(*found) + "' and '" +
               printable(name) + "'; unpack it and choose one");
      }
      found = name;
    });
  }

  Recording recording_;
};

}  // namespace

Imported import_bytes(std::string_view bytes, const Limits& limits) {
  Input input(bytes);
  return Importer(limits).import(input);
}

Imported import_file(const std::filesystem::path& path, const Limits& limits) {
  try {
    const Fd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
    struct stat status{};
    if (!file || ::fstat(file.get(), &status) < 0) refuse(std::strerror(errno));
    std::uint64_t total = 0;
    Input input([&](std::span<char> out) {
      const auto count = os::retry([&] { return ::read(file.get(), out.data(), out.size()); });
      if (count < 0) refuse(std::strerror(errno));
      total += count;
      if (std::max<std::uint64_t>(total, status.st_size) > limits.bytes) {
        refuse_past_limit(limits.bytes, "bytes");
      }
      return static_cast<std::size_t>(count);
    });
    return Importer(limits).import(input);
  } catch (const Error& error) {
    throw Error(error.status(), "cannot replay '" + printable(path) + "': " + error.what());
  }
}

}  // namespace trihop::bench::replay
