#include "lifecycle/journal.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "os/futex.hpp"
#include "trihop/error.hpp"

namespace trihop::lifecycle {

// All zeros is an empty journal, so no page is touched before it is needed.
struct Journal::Head {
  std::array<std::atomic<os::Instant>, step_count> times;
  os::Futex awaited;  ///< One more than the step for which `await` sleeps, or 0.
  std::atomic<std::size_t> claimed;
};

struct Journal::Slot {
  std::atomic<bool> written;
  Step step;
  std::uint8_t length;
  pid_t pid;
  os::Instant time;
  std::array<char, 240> subject;
};

namespace {

os::Mapping map_all_of(const Fd& file) {
  const auto size = os::sealed_size(file.get());
  if (!size) throw Error(Status::bad_value, "the journal's descriptor is not shared memory");
  return {*size, PROT_READ | PROT_WRITE, MAP_SHARED, file.get()};
}

std::uint32_t ticket_for(Step step) { return static_cast<std::uint32_t>(step) + 1; }

}  // namespace

Journal::Journal(std::size_t capacity)
    : file_(os::sealed_memory("trihop-journal", sizeof(Head) + capacity * sizeof(Slot))),
      memory_(map_all_of(file_)) {}

Journal::Journal(Fd file) : memory_(map_all_of(file)) {}

Journal::Head& Journal::head() const { return *reinterpret_cast<Head*>(memory_.data()); }

std::span<Journal::Slot> Journal::slots() const {
  const auto rest = memory_.bytes().subspan(sizeof(Head));
  return {reinterpret_cast<Slot*>(rest.data()), rest.size() / sizeof(Slot)};
}

void Journal::record(Step step, std::string_view subject) const {
  const os::Instant time = os::Clock::now();
  head().times[static_cast<std::size_t>(step)] = time;
  // Either this sees the ticket or `await` sees the time, as both sides are seq_cst.
  if (head().awaited == ticket_for(step) || step == Step::incident) {
    head().awaited = 0;
    os::futex_wake(head().awaited, os::Scope::shared);
  }

  if (slots().empty()) return;
  const std::size_t index = head().claimed.fetch_add(1, std::memory_order_relaxed);
  if (index >= slots().size()) return;
  Slot& slot = slots()[index];
  slot.step = step;
  slot.pid = ::getpid();
  slot.time = time;
  std::size_t length = subject.copy(slot.subject.data(), slot.subject.size());
  // Not within a UTF-8 character.
  while (length > 0 && length < subject.size() && (subject[length] & 0xc0) == 0x80) --length;
  slot.length = length;
  slot.written.store(true, std::memory_order_release);  // For the acquire in `entries`.
}

Observer Journal::observer() const {
  return [this](Step step, std::string_view subject) { record(step, subject); };
}

os::Instant Journal::time_of(Step step) const {
  return head().times.at(static_cast<std::size_t>(step));
}

void Journal::forget_times() const {
  for (auto& each : head().times) each.store({}, std::memory_order_relaxed);
}

bool Journal::await(Step step, os::Instant deadline) const {
  do {
    head().awaited = ticket_for(step);
  } while (!taken(step) && !taken(Step::incident) &&
           os::futex_wait(head().awaited, ticket_for(step), os::Scope::shared, deadline));
  head().awaited = 0;
  return taken(step);
}

bool Journal::full() const { return head().claimed >= slots().size(); }

std::vector<Journal::Entry> Journal::entries() const {
  std::vector<Entry> all;
  for (const Slot& slot : slots().first(std::min(head().claimed.load(), slots().size()))) {
    if (!slot.written.load(std::memory_order_acquire)) continue;
    const std::string_view subject(slot.subject.data(), slot.subject.size());
    all.push_back({slot.step, slot.pid, slot.time, std::string(subject.substr(0, slot.length))});
  }
  std::ranges::sort(all, {}, [](const Entry& each) { return std::pair(each.time, each.step); });
  return all;
}

}  // namespace trihop::lifecycle
