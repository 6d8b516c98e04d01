#include "tests/support/arena.hpp"

#include "tests/support/scenario.hpp"
#include "tests/support/traffic.hpp"

namespace trihop::test {
namespace {

enum : Code { call_me = 1, introduce, meet };
constexpr unsigned server_threads = 3;

}  // namespace

struct Arena::Books {
  std::atomic<int> alive;          // The servers' objects.
  std::atomic<int> victims_alive;  // Nobody reads this: those objects die with their process.
  std::atomic<std::chrono::nanoseconds> quickest_start{10ms};
  Counter watched;
  Counter mourned;
};

Arena::Arena(World& world) : world_(world), books_(world.shared<Books>()) {
  const Peer& first = world.serve(survivor(), server_threads);
  Peer& second = world.serve(survivor(), server_threads);
  Peer& opener = world.run([&] {
    const Ref other = second.object();
    ask(world.context(), meet, other);
    warm_up(world.context(), server_threads);
    warm_up(other, server_threads);
  });
  opener.finish();
  linger();
  servers_ = {first.pid(), second.pid()};
  at_start_ = {Usage::of(first.pid()), Usage::of(second.pid())};
  // A runtime makes these once, on demand: a timer, and a way to wake each thread.
  for (Usage& usage : at_start_) usage.descriptors += 1 + server_threads;
}

Handler Arena::survivor() {
  return [this, take = Traffic::handler(books_.alive)](Code code, Reader& request, Parcel& reply) {
    if (code == call_me) {
      const Ref victim = request.read_object();
      return call_until_dead(victim, request.read<std::uint32_t>());
    }
    if (code != introduce && code != meet) return take(code, request, reply);
    const std::scoped_lock lock(mutex_);
    if (code == introduce) return reply.write_object(second_);
    second_ = request.read_object();
    second_->ping();
  };
}

void Arena::call_until_dead(const Ref& victim, std::uint32_t seed) {
  const auto notices = std::make_shared<Counter>();
  books_.watched.add();
  DeathLink link;
  if (status_of([&] { link = victim->on_death([notices] { notices->add(); }); }) == Status::ok) {
    EXPECT_STATUS(for (Traffic traffic(victim, seed, books_.alive);;) traffic.step(), dead_object);
    notices->await();
  }
  EXPECT_STATUS(victim->ping(), dead_object);
  books_.mourned.add();
}

void Arena::be_a_victim(std::uint32_t seed) {
  std::mt19937 random(seed);
  const bool calls = random() % 3 != 0;
  const bool is_called = !calls || random() % 2 == 0;
  const bool meets_the_second = random() % 8 == 0;
  const std::uint32_t last_call = random() % 10;
  // The time that a start takes is the yardstick, so the moments suit fast and slow machines.
  const auto delay = books_.quickest_start.load() * static_cast<int>(random() % 1000) / 1000;
  Counter steps;
  const auto step = [&] {
    if (steps.add() == last_call) die_in(delay / 2);
  };

  const Deadline start = Deadline::clock::now();
  if (last_call == 0) die_in(delay * 2);
  world_.options.max_threads = 2;
  Ref target = world_.context();
  if (meets_the_second) target = ask<Ref>(target, introduce);
  if (is_called) {
    const Ref ours = object(Traffic::handler(books_.victims_alive, step));
    target->post(call_me, parcel(ours, seed), within(patience()));
  }
  if (!calls) Counter().await_forever();
  Traffic traffic(target, ~seed, books_.victims_alive);
  books_.quickest_start = std::min(books_.quickest_start.load(), Deadline::clock::now() - start);
  for (;; step()) traffic.step();
}

void Arena::kill_one(std::uint32_t seed) {
  world_.run([&] { be_a_victim(seed); }).await_kill();
  books_.mourned.await(books_.watched.get());
  if (world_.failed()) {
    throw std::runtime_error("a failure at or just before TRIHOP_TEST_SEED=" +
                             std::to_string(seed));
  }
}

void Arena::expect_nothing_left() const {
  await([&] { return books_.mourned.get() == books_.watched.get(); });
  await([&] { return books_.alive == 0; });
  for (std::size_t index = 0; index < servers_.size(); ++index) {
    at_start_.at(index).await_return(servers_.at(index));
  }
}

std::uint32_t Arena::mourned() const { return books_.mourned.get(); }

}  // namespace trihop::test
