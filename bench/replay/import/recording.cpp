#include "bench/replay/import/recording.hpp"

#include <algorithm>

#include "trihop/error.hpp"

namespace trihop::bench::replay {
namespace {

/// A call and its reply make six events at most. The rest allows for those without a partner.
constexpr std::size_t events_per_call = 8;
/// No kernel has this many threads at once, and a file that lists more must not fill the memory.
constexpr std::size_t most_listed = 1 << 18;
constexpr std::size_t longest_name = 128;

}  // namespace

void refuse(const std::string& reason) { throw Error(Status::bad_value, reason); }

void refuse_past_limit(std::uint64_t limit, const std::string& unit) {
  refuse("it is past the limit of " + std::to_string(limit) + " " + unit +
         "; record a shorter trace, or fewer events");
}

Event Event::of(const Transaction& transaction) {
  const Kind as_call = (transaction.flags & 1) != 0 ? Kind::oneway : Kind::call;
  return {.kind = transaction.reply != 0 ? Kind::reply : as_call,
          .id = transaction.id,
          .to_process = transaction.to_process,
          .detail = transaction.reply != 0 ? transaction.to_thread : transaction.object};
}

void Recording::add(const Event& event) {
  const bool call = event.kind == Event::Kind::call || event.kind == Event::Kind::oneway;
  if (call && ++calls_ > limits.calls) refuse_past_limit(limits.calls, "calls");
  if (events_.size() == events_per_call * limits.calls) {
    refuse_past_limit(events_.size(), "binder events");
  }
  events_.push_back(event);
  events_.back().arrival = static_cast<std::uint32_t>(events_.size());
}

void Recording::set_process(std::uint32_t thread, std::uint32_t process) {
  if (process != 0 && process_of_.size() < most_listed) process_of_[thread] = process;
}

void Recording::name_process(std::uint32_t process, std::string_view name) {
  if (name.empty() || process_names_.size() == most_listed) return;
  process_names_[process] = name.substr(0, longest_name);
}

void Recording::name_thread(std::uint32_t thread, std::string_view name) {
  if (name.empty() || thread_names_.size() == most_listed) return;
  thread_names_[thread] = name.substr(0, longest_name);
}

void Recording::count_decompressed(std::size_t bytes) {
  decompressed_ += bytes;
  if (decompressed_ > limits.bytes) refuse_past_limit(limits.bytes, "bytes once decompressed");
}

void Recording::note(const std::string& text) {
  if (std::ranges::count(notes_, text) == 0) notes_.push_back(text);
}

void Recording::note_cut_short() {
  note("the trace is cut short; only the events that are whole were read");
}

void Recording::note_lost_events() {
  note("events were lost while the trace was recorded, so it lacks calls; use a larger buffer");
}

}  // namespace trihop::bench::replay
