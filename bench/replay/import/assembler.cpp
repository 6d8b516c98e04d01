// Joins the events of a recording into calls.
#include <fmt/core.h>

#include <algorithm>
#include <unordered_set>

#include "bench/replay/import/recording.hpp"
#include "trihop/parcel.hpp"

namespace trihop::bench::replay {

class Assembler {
 public:
  explicit Assembler(Recording& recording) : recording_(recording) {}

  Traffic assemble() && {
    std::deque<Event>& events = recording_.events_;
    if (!std::ranges::is_sorted(events, {}, &Event::time)) {
      std::ranges::sort(events, {},
                        [](const Event& each) { return std::pair(each.time, each.arrival); });
    }
    calls_.reserve(recording_.calls());
    transactions_.reserve(2 * recording_.calls());
    for (; !events.empty(); events.pop_front()) apply(events.front());
    note_threads_without_a_process();
    renumber();
    note_assumptions();
    return {std::move(processes_), std::move(calls_)};
  }

 private:
  /// A thread's calls nest: it waits for one, and meanwhile handles one, which makes one more.
  struct Frame {
    std::uint32_t call;
    bool handling;
  };
  using Stack = std::vector<Frame>;
  struct Transaction {
    std::uint32_t call;  // `none` for a reply to a call from before the trace.
    std::uint32_t to_process;
    bool reply;
  };

  /// Well within what the transports allow. A deeper call is made at its own time.
  static constexpr std::uint32_t deepest = 64;

  /// A frame of the wrong kind is left by a call that failed, or by an event that was lost.
  static const Frame* top(Stack& stack, bool handling) {
    while (!stack.empty() && stack.back().handling != handling) stack.pop_back();
    return stack.empty() ? nullptr : &stack.back();
  }

  void apply(const Event& event) {
    using enum Event::Kind;
    if (event.kind == call || event.kind == oneway) return add_call(event);
    if (event.kind == reply) return add_reply(event);
    const auto found = transactions_.find(event.id);
    if (found == transactions_.end()) return;
    const Transaction& transaction = found->second;
    if (event.kind == received) return receive(event, transaction);
    if (transaction.call == none) return;
    Call& sized = calls_[transaction.call];
    const bool of_reply = transaction.reply || event.kind == reply_size;
    (of_reply ? sized.reply_size : sized.size) = std::min(event.detail, none - 1);
    sized.answered |= of_reply;
  }

  // Until `renumber`, a call has the trace's own ids for its server, thread and object.
  void add_call(const Event& event) {
    const auto index = static_cast<std::uint32_t>(calls_.size());
    if (index == 0) origin_ = event.time;
    Stack& stack = stacks_[event.thread];
    const Frame* handled = top(stack, true);
    const bool nested = handled != nullptr && depths_[handled->call] < deepest;
    calls_.push_back({.time = std::chrono::nanoseconds(event.time - origin_),
                      .server = event.to_process,
                      .thread = event.thread,
                      .object = event.detail,
                      .parent = nested ? handled->call : none,
                      .oneway = event.kind == Event::Kind::oneway});
    depths_.push_back(nested ? depths_[handled->call] + 1 : 0);
    if (!calls_.back().oneway) stack.push_back({index, false});
    transactions_[event.id] = {index, event.to_process, false};
  }

  void add_reply(const Event& event) {
    if (Stack& server = stacks_[event.thread]; top(server, true) != nullptr) server.pop_back();
    std::uint32_t answered = none;
    if (Stack& client = stacks_[event.detail]; top(client, false) != nullptr) {
      answered = client.back().call;
      calls_[answered].answered = true;
      client.pop_back();
    }
    transactions_[event.id] = {answered, event.to_process, true};
    learn(event.detail, event.to_process);
  }

  void receive(const Event& event, const Transaction& transaction) {
    seen_received_ = true;
    learn(event.thread, transaction.to_process);
    if (transaction.reply) return;
    Call& call = calls_[transaction.call];
    if (call.server == 0) call.server = process_of(event.thread);
    Stack& stack = stacks_[event.thread];
    if (call.oneway) return stack.clear();  // Only an idle thread is given one.
    top(stack, false);
    stack.push_back({transaction.call, true});
  }

  /// The driver's own word on a thread's process outranks any list in the trace.
  void learn(std::uint32_t thread, std::uint32_t process) {
    if (process != 0) recording_.process_of_[thread] = process;
  }

  [[nodiscard]] std::uint32_t process_of(std::uint32_t thread) const {
    const auto found = recording_.process_of_.find(thread);
    return found != recording_.process_of_.end() ? found->second : thread;
  }

