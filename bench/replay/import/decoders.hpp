#pragma once

#include "bench/replay/import/input.hpp"
#include "bench/replay/import/recording.hpp"

/// Each decoder is a stream that draws on another, which must outlive it. It consumes no more of
/// that than is its own. If that ends early, so does the decoder, with a note.
namespace trihop::bench::replay {

enum class Deflated { raw, zlib, gzip };

/// Whether the bytes start as a zlib stream does.
bool is_zlib(std::string_view bytes);

/// Goes on with another stream if one follows the first, after `separator` if there is one.
Input inflated(Input& input, Deflated kind, Recording& recording, std::string_view separator = {});
Input from_zstd(Input& input, Recording& recording);
/// UTF-16, which PowerShell makes of what is redirected to a file, as UTF-8.
Input from_utf16(Input& input, bool big_endian);
/// Takes out the carriage return that a terminal has put before each line feed.
Input without_carriage_returns(Input& input);

/// Calls `read` with the name and the contents of each file in a zip archive.
void for_each_in_zip(Input& input, Recording& recording,
                     const std::function<void(const std::string&, Input&)>& read);

}  // namespace trihop::bench::replay
