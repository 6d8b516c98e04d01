#include "bench/replay/import/decoders.hpp"

#include <zlib.h>
#include <zstd.h>

#include <algorithm>

namespace trihop::bench::replay {
namespace {

class Inflater {
 public:
  Inflater(Input& input, Deflated kind, Recording& recording, std::string_view separator)
      : input_(input), kind_(kind), recording_(recording), separator_(separator) {
    const int window = kind == Deflated::raw ? -MAX_WBITS : MAX_WBITS + 32;  // 32: either header.
    if (::inflateInit2(&stream_, window) != Z_OK) throw std::bad_alloc();
  }
  Inflater(const Inflater&) = delete;
  Inflater& operator=(const Inflater&) = delete;
  ~Inflater() { ::inflateEnd(&stream_); }

  std::size_t read(std::span<char> out) {
    const auto room = static_cast<uInt>(std::min<std::size_t>(out.size(), 1 << 30));
    stream_.next_out = reinterpret_cast<Bytef*>(out.data());
    stream_.avail_out = room;
    while (!ended_ && stream_.avail_out == room) {
      const std::string_view bytes = input_.peek().substr(0, 1 << 30);
      stream_.next_in =
          reinterpret_cast<Bytef*>(const_cast<char*>(bytes.data()));  // It only reads.
      stream_.avail_in = static_cast<uInt>(bytes.size());
      const int result = ::inflate(&stream_, Z_NO_FLUSH);
      input_.skip(bytes.size() - stream_.avail_in);
      if (result == Z_STREAM_END) {
        ended_ = !another_follows();
        ::inflateReset(&stream_);
      } else if (result == Z_BUF_ERROR) {
        recording_.note_cut_short();
        ended_ = true;
      } else if (result != Z_OK) {
        refuse(std::string("its compressed data is damaged (") +
               (stream_.msg != nullptr ? stream_.msg : "no cause given") + "); copy it again");
      }
    }
    recording_.count_decompressed(room - stream_.avail_out);
    return room - stream_.avail_out;
  }

 private:
  bool another_follows() {
    if (kind_ == Deflated::raw) return false;
    const std::string_view next = input_.peek(separator_.size() + 2);
    if (!next.starts_with(separator_)) return false;
    const std::string_view stream = next.substr(separator_.size());
    const bool follows = kind_ == Deflated::gzip ? stream.starts_with("\x1f\x8b") : is_zlib(stream);
    return follows && input_.take(separator_);
  }

  Input& input_;
  Deflated kind_;
  Recording& recording_;
  std::string_view separator_;
  z_stream stream_{};
  bool ended_ = false;
};

/// A stream that `convert` makes a piece at a time: it consumes input and appends to its argument.
/// It must append something unless the input has ended.
template <class Convert>
Input converted(Convert convert) {
  return Input([convert, text = std::string(), sent = std::size_t{}](std::span<char> out) mutable {
    if (sent == text.size()) {
      text.clear();
      sent = 0;
      convert(text);
    }
    const std::size_t count = text.copy(out.data(), out.size(), sent);
    sent += count;
    return count;
  });
}

constexpr std::size_t piece_size = 64 << 10;

}  // namespace

bool is_zlib(std::string_view bytes) {
  // Deflate with the usual window, no dictionary, and each of the four levels.
  return bytes.size() >= 2 && bytes[0] == 0x78 &&
         std::string_view("\x01\x5e\x9c\xda").contains(bytes[1]);
}

Input inflated(Input& input, Deflated kind, Recording& recording, std::string_view separator) {
  const auto inflater = std::make_shared<Inflater>(input, kind, recording, separator);
  return Input([inflater](std::span<char> out) { return inflater->read(out); });
}

Input from_zstd(Input& input, Recording& recording) {
  const std::shared_ptr<ZSTD_DCtx> context(::ZSTD_createDCtx(), ::ZSTD_freeDCtx);
  if (!context) throw std::bad_alloc();
  return Input([&input, &recording, context, within_frame = false](std::span<char> room) mutable {
    ZSTD_outBuffer out{room.data(), room.size(), 0};
    while (out.pos == 0) {
      const std::string_view bytes = input.peek();
      if (bytes.empty() && !within_frame) break;
      ZSTD_inBuffer in{bytes.data(), bytes.size(), 0};
      const std::size_t result = ::ZSTD_decompressStream(context.get(), &out, &in);
      if (::ZSTD_isError(result) != 0) {
        refuse(std::string("its zstd data is damaged (") + ::ZSTD_getErrorName(result) +
               "); copy it again");
      }
      input.skip(in.pos);
      within_frame = result != 0;
      if (bytes.empty() && out.pos == 0 && std::exchange(within_frame, false)) {
        recording.note_cut_short();
      }
    }
    recording.count_decompressed(out.pos);
    return out.pos;
  });
}

Input from_utf16(Input& input, bool big_endian) {
  return converted([&input, big_endian](std::string& text) {
    const std::string_view bytes = input.peek(2).substr(0, piece_size);
    for (std::size_t at = 0; at + 1 < bytes.size(); at += 2) {
      const auto byte = [&](bool second) { return std::uint8_t(bytes[at + (second ? 1 : 0)]); };
      unsigned code = byte(!big_endian) << 8 | byte(big_endian);
      if (code >= 0xd800 && code < 0xe000) code = 0xfffd;  // Only a name could have these.
      if (code >= 0x800) {
        text += {char(0xe0 | code >> 12), char(0x80 | (code >> 6 & 0x3f))};
      } else if (code >= 0x80) {
        text += char(0xc0 | code >> 6);
      }
      text += char(code < 0x80 ? code : 0x80 | (code & 0x3f));
    }
    input.skip(bytes.size() & ~std::size_t{1});
  });
}

Input without_carriage_returns(Input& input) {
  return converted([&input](std::string& text) {
    const std::string_view bytes = input.peek(2);
    // The last byte waits for the one after it, if there is one.
    const std::size_t count =
        std::min(bytes.size() > 1 ? bytes.size() - 1 : bytes.size(), piece_size);
    std::size_t at = 0;
    for (; at < count; ++at) {
      if (bytes.substr(at, 2) == "\r\n") ++at;
      text += bytes[at];
    }
    input.skip(at);
  });
}

}  // namespace trihop::bench::replay
