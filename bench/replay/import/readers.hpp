#pragma once

#include "bench/replay/import/input.hpp"
#include "bench/replay/import/recording.hpp"

/// One reader for each format.
namespace trihop::bench::replay {

/// Whether the bytes start with packets of a Perfetto trace.
bool is_perfetto(std::string_view bytes);
void read_perfetto(Input& input, Recording& recording);

/// The text of ftrace, atrace and trace-cmd, bare or in a systrace page.
void read_text(Input& input, Recording& recording);

/// The Trace Event Format, from `trihop trace` or with ftrace's text inside.
void read_json(Input& input, Recording& recording);

}  // namespace trihop::bench::replay
