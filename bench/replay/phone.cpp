// The figures here were measured in Perfetto's public trace api32_startup_warm.
#include "bench/replay/phone.hpp"

#include <algorithm>
#include <cmath>
#include <initializer_list>
#include <span>

namespace trihop::bench::replay {
namespace {

using namespace std::chrono_literals;
using Microseconds = std::chrono::duration<double, std::micro>;

/// How many calls a pair makes, how many of them are one-way, and to how many objects.
struct Volume {
  std::uint32_t calls;
  std::uint32_t oneway;
  std::uint32_t objects;
};

// One process, system_server, is at one end of more than half the pairs.
constexpr std::uint32_t hub = 0;
constexpr std::uint32_t process_count = 37;
constexpr Volume to_hub[]{{142, 1, 14}, {31, 18, 8}, {27, 9, 10}, {22, 0, 1}, {15, 9, 2},
                          {13, 5, 8},   {11, 0, 3},  {11, 11, 2}, {6, 1, 3},  {6, 4, 3},
                          {6, 0, 1},    {5, 3, 2},   {1, 0, 1},   {1, 0, 1},  {1, 1, 1},
                          {1, 0, 1},    {1, 0, 1},   {1, 0, 1}};
constexpr Volume from_hub[]{{82, 18, 8}, {76, 76, 11}, {73, 73, 1}, {34, 12, 13}, {16, 16, 4},
                            {16, 16, 4}, {15, 15, 9},  {13, 13, 1}, {13, 11, 6},  {12, 12, 1},
                            {7, 7, 1},   {7, 7, 3},    {6, 6, 2},   {6, 6, 2},    {5, 5, 2},
                            {4, 4, 2},   {3, 0, 1},    {2, 2, 1},   {2, 2, 1},    {1, 1, 1},
                            {1, 0, 1},   {1, 1, 1}};
constexpr Volume elsewhere[]{
    {24, 0, 1}, {22, 22, 1}, {19, 0, 1}, {13, 7, 2}, {11, 0, 1}, {11, 7, 4}, {9, 6, 6},
    {9, 0, 1},  {9, 6, 2},   {8, 8, 1},  {8, 8, 1},  {8, 8, 1},  {8, 8, 1},  {8, 8, 1},
    {8, 8, 1},  {7, 7, 2},   {6, 6, 4},  {6, 0, 1},  {4, 4, 1},  {4, 0, 1},  {3, 3, 2},
    {3, 0, 1},  {3, 3, 1},   {3, 3, 1},  {3, 0, 1},  {3, 3, 1},  {2, 0, 1},  {2, 0, 1},
    {2, 2, 1},  {2, 1, 2},   {2, 2, 2},  {2, 1, 2},  {2, 0, 1},  {1, 1, 1},  {1, 1, 1}};
/// How many pairs also call the other way: those with the hub, and the others.
constexpr std::uint32_t mutual_with_hub = 13;
constexpr std::uint32_t mutual_elsewhere = 10;
/// The calling threads of the processes that have more than one.
constexpr std::uint32_t thread_counts[]{16, 7, 7, 6, 4, 4, 3, 3, 3, 2, 2, 2, 2, 2};

/// SplitMix64. The standard's distributions differ between libraries, and so would the traffic.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}

  /// From 0 up to, but without, 1.
  double fraction() {
    std::uint64_t bits = state_ += 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return static_cast<double>((bits ^ bits >> 31) >> 11) * 0x1p-53;
  }
  std::uint32_t below(std::size_t limit) {
    return static_cast<std::uint32_t>(fraction() * static_cast<double>(limit));
  }

 private:
  std::uint64_t state_;
};

/// Evenly spaced values of a distribution, dealt in random order. Independent draws would miss a
/// heavy tail, or hit it too often.
class Deck {
 public:
  struct Point {
    double percent;
    double value;
  };

  Deck(int size, std::initializer_list<Point> points) {
    for (int card = 0; card < size; ++card) {
      const double percent = 100 * (card + 0.5) / size;
      const Point* high = std::ranges::upper_bound(points, percent, {}, &Point::percent);
      const Point* low = high - 1;
      // Geometric, as these distributions thin out between two points.
      const double part = (percent - low->percent) / (high->percent - low->percent);
      cards_.push_back((low->value + 1) * std::pow((high->value + 1) / (low->value + 1), part) - 1);
    }
  }

  double deal(Random& random) {
    if (left_ == 0) left_ = cards_.size();
    const std::uint32_t chosen = random.below(left_);
    std::swap(cards_[chosen], cards_[--left_]);
    return cards_[left_];
  }
  std::uint32_t deal_size(Random& random) { return 4 * std::lround(deal(random) / 4); }

 private:
  std::vector<double> cards_;
  std::size_t left_ = 0;
};

class Generator {
 public:
  explicit Generator(std::uint64_t seed) : random_(seed), objects_(process_count) {
    std::uint32_t fresh = 1;  // The lowest process that is in no pair yet.
    for (const Volume& volume : to_hub) add_pair(fresh++, hub, volume);
    for (std::uint32_t index = 0; const Volume& volume : from_hub) {
      add_pair(hub, ++index <= mutual_with_hub ? index : fresh++, volume);
    }
    for (std::uint32_t index = 0; const Volume& volume : elsewhere) {
      if (index % 2 == 1 && index < 2 * mutual_elsewhere) {
        add_pair(pairs_.back().server, pairs_.back().client, volume);
      } else {
        const bool quiet_server = index >= 2 * mutual_elsewhere && fresh < process_count;
        const std::uint32_t client = 1 + index / 2;
        add_pair(client, quiet_server ? fresh++ : client + 5 + index % 2, volume);
      }
      ++index;
    }
  }

