// Sets a generated interface against the same one written by hand, within one process so that no
// transport dilutes the difference. Under `trihop vm --count-instructions` a nanosecond is an
// instruction. It fails if the generated one allocates more.
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <new>

#include "cost/IMeter.hpp"

// With external linkage, as any interface has that a client and a server share.
struct ByHand {
  struct Reading {
    std::int32_t level{};
    std::string label;
    std::vector<std::int64_t> samples;
    static constexpr std::tuple fields{&Reading::level, &Reading::label, &Reading::samples};
  };

  virtual ~ByHand() = default;
  virtual std::int64_t add(std::int64_t left, std::int32_t right) = 0;
  virtual Reading copy(const Reading& reading) = 0;
  virtual trihop::Ref pass(const trihop::Ref& object) = 0;

  static constexpr auto descriptor = "cost.IMeter";
  using Methods = trihop::Methods<trihop::Call<1, &ByHand::add>, trihop::Call<2, &ByHand::copy>,
                                  trihop::Call<3, &ByHand::pass>>;
};

namespace {

std::size_t& allocations() {
  static std::size_t count = 0;
  return count;
}

template <class I>
struct Meter final : I {
  using Reading = typename I::Reading;
  std::int64_t add(std::int64_t left, std::int32_t right) override { return left + right; }
  Reading copy(const Reading& reading) override { return reading; }
  trihop::Ref pass(const trihop::Ref& object) override { return object; }
};

struct Cost {
  double time;
  double allocations;
};

/// Per call, in the best of several rounds.
template <class Call>
Cost measure(const Call& call) {
  using Clock = std::chrono::steady_clock;
  constexpr int calls = 500;
  Cost cost{1e18, 0};
  for (int round = 0; round < 10; ++round) {
    allocations() = 0;
    const auto start = Clock::now();
    for (int each = 0; each < calls; ++each) call();
    const std::chrono::duration<double, std::nano> time = Clock::now() - start;
    cost = {std::min(cost.time, time.count() / calls), static_cast<double>(allocations()) / calls};
  }
  return cost;
}

template <class I>
std::array<Cost, 3> measure_methods() {
  const auto meter = trihop::serve<I>(std::make_shared<Meter<I>>());
  const typename I::Reading reading{3, "a label that is on the heap", {1, 2, 3}};
  return {measure([&] { meter.template call<&I::add>(1, 2); }),
          measure([&] { meter.template call<&I::copy>(reading); }),
          measure([&] { meter.template call<&I::pass>(meter.object()); })};
}

}  // namespace

[[gnu::noinline]] void* operator new(std::size_t size) {
  ++allocations();
  if (void* memory = std::malloc(size)) return memory;
  throw std::bad_alloc();
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }

int main() {
  const std::array names{"numbers", "parcelable", "object"};
  const auto by_hand = measure_methods<ByHand>();
  const auto generated = measure_methods<cost::IMeter>();
  std::puts("arguments    by hand  generated  ratio  allocations");
  bool allocates_more = false;
  for (std::size_t at = 0; at < names.size(); ++at) {
    std::printf("%-11s %8.0f %10.0f %6.3f  %g, %g\n", names[at], by_hand[at].time,
                generated[at].time, generated[at].time / by_hand[at].time, by_hand[at].allocations,
                generated[at].allocations);
    allocates_more = allocates_more || generated[at].allocations > by_hand[at].allocations;
  }
  return allocates_more ? 1 : 0;
}
