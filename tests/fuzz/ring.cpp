// Both ends of a ring and of a slot, while a third party writes anything anywhere in their memory.
#include "channel/memory/ring.hpp"

#include <sanitizer/asan_interface.h>

#include <deque>

#include "channel/memory/slot.hpp"
#include "tests/fuzz/fuzz.hpp"

namespace trihop::fuzz {
namespace {

using namespace channel;

/// Both ends of a `Ring` or a `Slot`, each before a margin in which AddressSanitizer sees an
/// overrun.
template <class End>
class Pair {
  using Shared = End::Shared;
  static constexpr std::size_t margin = 4096;

  using Padded = std::array<std::byte, sizeof(Shared) + margin>;

  std::vector<Fd> memory_;
  Reactor reactor_;
  std::array<std::shared_ptr<Region>, 2> regions_{
      Region::open<Padded>(memory_), Region::accept<Padded>(memory_.front(), reactor_)};

  Shared& shared(std::size_t end) { return regions_.at(end)->template as<Shared>(); }

 public:
  Pair() {
    for (const std::size_t end : {0, 1}) ASAN_POISON_MEMORY_REGION(&shared(end) + 1, margin);
  }
  ~Pair() {
    for (const std::size_t end : {0, 1}) ASAN_UNPOISON_MEMORY_REGION(&shared(end) + 1, margin);
  }

  /// The region's own words, and the first `size` bytes after them.
  std::span<std::byte> front(std::size_t size) {
    return {reinterpret_cast<std::byte*>(&shared(0)) - line_pair, line_pair + size};
  }
  Region& accepted() { return *regions_[1]; }

  std::array<End, 2> ends{End(*regions_[0], shared(0)), End(*regions_[1], shared(1))};
};

class Trial {
 public:
  Trial(std::span<std::byte> body, Input input) : body_(body), input_(input) {}

  void run() {
    try {
      while (!input_.empty()) step();
    } catch (const Error&) {
      require(scribbled_);
    }
  }

 private:
  void step() {
    switch (input_.take() % 7) {
      case 0:
        return write_ring();
      case 1:
        return read_ring();
      case 2:
        return pass_through_slot();
      case 3:
        return scribble(ring_.front(Ring::window + 256));
      case 4:
        return scribble(slot_.front(64));
      case 5:
        return static_cast<void>(writer_.widen());
      default:
        trim();
    }
  }

  void scribble(std::span<std::byte> memory) {
    const std::size_t at = 4 * input_.take<std::uint16_t>() % (memory.size() - 4);
    std::ranges::copy(input_.bytes(8), &memory[at]);
    scribbled_ = true;
  }

  void trim() {
    ring_.accepted().all_read = [&] { return !reader_.look(); };
    ring_.accepted().trim();
    slot_.accepted().trim();
  }

  /// Its last word is its serial too, so that one that was cut short or overwritten shows.
  Outgoing next_message() {
    // Mostly small, since the largest takes a hundred times as long.
    const auto scale = input_.take();
    const std::size_t words =
        scale == 255 ? max_body / 4 : input_.take<std::uint16_t>() >> scale % 16;
    const auto size = static_cast<std::uint32_t>(4 * words);
    ++serial_;
    std::memcpy(body_.last(sizeof serial_).data(), &serial_, sizeof serial_);
    return {.header = {.size = size, .serial = serial_}, .data = body_.last(size)};
  }

  void check(const Header& header, std::uint32_t serial) const {
    const auto last = body_.last(sizeof serial);
    require(header.serial == serial);
    require(header.size == 0 || std::memcmp(last.data(), &serial, sizeof serial) == 0);
  }

  void write_ring() {
    const Outgoing message = next_message();
    if (!writer_.has_room(message.header.size)) return require(scribbled_ || !in_ring_.empty());
    writer_.write(message, os::at_once);
    in_ring_.push_back(serial_);
  }

  void read_ring() {
    Header header{};
    if (!reader_.look() || !reader_.peek(header)) return require(scribbled_ || in_ring_.empty());
    reader_.take(body_.last(header.size));
    reader_.publish();
    if (scribbled_) return;
    require(!in_ring_.empty());
    check(header, in_ring_.front());
    in_ring_.pop_front();
  }

  void pass_through_slot() {
    slot_.ends.at(turn_).write(next_message(), os::at_once);
    const auto meanwhile = input_.take() % 4;
    if (meanwhile == 1) scribble(slot_.front(64));
    for (int each = 0; meanwhile == 2 && each < 2; ++each) trim();
    Slot& receiver = slot_.ends.at(turn_ ^= 1);
    const Header* header = receiver.peek();
    if (header == nullptr) return require(scribbled_);
    receiver.take({body_.last(header->size), {}});
    if (!scribbled_) check(*header, serial_);
  }

  std::span<std::byte> body_;
  Input input_;
  Pair<Ring> ring_;
  Pair<Slot> slot_;
  Ring& writer_ = ring_.ends[0];
  Ring& reader_ = ring_.ends[1];
  std::size_t turn_ = 0;
  std::deque<std::uint32_t> in_ring_;
  std::uint32_t serial_ = 0;
  bool scribbled_ = false;  // Until then, every message must also arrive once and in order.
};

}  // namespace
}  // namespace trihop::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  static std::vector<std::byte> body(trihop::channel::max_body);
  trihop::fuzz::Trial(body, {data, size}).run();
  return 0;
}
