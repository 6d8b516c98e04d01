#include "channel/memory/region.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <thread>

namespace trihop::channel {
namespace {

std::size_t whole_pages(std::size_t size) {
  const auto page = static_cast<std::size_t>(::getpagesize());
  return (size + page - 1) & ~(page - 1);
}

std::size_t file_size(std::size_t size) { return whole_pages(line_pair + size); }

const Fd& checked(const Fd& memory, std::size_t size) {
  if (os::sealed_size(memory.get()) != file_size(size)) throw Violation("unsealed shared memory");
  return memory;  // NOLINT(bugprone-return-const-ref-from-parameter): used at once.
}

}  // namespace

Region::Region(std::size_t size, std::vector<Fd>& for_peer)
    : Region(size, for_peer.emplace_back(os::sealed_memory("trihop-lane", file_size(size))),
             false) {}

Region::Region(std::size_t size, const Fd& memory) : Region(size, checked(memory, size), true) {}

Region::Region(std::size_t size, const Fd& memory, bool accepted)
    : mapping_(file_size(size), PROT_READ | PROT_WRITE, MAP_SHARED, memory.get()),
      safe_end_(mapping_.data()),
      tail_(mapping_.data() + whole_pages(kept_bytes)),
      backed_end_(mapping_.data()),
      accepted_(accepted) {
  // A child may give up this process's rights without running another program.
  ::madvise(mapping_.data(), mapping_.bytes().size(), MADV_DONTFORK);
  back(mapping_.data() + 1);
}

void Region::claim_slowly(const std::byte* end, os::Instant deadline) {
  using namespace std::chrono_literals;
  if (end > tail_ && accepted_) {
    // Only this end trims, so whatever the word says of that is a lie.
    const std::scoped_lock lock(trimming_);
    shared().use.store(Use::claimed, std::memory_order_relaxed);
  } else if (end > tail_) {
    for (Use seen = Use::free; !shared().use.compare_exchange_strong(seen, Use::claimed);) {
      if (seen != Use::trimming) break;  // A claim of ours is still there.
      deadline = std::min(deadline, os::Clock::now() + 5s);
      if (os::passed(deadline)) {
        throw Error(Status::busy, "the other process has stopped while giving back shared memory");
      }
      std::this_thread::sleep_for(50us);
      seen = Use::free;
    }
  }
  try {
    back(end);
  } catch (const Error&) {
    release(end);
    throw;
  }
}

void Region::back(const std::byte* end) {
  if (end > tail_) {
    needed_.store(true, std::memory_order_relaxed);
    swollen_.store(true, std::memory_order_relaxed);
    const std::uint32_t trims = shared().trims.load(std::memory_order_relaxed);
    if (std::exchange(trims_, trims) != trims) backed_end_ = safe_end_;
  }
  if (end <= backed_end_) return;
  const std::size_t size = whole_pages(end - backed_end_);
  // EINVAL means a kernel before 5.14, which cannot be asked.
  if (::madvise(backed_end_, size, MADV_POPULATE_WRITE) < 0 && errno != EINVAL) {
    throw Error(Status::busy,
                "the kernel will commit no more shared memory for this message; free some, or see "
                "CommitLimit in /proc/meminfo, vm.overcommit_memory and the control group's "
                "memory.max");
  }
  backed_end_ += size;
  safe_end_ = std::min(backed_end_, tail_);
}

void Region::drop_tail() {
  ::madvise(tail_, mapping_.data() + mapping_.bytes().size() - tail_, MADV_REMOVE);
  shared().trims.fetch_add(1, std::memory_order_relaxed);
  swollen_.store(false, std::memory_order_relaxed);
}

}  // namespace trihop::channel
