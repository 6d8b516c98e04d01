#include "bench/replay/script.hpp"

#include <algorithm>
#include <unordered_map>

#include "trihop/parcel.hpp"

namespace trihop::bench::replay {
namespace {

/// Long enough for a transport that adapts to the pace of its calls to see a pause, not a burst.
constexpr std::chrono::nanoseconds longest_rehearsed_pause = std::chrono::microseconds(300);

std::uint32_t size_to_send(std::uint32_t traced, std::uint32_t assumed) {
  if (traced == none) return assumed;
  return (std::min<std::uint32_t>(traced, Parcel::max_size) + 3) & ~3U;
}

std::uint64_t key(std::uint64_t high, std::uint32_t low) { return high << 32 | low; }

}  // namespace

Script::Script(Traffic source)
    : traffic(std::move(source)), cues(traffic.calls.size()), roles(traffic.processes.size()) {
  std::unordered_map<std::uint64_t, std::uint32_t> pair_of;
  std::unordered_map<std::uint64_t, std::uint32_t> reference_of;
  std::chrono::nanoseconds previous{};
  std::chrono::nanoseconds rehearsal_time{};
  for (std::uint32_t index = 0; index < cues.size(); ++index) {
    const Call& call = traffic.calls[index];
    Cue& cue = cues[index];
    Role& client = roles[call.client];

    cue.pair = pair_of.try_emplace(key(call.client, call.server), pairs.size()).first->second;
    if (cue.pair == pairs.size()) {
      const auto place = static_cast<std::uint32_t>(client.pairs.size());
      pairs.push_back({call.client, call.server, place});
      client.pairs.push_back(cue.pair);
    }
    Pair& pair = pairs[cue.pair];
    cue.reference =
        reference_of.try_emplace(key(cue.pair, call.object), pair.objects.size()).first->second;
    if (cue.reference == pair.objects.size()) {
      pair.objects.push_back(call.object);
      pair.gets_oneway.push_back(false);
    }
    if (call.oneway) {
      pair.gets_oneway[cue.reference] = true;
      ++oneway;
    } else {
      pair.synchronous = true;
    }
    roles[call.server].objects = std::max(roles[call.server].objects, call.object + 1);
    cue.size = size_to_send(call.size, assumed_size);
    cue.reply_size = call.oneway ? 0 : size_to_send(call.reply_size, assumed_reply_size);

    if (call.parent != none) continue;
    rehearsal_time += std::min(call.time - previous, longest_rehearsed_pause);
    cue.rehearsal_time = rehearsal_time;
    previous = call.time;
    if (call.thread >= client.threads.size()) client.threads.resize(call.thread + 1);
    client.threads[call.thread].push_back(index);
  }

  // Backwards, so that each list of children ends up in the order of their times.
  for (auto index = static_cast<std::uint32_t>(cues.size()); index-- > 0;) {
    const std::uint32_t parent = traffic.calls[index].parent;
    if (parent != none) cues[index].next_sibling = std::exchange(cues[parent].first_child, index);
  }
  for (Role& role : roles) {
    std::erase_if(role.threads, [](const auto& calls) { return calls.empty(); });
    threads += role.threads.size();
  }
}

}  // namespace trihop::bench::replay