  Traffic generate() && {
    // Some of the calls to the hub have it make calls of its own before it replies.
    Deck children(239, {{0, 0}, {66, 0}, {66.1, 1}, {89, 1}, {89.1, 2}, {97, 2}, {100, 14}});
    Microseconds now{};
    while (Pair* pair = choose(now, none)) {
      const auto index = static_cast<std::uint32_t>(calls_.size());
      add_call(*pair, now, none);
      last_ = calls_.back();
      if (last_.server == hub && !last_.oneway) {
        for (long left = std::lround(children.deal(random_)); left > 0; --left) {
          if (Pair* inner = choose(now, hub)) add_call(*inner, now, index);
        }
      }
      now += Microseconds((last_.oneway ? pause_after_oneway_ : pause_after_call_).deal(random_));
    }
    Traffic traffic{.calls = std::move(calls_)};
    for (std::uint32_t pid = 1; pid <= process_count; ++pid) {
      traffic.processes.push_back({"phone", pid});
    }
    return traffic;
  }

 private:
  struct Pair {
    std::uint32_t client;
    std::uint32_t server;
    std::uint32_t first_object;
    Volume whole;
    Volume left;
    Microseconds last = -1s;
  };

  void add_pair(std::uint32_t client, std::uint32_t server, const Volume& volume) {
    pairs_.push_back({client, server, objects_[server], volume, volume});
    objects_[server] += volume.objects;
  }

  /// The next pair to call, of one client or of any. Who has just called is likely to call again.
  Pair* choose(Microseconds now, std::uint32_t client) {
    Pair* chosen = nullptr;
    double total = 0;
    for (Pair& pair : pairs_) {
      if (pair.left.calls == 0 || (client != none && pair.client != client)) continue;
      // These factors are fitted to the trace's gaps, and to its runs of one client or one kind.
      const std::uint32_t alike =
          last_.oneway ? pair.left.oneway : pair.left.calls - pair.left.oneway;
      const double weight = std::pow(pair.left.calls, 0.8) * (1 + 1s / (now - pair.last + 12ms)) *
                            (pair.client == last_.client ? 2 : 1) *
                            (2 + 1.0 * alike / pair.left.calls);
      total += weight;
      if (random_.fraction() * total < weight) chosen = &pair;
    }
    return chosen;
  }

  void add_call(Pair& pair, Microseconds now, std::uint32_t parent) {
    const std::uint32_t made = pair.whole.calls - pair.left.calls;
    Call call{.time = std::chrono::round<std::chrono::nanoseconds>(now),
              .client = pair.client,
              .server = pair.server,
              .thread = parent == none ? choose_thread(pair.client) : 0,
              .object = pair.first_object + made * pair.whole.objects / pair.whole.calls,
              .parent = parent,
              .oneway = random_.below(pair.left.calls) < pair.left.oneway};
    call.size = (call.oneway ? oneway_sizes_ : call_sizes_).deal_size(random_);
    if (!call.oneway) {
      call.reply_size = (&pair == pairs_.data() ? large_replies_ : replies_).deal_size(random_);
      call.answered = true;
    }
    --pair.left.calls;
    pair.left.oneway -= call.oneway ? 1 : 0;
    pair.last = now;
    calls_.push_back(call);
  }

  std::uint32_t choose_thread(std::uint32_t client) {
    if (client == last_.client && random_.fraction() < 0.8) return last_.thread;
    return client < std::size(thread_counts) ? random_.below(thread_counts[client]) : 0;
  }

  Random random_;
  std::vector<Pair> pairs_;
  std::vector<std::uint32_t> objects_;  // How many each process has.
  std::vector<Call> calls_;
  Call last_{};  // That was not nested.

  // clang-format off
  // Bytes. All replies of more than 8 KiB go to the busiest pair.
  Deck call_sizes_{434, {{0, 4}, {10, 4}, {13, 64}, {25, 80}, {50, 156}, {75, 300}, {90, 632},
                         {95, 808}, {98, 2420}, {100, 6352}}};
  Deck oneway_sizes_{498, {{0, 16}, {5, 72}, {50, 104}, {75, 364}, {88, 828}, {92, 3324},
                           {95, 4168}, {100, 7120}}};
  Deck large_replies_{141, {{0, 4}, {25, 4}, {60, 8}, {70, 112}, {75, 680}, {80, 20088},
                            {82.9, 20088}, {83, 67028}, {100, 67364}}};
  Deck replies_{293, {{0, 0}, {10, 0}, {25, 4}, {50, 8}, {75, 72}, {90, 584}, {95, 2008},
                      {98, 4444}, {100, 7196}}};
  // Microseconds until the next call of any pair that is not nested.
  Deck pause_after_call_{386, {{0, 7}, {10, 102}, {25, 213}, {50, 509}, {75, 1268}, {90, 3336},
                               {95, 8804}, {98, 28286}, {99, 52898}, {100, 200830}}};
  Deck pause_after_oneway_{411, {{0, 3}, {10, 11}, {25, 23}, {50, 89}, {75, 358}, {90, 1438},
                                 {95, 2592}, {98, 11483}, {99, 22830}, {100, 214185}}};
  // clang-format on
};

}  // namespace

Traffic phone_traffic(std::uint64_t seed) { return Generator(seed).generate(); }

}  // namespace trihop::bench::replay
