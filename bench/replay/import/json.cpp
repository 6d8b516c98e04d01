#include <algorithm>
#include <charconv>
#include <cmath>
#include <nlohmann/json.hpp>

#include "bench/replay/import/readers.hpp"

namespace trihop::bench::replay {
namespace {

/// Hands an `Input` to the parser, which keeps each token whole, and so must not get a huge one.
class Cursor {
 public:
  Cursor(Input& input, std::size_t longest_token) : input_(input), longest_(longest_token) {}

  [[nodiscard]] bool at_end() {
    if (next_ != piece_.size()) return false;
    input_.skip(piece_.size());
    token_ += piece_.size();
    if (token_ > longest_) refuse_past_limit(longest_, "bytes in one value");
    piece_ = input_.peek().substr(0, std::min<std::size_t>(longest_ / 2, 64 << 10));
    next_ = 0;
    return ended_ = piece_.empty();
  }
  /// Whether the parser has asked for more than there is.
  [[nodiscard]] bool ended() const { return ended_; }
  void end_token() { token_ = 0; }

  struct Iterator {
    using iterator_category = std::input_iterator_tag;
    using value_type = char;
    using difference_type = std::ptrdiff_t;
    using pointer = const char*;
    using reference = char;

    char operator*() const { return cursor->piece_[cursor->next_]; }
    Iterator& operator++() {
      ++cursor->next_;
      return *this;
    }
    /// The parser compares only with the end.
    bool operator==(const Iterator& /*end*/) const { return cursor->at_end(); }

    Cursor* cursor;
  };

 private:
  Input& input_;
  std::size_t longest_;
  std::string_view piece_;
  std::size_t next_ = 0;
  std::size_t token_ = 0;
  bool ended_ = false;
};

/// Takes the slices of `trihop trace` for the events that the binder driver would have recorded.
class JsonReader {
 public:
  JsonReader(Input& input, Recording& recording)
      : cursor_(input, recording.limits.record), recording_(recording) {}

  void read() {
    const Cursor::Iterator all{&cursor_};
    nlohmann::json::sax_parse(all, all, this, nlohmann::json::input_format_t::json, false);
    if (failed_ != 0) {
      recording_.note("calls that failed, or were not seen to end, were left out: " +
                      std::to_string(failed_));
    }
    if (calls_seen_ > calls_in_order_) {
      recording_.note("trace.json holds only the first " + std::to_string(calls_in_order_) +
                      " of " + std::to_string(calls_seen_) +
                      " calls; trace again with a larger --timeline");
    }
    if (!has_events_) {
      recording_.excuse = "it is JSON, but not a trace; `trihop trace` writes one as trace.json";
    }
  }

  // What the parser calls.
  bool null() { return value(); }
  bool binary(nlohmann::json::binary_t& /*bytes*/) { return value(); }
  bool boolean(bool truth) {
    if (in_slice(1) && key_ == "oneway") slice_.oneway = truth;
    return value();
  }
  bool number_integer(std::int64_t number) { return take(static_cast<double>(number)); }
  bool number_unsigned(std::uint64_t number) { return take(static_cast<double>(number)); }
  bool number_float(double number, const std::string& /*text*/) { return take(number); }
  bool string(std::string& text) {
    double number = 0;  // Viewers accept numbers in quotes, so tools write them.
    const char* end = text.data() + text.size();
    const auto parsed = std::from_chars(text.data(), end, number);
    if (parsed.ec == std::errc{} && parsed.ptr == end && std::isfinite(number)) take(number);
    if (in_slice(0) && key_ == "cat") slice_.category = text;
    if (in_slice(0) && key_ == "name") slice_.names_process = text == "process_name";
    if (in_slice(1) && key_ == "name") slice_.name = text;
    if (in_slice(1) && key_ == "outcome") slice_.ran = text == "completed" || text == "error reply";
    if (depth_ == 1 && key_ == "systemTraceEvents") {
      Input lines(text);
      read_text(lines, recording_);
      has_events_ = true;
    }
    return value();
  }
  bool key(std::string& name) {
    key_.swap(name);
    return value();
  }
  bool start_array(std::size_t /*size*/) {
    if (depth_ == 0 || (depth_ == 1 && key_ == "traceEvents")) slice_depth_ = depth_ + 2;
    has_events_ |= slice_depth_ != 0;
    return descend();
  }
  bool end_array() {
    if (--depth_ + 2 == slice_depth_) slice_depth_ = 0;
    return value();
  }
  bool start_object(std::size_t /*size*/) { return descend(); }
  bool end_object() {
    if (in_slice(0)) add(std::exchange(slice_, {}));
    --depth_;
    return value();
  }
  bool parse_error(std::size_t position, const std::string& /*token*/,
                   const nlohmann::json::exception& /*error*/) {
    const std::string where = "its JSON is malformed at byte " + std::to_string(position);
    if (cursor_.ended()) {
      recording_.note_cut_short();
    } else if (has_events_) {
      refuse(where + "; copy it again");
    }
    return false;
  }

