// Reads an archive from its front, by the header before each file, so that it can be a pipe.
// libarchive would bring a dozen libraries into every process of every round.
#include <zlib.h>

#include "bench/replay/import/decoders.hpp"

namespace trihop::bench::replay {
namespace {

constexpr std::string_view file_signature = "PK\3\4";
constexpr std::string_view descriptor_signature = "PK\7\b";
constexpr std::size_t header_size = 30;
constexpr std::size_t longest_descriptor = 24;

std::uint64_t little_endian(std::string_view bytes, std::size_t at, std::size_t size) {
  std::uint64_t value = 0;
  if (at + size > bytes.size()) return value;
  while (size-- > 0) value = value << 8 | static_cast<std::uint8_t>(bytes[at + size]);
  return value;
}

struct Member {
  std::string name;
  bool deflated = false;
  bool has_descriptor = false;  ///< Then `checksum` and `size` come only after the data.
  std::uint64_t checksum = 0;
  std::uint64_t size = 0;
};

/// False at the end of the files.
bool read_header(Input& input, Recording& recording, Member& member) {
  std::string_view bytes = input.peek(header_size);
  if (!bytes.starts_with(file_signature)) return false;
  const std::size_t name_size = little_endian(bytes, 26, 2);
  const std::size_t whole = header_size + name_size + little_endian(bytes, 28, 2);
  bytes = input.peek(whole).substr(0, whole);
  if (bytes.size() < whole) {
    recording.note_cut_short();
    return false;
  }
  const std::uint64_t flags = little_endian(bytes, 6, 2);
  const std::uint64_t method = little_endian(bytes, 8, 2);
  if ((flags & 1) != 0 || (method != 0 && method != Z_DEFLATED)) {
    refuse("this zip archive is encrypted, or not compressed with deflate; unpack it first");
  }
  member = {std::string(bytes.substr(header_size, name_size)), method == Z_DEFLATED,
            (flags & 8) != 0, little_endian(bytes, 14, 4), little_endian(bytes, 22, 4)};
  for (std::size_t at = header_size + name_size; at < whole;
       at += 4 + little_endian(bytes, at + 2, 2)) {
    const bool zip64 = little_endian(bytes, at, 2) == 1;
    if (zip64 && member.size == UINT32_MAX) member.size = little_endian(bytes, at + 4, 8);
  }
  input.skip(whole);
  return true;
}

/// A file that is not compressed. If its size is not known, it ends at a descriptor that has it.
Input stored(Input& input, Recording& recording, const Member& member) {
  return Input([&, done = std::uint64_t{}](std::span<char> out) mutable -> std::size_t {
    std::string_view bytes = input.peek(longest_descriptor);
    if (member.has_descriptor) {
      if (bytes.starts_with(descriptor_signature) &&
          little_endian(bytes, 8, 4) == static_cast<std::uint32_t>(done)) {
        return 0;
      }
      bytes = bytes.substr(0, bytes.find(descriptor_signature.front(), 1));
    } else {
      if (done == member.size) return 0;
      bytes = bytes.substr(0, member.size - done);
    }
    if (bytes.empty()) recording.note_cut_short();
    const std::size_t count = bytes.copy(out.data(), out.size());
    input.skip(count);
    done += count;
    return count;
  });
}

/// Consumes the descriptor, whose length depends on the program that wrote it.
std::uint64_t checksum_in_descriptor(Input& input) {
  input.take(descriptor_signature);
  const std::string_view bytes = input.peek(longest_descriptor);
  const std::uint64_t checksum = little_endian(bytes, 0, 4);
  const std::size_t next = bytes.substr(0, longest_descriptor).find(file_signature);
  if (next != std::string_view::npos) input.skip(next);
  return checksum;
}

}  // namespace

void for_each_in_zip(Input& input, Recording& recording,
                     const std::function<void(const std::string&, Input&)>& read) {
  for (Member member; read_header(input, recording, member);) {
    Input data = member.deflated ? inflated(input, Deflated::raw, recording)
                                 : stored(input, recording, member);
    uLong checksum = 0;
    Input checked([&](std::span<char> out) {
      const std::size_t count = data.peek().copy(out.data(), out.size());
      data.skip(count);
      checksum = ::crc32_z(checksum, reinterpret_cast<const Bytef*>(out.data()), count);
      return count;
    });
    read(member.name, checked);
    while (const std::size_t count = checked.peek().size()) checked.skip(count);
    if (input.peek(longest_descriptor).size() < longest_descriptor) return;  // It is cut short.
    if (checksum != (member.has_descriptor ? checksum_in_descriptor(input) : member.checksum)) {
      refuse("a file in this zip archive is damaged (its checksum is wrong); copy it again");
    }
  }
}

}  // namespace trihop::bench::replay
