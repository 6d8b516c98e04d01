// The numbers of the fields are those of Perfetto's perfetto_trace.proto.
#include <optional>
#include <protozero/pbf_reader.hpp>

#include "bench/replay/import/decoders.hpp"
#include "bench/replay/import/readers.hpp"

namespace trihop::bench::replay {
namespace {

using protozero::pbf_reader;

constexpr std::uint32_t number_field(std::uint32_t field) {
  return protozero::tag_and_type(field, protozero::pbf_wire_type::varint);
}
constexpr std::uint32_t bytes_field(std::uint32_t field) {
  return protozero::tag_and_type(field, protozero::pbf_wire_type::length_delimited);
}

pbf_reader message_in(std::string_view bytes) { return {bytes.data(), bytes.size()}; }

std::string_view bytes_of(pbf_reader& message) {
  const protozero::data_view view = message.get_view();
  return {view.data(), view.size()};
}

/// As much of a field as there is. Only the last packet of a trace that is cut short has less.
std::string_view remains_of(pbf_reader& message) {
  const protozero::data_view rest = message.data();
  const char* start = rest.data();
  const char* end = start + rest.size();
  if (protozero::decode_varint(&start, end) <= std::uint64_t(end - start)) return bytes_of(message);
  message = {};
  return {start, end};
}

/// The fields 1 to 7 of a message of numbers. An absent one is 0.
std::array<std::uint32_t, 8> numbers_in(pbf_reader message) {
  std::array<std::uint32_t, 8> numbers{};
  while (message.next()) {
    if (message.tag() < numbers.size() && message.has_wire_type(protozero::pbf_wire_type::varint)) {
      numbers[message.tag()] = static_cast<std::uint32_t>(message.get_uint64());
    } else {
      message.skip();
    }
  }
  return numbers;
}

struct PacketHeader {
  std::size_t size;
  std::uint64_t packet_size;
};
constexpr std::size_t longest_packet_header = 11;
constexpr char packet_tag = bytes_field(1);

std::optional<PacketHeader> packet_header(std::string_view bytes) {
  if (bytes.empty() || bytes[0] != packet_tag) return std::nullopt;
  try {
    const char* after = bytes.data() + 1;
    const std::uint64_t size = protozero::decode_varint(&after, bytes.data() + bytes.size());
    return PacketHeader{static_cast<std::size_t>(after - bytes.data()), size};
  } catch (const protozero::exception&) {
    return std::nullopt;
  }
}

class PerfettoReader {
 public:
  explicit PerfettoReader(Recording& recording) : recording_(recording) {}

  void read_packets(Input& input, bool compressed) {
    for (std::string_view bytes; !(bytes = input.peek(longest_packet_header)).empty();) {
      const std::optional<PacketHeader> header = packet_header(bytes);
      if (!header && bytes[0] == packet_tag && bytes.size() < longest_packet_header) {
        return recording_.note_cut_short();
      }
      if (!header)
        return recording_.note("the trace ends in bytes that are not Perfetto's packets");
      if (header->packet_size > recording_.limits.record) {
        refuse_past_limit(recording_.limits.record, "bytes in one packet");
      }
      input.skip(header->size);
      const std::string_view packet =
          input.peek(header->packet_size).substr(0, header->packet_size);
      const bool whole = packet.size() == header->packet_size;
      if (!whole) recording_.note_cut_short();
      try {
        read_packet(message_in(packet), compressed);
      } catch (const protozero::exception&) {
        if (whole) recording_.note("some packets of the trace are damaged, and were left out");
      }
      input.skip(packet.size());
    }
  }

 private:
  void read_packet(pbf_reader packet, bool compressed) {
    while (packet.next()) {
      const std::uint32_t field = packet.tag_and_type();
      if (field == bytes_field(1)) {
        read_bundle(message_in(remains_of(packet)));
      } else if (field == bytes_field(2)) {
        read_process_tree(packet.get_message());
      } else if (!compressed && (field == bytes_field(50) || field == bytes_field(133))) {
        Input bytes(remains_of(packet));
        Input packets = field == bytes_field(50) ? inflated(bytes, Deflated::zlib, recording_)
                                                 : from_zstd(bytes, recording_);
        read_packets(packets, true);
      } else {
        packet.skip();
      }
    }
  }

  void read_bundle(pbf_reader bundle) {
    while (bundle.next()) {
      if (bundle.tag_and_type() == bytes_field(2)) {
        read_event(bundle.get_message());
      } else if (bundle.tag_and_type() != number_field(3)) {
        bundle.skip();
      } else if (bundle.get_uint64() != 0) {
        recording_.note_lost_events();
      }
    }
  }

  void read_event(pbf_reader message) {
    std::uint64_t time = 0;
    std::uint32_t thread = 0;
    std::optional<Event> event;
    while (message.next()) {
      switch (message.tag_and_type()) {
        case number_field(1):
          time = message.get_uint64();
          break;
        case number_field(2):
          thread = message.get_uint32();
          break;
        case bytes_field(50): {
          const auto field = numbers_in(message.get_message());
          event = Event::of({field[1], field[2], field[3], field[4], field[5], field[7]});
          break;
        }
        case bytes_field(51):
          event = {.kind = Event::Kind::received, .id = numbers_in(message.get_message())[1]};
          break;
        case bytes_field(323): {
          const auto field = numbers_in(message.get_message());
          event = {.kind = Event::Kind::size, .id = field[2], .detail = field[1]};
          break;
        }
        default:
          message.skip();
      }
    }
    if (!event) return;
    event->time = static_cast<std::int64_t>(time & INT64_MAX);
    event->thread = thread;
    recording_.add(*event);
  }

  void read_process_tree(pbf_reader tree) {
    while (tree.next()) {
      const std::uint32_t field = tree.tag_and_type();
      if (field != bytes_field(1) && field != bytes_field(2)) {
        tree.skip();
        continue;
      }
      pbf_reader entry = tree.get_message();
      const auto numbers = numbers_in(entry);
      if (field == bytes_field(2)) {
        recording_.set_process(numbers[1], numbers[3]);
      } else if (entry.next(3, protozero::pbf_wire_type::length_delimited)) {
        recording_.name_process(numbers[1], bytes_of(entry));  // The first word of its command.
      }
    }
  }

  Recording& recording_;
};

}  // namespace

bool is_perfetto(std::string_view bytes) {
  // A packet's tag is a line feed, so text can start as one does. But it does not go on so, and
  // it has no bytes below a tab, of which small numbers and the tag of field 1 are made.
  bool binary = false;
  for (int count = 0; count < 4 && bytes.size() >= longest_packet_header; ++count) {
    const std::optional<PacketHeader> header = packet_header(bytes);
    if (!header) return binary && count > 1;
    const std::string_view packet = bytes.substr(header->size, header->packet_size);
    try {
      for (pbf_reader fields = message_in(packet); fields.next();) fields.skip();
    } catch (const protozero::end_of_buffer_exception&) {
      if (packet.size() == header->packet_size) return false;
    } catch (const protozero::exception&) {
      return false;
    }
    for (const char byte : packet) binary |= static_cast<std::uint8_t>(byte) < '\t';
    bytes.remove_prefix(header->size + packet.size());
  }
  return binary;
}

void read_perfetto(Input& input, Recording& recording) {
  PerfettoReader(recording).read_packets(input, false);
}

}  // namespace trihop::bench::replay