 private:
  struct Slice {
    std::string category;
    std::string name;
    bool names_process = false;
    bool oneway = false;
    bool ran = true;
    std::int64_t start = 0;
    std::int64_t duration = 0;
    std::uint32_t process = 0;
    std::uint32_t thread = 0;
    std::uint32_t call = 0;
    std::uint32_t peer_process = 0;
    std::uint32_t peer_thread = 0;
    std::uint32_t size = none;
    std::uint32_t reply_size = none;
  };

  /// At level 0 are a slice's own keys, and at 1 those of its `args`.
  [[nodiscard]] bool in_slice(std::size_t level) const {
    return slice_depth_ != 0 && depth_ == slice_depth_ + level;
  }
  bool value() {
    cursor_.end_token();
    return true;
  }
  bool descend() {
    constexpr std::size_t deepest = 1000;
    if (++depth_ > deepest) refuse("its JSON is nested deeper than that of any trace");
    return value();
  }

  bool take(double number) {
    const auto whole = static_cast<std::uint32_t>(std::clamp(number, 0.0, double{none - 1}));
    const auto nanoseconds = [&] { return std::llround(std::clamp(number * 1000, 0.0, 0x1p61)); };
    const std::string_view key = key_;
    if (in_slice(0)) {
      if (key == "ts") slice_.start = nanoseconds();
      if (key == "dur") slice_.duration = nanoseconds();
      if (key == "pid") slice_.process = whole;
      if (key == "tid") slice_.thread = whole;
    } else if (in_slice(1)) {
      if (key == "call") slice_.call = whole;
      if (key == "size") slice_.size = whole;
      if (key == "reply_size") slice_.reply_size = whole;
      if (key == "peer_pid") slice_.peer_process = whole;
      if (key == "peer_tid") slice_.peer_thread = whole;
    } else if (depth_ == 2) {  // In `otherData`.
      if (key == "calls_seen") calls_seen_ = whole;
      if (key == "calls_in_order") calls_in_order_ = whole;
      if (key == "dropped" && whole != 0) recording_.note_lost_events();
    }
    return value();
  }

  void add(const Slice& slice) {
    using enum Event::Kind;
    if (slice.names_process) return recording_.name_process(slice.process, slice.name);
    const bool is_call = slice.category == "call";
    // Past those in order, the file has only the slowest calls.
    if ((!is_call && slice.category != "handler") || slice.call > calls_in_order_) return;
    if (!slice.ran) {
      failed_ += is_call ? 1 : 0;
      return;
    }
    recording_.set_process(slice.thread, slice.process);
    const auto add_event = [&](Event::Kind kind, std::uint32_t detail = 0) {
      recording_.add({slice.start, slice.thread, kind, slice.call, slice.peer_process, detail});
    };
    if (is_call) {
      add_event(slice.oneway ? oneway : call);
      if (slice.size != none) add_event(size, slice.size);
      if (slice.reply_size != none && !slice.oneway) add_event(reply_size, slice.reply_size);
      return;
    }
    add_event(received);
    if (slice.oneway) return;
    recording_.add({slice.start + slice.duration, slice.thread, reply, none, slice.peer_process,
                    slice.peer_thread});
  }

  Cursor cursor_;
  Recording& recording_;
  std::size_t depth_ = 0;
  std::size_t slice_depth_ = 0;  // 0 outside the array of events.
  bool has_events_ = false;
  std::string key_;
  Slice slice_;
  std::size_t failed_ = 0;
  std::uint32_t calls_seen_ = 0;
  std::uint32_t calls_in_order_ = none;
};

}  // namespace

void read_json(Input& input, Recording& recording) { JsonReader(input, recording).read(); }

}  // namespace trihop::bench::replay