  std::uint32_t index_of(std::uint32_t pid) {
    const auto [entry, is_new] = indexes_.try_emplace(pid, processes_.size());
    if (!is_new) return entry->second;
    const std::size_t limit = recording_.limits.processes;
    if (processes_.size() == limit) refuse_past_limit(limit, "processes");
    const std::string& name = recording_.process_names_[pid];
    processes_.push_back({name.empty() ? recording_.thread_names_[pid] : name, pid});
    members_.emplace_back();
    return entry->second;
  }

  void note_threads_without_a_process() {
    std::unordered_set<std::uint32_t> unknown;
    for (const Call& call : calls_) {
      const bool known = recording_.process_of_.contains(call.thread) ||
                         recording_.process_names_.contains(call.thread);
      if (!known) unknown.insert(call.thread);
    }
    for (const Call& call : calls_) unknown.erase(call.server);  // It is a main thread.
    if (unknown.size() < 2) return;  // One alone changes next to nothing.
    recording_.note(fmt::format(
        "calling threads whose process the trace does not give count as processes of their own: {}",
        unknown.size()));
  }

  void renumber() {
    const Limits& limits = recording_.limits;
    std::unordered_set<std::uint64_t> pairs;
    std::size_t threads = 0;
    for (Call& call : calls_) {
      const bool nested = call.parent != none;
      call.client = nested ? calls_[call.parent].server : index_of(process_of(call.thread));
      call.server = index_of(call.server);
      pairs.insert(std::uint64_t{call.client} << 32 | call.server);
      if (pairs.size() > limits.pairs) refuse_past_limit(limits.pairs, "pairs of processes");

      // All objects of a process travel in one parcel.
      auto& objects = members_[call.server].objects;
      call.object = objects.try_emplace(call.object, objects.size()).first->second;
      call.object %= Parcel::max_objects;
      if (nested) {
        call.thread = 0;
        continue;
      }
      auto& own_threads = members_[call.client].threads;
      const auto [entry, is_new] = own_threads.try_emplace(call.thread, own_threads.size());
      if (is_new && ++threads > limits.threads) {
        refuse_past_limit(limits.threads, "calling threads");
      }
      call.thread = entry->second;
    }
  }

  void note_assumptions() {
    std::size_t unsized = 0;
    std::size_t oversized = 0;
    for (const Call& call : calls_) {
      const auto too_large = [](std::uint32_t size) {
        return size != none && size > Parcel::max_size;
      };
      unsized += call.size == none || (call.answered && call.reply_size == none) ? 1 : 0;
      oversized += too_large(call.size) || too_large(call.reply_size) ? 1 : 0;
    }
    if (unsized != 0) {
      recording_.note(fmt::format(
          "the trace lacks the sizes of {} of its {} calls, so {} bytes are assumed for a call and "
          "{} for a reply; the event binder_transaction_alloc_buf records them",
          unsized, calls_.size(), assumed_size, assumed_reply_size));
    }
    if (oversized != 0) {
      recording_.note(fmt::format(
          "calls or replies past a parcel's limit of 1 MiB are cut to it: {}", oversized));
    }
    if (!seen_received_) {
      recording_.note(
          "the trace has no binder_transaction_received events, so no call is taken to be nested");
    }
    const auto crowded = [](const Members& some) {
      return some.objects.size() > Parcel::max_objects;
    };
    if (std::ranges::any_of(members_, crowded)) {
      recording_.note("a process has more than 1024 objects; the further ones share with those");
    }
  }

  /// From the trace's ids to numbers that count from 0 in each process.
  struct Members {
    std::unordered_map<std::uint32_t, std::uint32_t> threads;
    std::unordered_map<std::uint32_t, std::uint32_t> objects;
  };

  Recording& recording_;
  std::int64_t origin_ = 0;
  bool seen_received_ = false;
  std::vector<Call> calls_;
  std::vector<std::uint32_t> depths_;  // For each call.
  std::unordered_map<std::uint32_t, Stack> stacks_;
  std::unordered_map<std::uint32_t, Transaction> transactions_;  // The latest with each id.
  std::vector<Process> processes_;
  std::vector<Members> members_;  // For each process.
  std::unordered_map<std::uint32_t, std::uint32_t> indexes_;
};

Imported Recording::finish() && {
  if (calls_ == 0) {
    std::string reason = excuse;
    if (reason.empty()) {
      reason =
          "it has no binder calls. Record the events binder_transaction, "
          "binder_transaction_received and binder_transaction_alloc_buf, as in:\n"
          "  adb shell perfetto -t 10s -o /data/misc/perfetto-traces/trace binder_driver\n"
          "  trace-cmd record -e 'binder:binder_transaction*' sleep 10; trace-cmd report > trace";
    }
    for (const std::string& note : notes_) reason += "\nAlso, " + note;
    refuse(reason);
  }
  Traffic traffic = Assembler(*this).assemble();
  return {std::move(traffic), std::move(notes_)};
}

}  // namespace trihop::bench::replay
