#include "ebpf/profile/perf.hpp"

#include <linux/perf_event.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstring>
#include <ctime>

#include "os/syscall.hpp"

namespace trihop::profile {
namespace {

constexpr pid_t any_process = -1;
constexpr pid_t this_thread = 0;
// For the log of mappings: all CPUs' together, and the least for one, which every user may lock. A
// forked process takes about 400 bytes, and an executed one 1,000.
constexpr std::size_t log_bytes = 16 << 20;
constexpr std::size_t least_log_bytes = 512 << 10;

// One event on each CPU that is online; none, with errno set, if one is refused.
std::vector<Fd> open_on_each_cpu(perf_event_attr attributes, pid_t pid) {
  attributes.size = sizeof attributes;
  std::vector<Fd> events;
  for (long cpu = 0, count = sysconf(_SC_NPROCESSORS_CONF); cpu < count; ++cpu) {
    const long fd = syscall(SYS_perf_event_open, &attributes, pid, cpu, -1, PERF_FLAG_FD_CLOEXEC);
    if (fd >= 0) {
      events.emplace_back(static_cast<int>(fd));
    } else if (errno != ENODEV) {
      return {};
    }
  }
  return events;
}

std::vector<Fd> open_cpu_clock(unsigned frequency) {
  return open_on_each_cpu({.type = PERF_TYPE_SOFTWARE,
                           .config = PERF_COUNT_SW_CPU_CLOCK,
                           .sample_period = 1'000'000'000 / frequency,
                           .disabled = 1},
                          any_process);
}

template <class T>
T field(std::span<const std::byte> record, std::size_t offset) {
  T value;
  std::memcpy(&value, record.data() + offset, sizeof value);
  return value;
}

// The layouts are those in perf_event_open(2). Each record ends with its time.
void decode(std::span<const std::byte> record, std::vector<Change>& changes, std::uint64_t& lost) {
  const auto header = field<perf_event_header>(record, 0);
  const auto body = record.subspan(sizeof header);
  Change change{.time = field<std::uint64_t>(body, body.size() - 8), .pid = field<pid_t>(body, 0)};
  if (header.type == PERF_RECORD_MMAP) {
    change.what = Region{.start = field<std::uint64_t>(body, 8),
                         .size = field<std::uint64_t>(body, 16),
                         .offset = field<std::uint64_t>(body, 24),
                         .path = reinterpret_cast<const char*>(body.data() + 32)};
  } else if (header.type == PERF_RECORD_FORK && field<pid_t>(body, 4) != change.pid) {
    change.what = Forked{.parent = field<pid_t>(body, 4)};
  } else if (header.type == PERF_RECORD_COMM && (header.misc & PERF_RECORD_MISC_COMM_EXEC) != 0) {
    change.what = Executed{};
  } else {
    if (header.type == PERF_RECORD_LOST) lost += field<std::uint64_t>(body, 8);
    return;
  }
  changes.push_back(std::move(change));
}

}  // namespace

Sampler::Sampler(int program, unsigned frequency)
    : events_(open_on_each_cpu({.type = PERF_TYPE_HARDWARE,
                                .config = PERF_COUNT_HW_CPU_CYCLES,
                                .sample_freq = frequency,
                                .disabled = 1,
                                .freq = 1},
                               any_process)) {
  if (events_.empty()) {
    clock_ = "cpu-clock";
    events_ = open_cpu_clock(frequency);
  }
  if (events_.empty()) os::fail("cannot open the sampling clock");
  for (const Fd& event : events_) {
    os::check(ioctl(event.get(), PERF_EVENT_IOC_SET_BPF, program), "cannot attach the sampler");
    os::check(ioctl(event.get(), PERF_EVENT_IOC_ENABLE, 0), "cannot start the sampler");
  }
}

// Closing is not enough, since a forked child may hold the descriptors too.
Sampler::~Sampler() {
  for (const Fd& event : events_) ioctl(event.get(), PERF_EVENT_IOC_DISABLE, 0);
}

int Sampler::error() { return open_cpu_clock(1).empty() ? errno : 0; }

MappingLog::MappingLog() {
  auto events = open_on_each_cpu({.type = PERF_TYPE_SOFTWARE,
                                  .config = PERF_COUNT_SW_DUMMY,
                                  .sample_type = PERF_SAMPLE_TIME,
                                  .inherit = 1,
                                  .mmap = 1,
                                  .comm = 1,
                                  .task = 1,
                                  .sample_id_all = 1,
                                  .comm_exec = 1,
                                  .use_clockid = 1,
                                  .clockid = CLOCK_MONOTONIC},
                                 this_thread);
  if (events.empty()) os::fail("cannot follow the mappings of child processes");
  std::size_t size = std::max(std::bit_floor(log_bytes / events.size()), least_log_bytes);
  for (Fd& event : events) {
    const auto map = [&] {
      return os::Mapping(getpagesize() + size, PROT_READ | PROT_WRITE, MAP_SHARED, event.get());
    };
    os::Mapping pages;
    try {
      pages = map();
    } catch (const Error&) {
      size = least_log_bytes;  // More takes CAP_IPC_LOCK, or room under RLIMIT_MEMLOCK.
      pages = map();
    }
    buffers_.push_back({std::move(event), std::move(pages)});
  }
}

std::vector<Change> MappingLog::finish(std::uint64_t& lost) {
  std::vector<Change> changes;
  for (const Buffer& buffer : buffers_) {
    ioctl(buffer.event.get(), PERF_EVENT_IOC_DISABLE, 0);
    auto& control = *reinterpret_cast<perf_event_mmap_page*>(buffer.pages.data());
    // Acquire pairs with the kernel's barrier before it moves the head. The tail never moves, so
    // the buffer does not wrap.
    const auto head = std::atomic_ref(control.data_head).load(std::memory_order_acquire);
    std::span<const std::byte> rest = buffer.pages.bytes().subspan(control.data_offset, head);
    // A buffer that stays full has no room to say so.
    if (control.data_size - head < 512) ++lost;
    while (!rest.empty()) {
      const std::size_t size = field<perf_event_header>(rest, 0).size;
      decode(rest.first(size), changes, lost);
      rest = rest.subspan(size);
    }
  }
  std::ranges::sort(changes, {}, &Change::time);
  return changes;
}

}  // namespace trihop::profile
