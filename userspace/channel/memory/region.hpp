#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include <thread>

#include "channel/message.hpp"
#include "channel/reactor.hpp"
#include "os/mapping.hpp"

namespace trihop::channel {

/// Neighbouring 64-byte lines are prefetched together, so two writers' words lie this far apart.
inline constexpr std::size_t line_pair = 128;

/// Real pairs pause for most of a second, and pages cost more to get than a large call does.
inline constexpr std::chrono::seconds trim_interval{2};

/// The memory that the two ends of a lane or a stream share: a sealed memfd, sized for the largest
/// message, which has pages only as far as messages have reached.
///
/// Pages are asked for before they are touched, since a kernel that refuses one at a fault can only
/// send SIGBUS. All but the first `kept_bytes`, the tail, can be given back. The accepting end does
/// that, because only it is sure to have a thread; so a writer of the tail first claims it.
class Region : public std::enable_shared_from_this<Region> {
 public:
  /// Makes the memory for a `Layout`, and appends its descriptor to `for_peer`.
  template <class Layout>
  static std::shared_ptr<Region> open(std::vector<Fd>& for_peer) {
    const Fd& memory = for_peer.emplace_back(os::sealed_memory("trihop-lane", size_for<Layout>()));
    return std::make_shared<Region>(size_for<Layout>(), memory, nullptr);
  }
  /// Throws `Violation` unless `memory` is such a descriptor. The reactor times the trimming.
  template <class Layout>
  static std::shared_ptr<Region> accept(const Fd& memory, Reactor& reactor) {
    if (os::sealed_size(memory.get()) != size_for<Layout>()) fail_violation("unsealed memory");
    return std::make_shared<Region>(size_for<Layout>(), memory, &reactor);
  }

  Region(std::size_t size, const Fd& memory, Reactor* trimmer)
      : mapping_(size, PROT_READ | PROT_WRITE, MAP_SHARED, memory.get()), trimmer_(trimmer) {
    // A child may give up this process's rights without running another program.
    ::madvise(mapping_.data(), size, MADV_DONTFORK);
    back(mapping_.data() + 1);
  }

  [[nodiscard]] bool accepted() const { return trimmer_ != nullptr; }
  template <class Layout>
  [[nodiscard]] Layout& as() const {
    return *reinterpret_cast<Layout*>(mapping_.data() + sizeof(Shared));
  }

  /// Call it before writing up to `end`. Throws `Status::busy` if there is no memory.
  void claim(const std::byte* end, os::Instant deadline) {
    if (end > safe_end_) claim_slowly(end, deadline);
  }
  /// Call it before reading up to `end`.
  void reach(const std::byte* end) {
    if (end > safe_end_) back(end);
  }
  /// Ends a claim up to `end`, which may be the other end's.
  void release(const std::byte* end) {
    if (end > tail_) shared_.use.store(Use::free, std::memory_order_release);  // See `trim`.
  }

  /// Asked once no writer can start, for a layout whose claims end before their messages are read.
  std::function<bool()> all_read = [] { return true; };

  /// Gives the tail back, unless it is in use or has been since the last time. True if it did.
  bool trim() {
    const std::scoped_lock lock(trimming_);
    Use seen = Use::free;
    if (needed_.exchange(false) || !shared_.use.compare_exchange_strong(seen, Use::trimming)) {
      return false;
    }
    const bool unused = all_read();
    if (unused) {
      ::madvise(tail_, mapping_.data() + mapping_.bytes().size() - tail_, MADV_REMOVE);
      shared_.trims.fetch_add(1, std::memory_order_relaxed);
      timed_.store(false);
    }
    shared_.use.store(Use::free, std::memory_order_release);  // Acquired by the next claim.
    return unused;
  }

 private:
  enum class Use : std::uint32_t { free, claimed, trimming };
  struct alignas(line_pair) Shared {
    std::atomic<Use> use;
    std::atomic<std::uint32_t> trims;
  };

  static std::size_t whole_pages(std::size_t size) {
    const auto page = static_cast<std::size_t>(::getpagesize());
    return (size + page - 1) & ~(page - 1);
  }
  template <class Layout>
  static std::size_t size_for() {
    return whole_pages(sizeof(Shared) + sizeof(Layout));
  }

  [[gnu::noinline]] void claim_slowly(const std::byte* end, os::Instant deadline) {
    using namespace std::chrono_literals;
    if (end > tail_ && accepted()) {
      // Only this end trims, so whatever the word says of that is a lie.
      const std::scoped_lock lock(trimming_);
      shared_.use.store(Use::claimed, std::memory_order_relaxed);
    } else if (end > tail_) {
      for (Use seen = Use::free; !shared_.use.compare_exchange_strong(seen, Use::claimed);) {
        if (std::exchange(seen, Use::free) != Use::trimming) break;  // A claim of ours is there.
        deadline = std::min(deadline, os::Clock::now() + 5s);
        if (os::passed(deadline)) {
          throw Error(Status::busy, "the other process has stopped while giving back memory");
        }
        std::this_thread::sleep_for(50us);
      }
    }
    try {
      back(end);
    } catch (const Error&) {
      release(end);
      throw;
    }
  }

  [[gnu::noinline]] void back(const std::byte* end) {
    if (end > tail_) {
      needed_.store(true, std::memory_order_relaxed);
      if (accepted() && !timed_.load(std::memory_order_relaxed)) trim_later();
      const std::uint32_t trims = shared_.trims.load(std::memory_order_relaxed);
      if (std::exchange(trims_, trims) != trims) backed_end_ = safe_end_;
    }
    if (end <= backed_end_) return;
    const std::size_t size = whole_pages(end - backed_end_);
    // EINVAL means a kernel before 5.14, which cannot be asked.
    if (::madvise(backed_end_, size, MADV_POPULATE_WRITE) < 0 && errno != EINVAL) {
      throw Error(Status::busy,
                  "the kernel will commit no more shared memory for this message; free some, or "
                  "see CommitLimit in /proc/meminfo, vm.overcommit_memory and the control group's "
                  "memory.max");
    }
    backed_end_ += size;
    safe_end_ = std::min(backed_end_, tail_);
  }

  void trim_later() {
    timed_.store(trimmer_->after(trim_interval, [weak = weak_from_this()] {
      if (const auto region = weak.lock(); region && !region->trim()) region->trim_later();
    }));
  }

  os::Mapping mapping_;
  Shared& shared_ = *reinterpret_cast<Shared*>(mapping_.data());
  std::byte* const tail_ = mapping_.data() + whole_pages(kept_bytes);
  std::byte* safe_end_ = mapping_.data();  // Up to here, there are pages for good.
  std::byte* backed_end_ = safe_end_;      // And up to here, unless `Shared::trims` has changed.
  std::uint32_t trims_ = 0;
  Reactor* trimmer_;
  std::atomic<bool> timed_{false};
  std::atomic<bool> needed_{false};
  os::Mutex trimming_;
};

}  // namespace trihop::channel
