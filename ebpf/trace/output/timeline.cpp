// Writes its JSON as text: a tree of all events would take many times the memory of the trace.
#include <fmt/core.h>

#include <algorithm>
#include <iterator>

#include "ebpf/trace/output/output.hpp"

namespace trihop::trace {
namespace {

// Ids for the ends that have none in this pid namespace. No real one is as large.
constexpr std::uint32_t first_foreign_id = 1 << 30;

struct Slice {
  Nanoseconds from;
  Nanoseconds to;
  std::string name;
  const Numbered* details;  // Null for a part of a call.
};

struct Arrow {
  Nanoseconds time;
  std::uint64_t id;
  bool head;
};

struct Track {
  End end;
  std::vector<Slice> slices;
  std::vector<Arrow> arrows;
};

// A viewer drops slices that overlap without nesting. That happens when a binder server frees a
// one-way call's buffer late, so the earlier slice ends where the later one begins.
void nest(std::vector<Slice>& slices) {
  std::ranges::sort(slices, {},
                    [](const Slice& s) { return std::tuple(s.from, ~s.to, s.details == nullptr); });
  std::vector<Slice*> open;
  for (Slice& slice : slices) {
    for (; !open.empty() && open.back()->to < slice.to; open.pop_back()) {
      open.back()->to = std::min(open.back()->to, slice.from);
    }
    open.push_back(&slice);
  }
}

class Timeline {
 public:
  explicit Timeline(const Summary& summary) {
    for (const Numbered* entry : summary.timeline()) add(*entry);
    write(R"({{"displayTimeUnit":"ns","otherData":{{"kernel":{},"mode":{})",
          json_string(summary.kernel), json_string(summary.mode));
    write(R"(,"calls_seen":{},"calls_in_order":{},"dropped":{}}},"traceEvents":[)", summary.seen,
          summary.first.size(), summary.dropped);
    std::uint32_t foreign_id = first_foreign_id;
    for (auto& [key, track] : tracks_) {
      if (track.end.pid == 0) track.end.pid = track.end.tid = foreign_id++;
      write_track(track);
    }
    if (text_.ends_with(',')) text_.pop_back();
    text_ += "\n]}\n";
  }

  std::string take() && { return std::move(text_); }

 private:
  void add(const Numbered& entry) {
    const Call& call = entry.call;
    const std::string name = method_name(call.code);
    const Nanoseconds begun = call.begun.time;
    const Nanoseconds received = call.received.time;
    const Nanoseconds replied = call.replied.time;
    if (call.received) add_slice(call.server, {received, replied, name, &entry});
    if (!call.begun) return;

    // A one-way caller's slice is all sending, and may last longer than the whole call.
    const Nanoseconds returned =
        call.done && !(call.oneway && is_failure(call.outcome) && call.sent) ? call.done.time
                                                                             : call.sent.time;
    add_slice(call.caller, {begun, returned, name, &entry});
    if (received <= begun) return;
    track(call.caller).arrows.push_back({begun, entry.number * 2, false});
    track(call.server).arrows.push_back({received, entry.number * 2, true});
    if (call.oneway || !entry.split.whole || replied == received || returned == replied) return;
    add_slice(call.caller, {begun, entry.split.queued_at, "sending", nullptr});
    add_slice(call.caller, {replied, returned, "way back", nullptr});
    track(call.server).arrows.push_back({replied - 1, entry.number * 2 + 1, false});
    track(call.caller).arrows.push_back({replied, entry.number * 2 + 1, true});
  }

  // An arrow binds to the slice that covers its moment, so none may be empty.
  void add_slice(const End& end, Slice slice) {
    slice.to = std::max(slice.to, slice.from + 1);
    origin_ = std::min(origin_, slice.from);
    track(end).slices.push_back(std::move(slice));
  }

  Track& track(const End& end) {
    Track& found = tracks_[{end.pid, end.thread}];
    found.end = end;  // The latest name wins.
    return found;
  }

  void write_track(Track& track) {
    const std::string ids = fmt::format(R"("pid":{},"tid":{})", track.end.pid, track.end.tid);
    std::string process(text(track.end.process));
    if (track.end.pid >= first_foreign_id) process += " (other namespace)";
    for (const auto& [kind, name] : {std::pair("process", std::string_view(process)),
                                     std::pair("thread", text(track.end.name))}) {
      write(
          "\n"
          R"({{"ph":"M","name":"{}_name",{},"args":{{"name":{}}}}},)",
          kind, ids, json_string(name));
    }
    nest(track.slices);
    for (const Slice& slice : track.slices) {
      write(
          "\n"
          R"({{"ph":"X","name":"{}",{},"ts":{},"dur":{})",
          slice.name, ids, microseconds(slice.from - origin_), microseconds(slice.to - slice.from));
      if (slice.details != nullptr) write_details(*slice.details, slice);
      text_ += "},";
    }
    for (const Arrow& arrow : track.arrows) {
      write(
          "\n"
          R"({{"ph":{},"cat":"hop","name":"{}","id":{},{},"ts":{}}},)",
          arrow.head ? R"("f","bp":"e")" : R"("s")", arrow.id % 2 == 0 ? "request" : "reply",
          arrow.id, ids, microseconds(arrow.time - origin_));
    }
  }

  void write_details(const Numbered& entry, const Slice& slice) {
    const auto& [number, call, split] = entry;
    const bool on_caller = call.begun && slice.from == call.begun.time;
    write(R"(,"cat":"{}","args":{{"call":{},"transport":"{}","oneway":{},"outcome":"{}")",
          on_caller ? "call" : "handler", number, transport_name(call.source), call.oneway,
          describe(call.outcome));
    if (call.code) write(R"(,"code":{})", *call.code);
    if (call.size) write(R"(,"size":{})", *call.size);
    if (call.reply_size) write(R"(,"reply_size":{})", *call.reply_size);
    const End& peer = on_caller ? call.server : call.caller;
    write(R"(,"peer_pid":{},"peer_tid":{})", peer.pid, peer.tid);
    if (on_caller) {
      write(R"(,"total":{})", split.total);
      for (const Part part : parts) {
        if (split.whole) write(R"(,"{}":{})", key_of(part), split.time[part]);
      }
      write(R"(,"caller_runqueue":{},"switches":{},"migrations":{})", split.caller_runqueue,
            split.switches, split.migrations);
    }
    text_ += '}';
  }

  static std::string microseconds(Nanoseconds value) {
    return fmt::format("{}.{:03}", value / 1000, value % 1000);
  }

  template <class... Values>
  void write(fmt::format_string<Values...> format, Values&&... values) {
    fmt::format_to(std::back_inserter(text_), format, std::forward<Values>(values)...);
  }

  std::map<std::pair<std::uint32_t, std::uint32_t>, Track> tracks_;
  Nanoseconds origin_ = UINT64_MAX;
  std::string text_;
};

}  // namespace

std::string timeline_json(const Summary& summary) { return Timeline(summary).take(); }

}  // namespace trihop::trace
