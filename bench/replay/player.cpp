#include "bench/replay/player.hpp"

#include <fcntl.h>
#include <sys/prctl.h>

#include <algorithm>
#include <thread>

#include "bench/harness/payload.hpp"
#include "bench/harness/sampler.hpp"
#include "bench/replay/codes.hpp"
#include "bench/replay/registry.hpp"

namespace trihop::bench::replay {
namespace {

/// The kernel keeps 15 bytes, and it is the end of a path or a package's name that tells most.
void take_name(const std::string& name) {
  constexpr std::size_t room = 15;
  const std::string file = name.substr(name.rfind('/') + 1);
  const std::string tail = file.substr(file.size() - std::min(file.size(), room));
  ::prctl(PR_SET_NAME, tail.empty() ? "replay" : tail.c_str());
}

class Player {
 public:
  Player(const Script& script, std::uint32_t process, const Direction& direction,
         const Stage& stage)
      : script_(script),
        direction_(direction),
        stage_(stage),
        process_(process),
        role_(script.roles[process]),
        contacts_(role_.pairs.size()) {}

  [[noreturn]] void run() {
    guarded([&] {
      stage_.prefault();
      stage_.await(Step::enrol);
      enrol();
      for (const auto& calls : role_.threads) {
        std::thread([this, &calls] { guarded([&] { run_thread(calls); }); }).detach();
      }
      stage_.arrive();

      stage_.await(Step::meet);
      if (direction_.options) meet();
      stage_.arrive();
      keep_account();
    });
    sleep_until_killed();
  }

 private:
  class Stub final : public LocalObject {
   public:
    explicit Stub(Player& player) : player_(player) {}

   private:
    void on_call(Code code, Reader& request, Parcel& reply) override {
      player_.guarded([&] { player_.handle(code, request, reply); });
    }
    Player& player_;
  };

  /// This process's references to the objects of one server.
  struct Contact {
    std::atomic<bool> made = false;
    std::mutex mutex;
    std::vector<Ref> objects;
  };

  /// The error of a one-way handler would be dropped, and that of a thread would abort.
  template <class Action>
  void guarded(Action action) {
    try {
      action();
    } catch (const std::exception& error) {
      stage_.fail(error);
    }
  }

  void enrol() {
    if (!direction_.options) {
      own_object_ = std::make_shared<Stub>(*this);
      return;
    }
    registry_ = runtime_.emplace(*direction_.options).context_object();
    std::vector<Ref> objects(role_.objects);
    for (Ref& object : objects) object = std::make_shared<Stub>(*this);
    if (!objects.empty()) Registry::enrol(*registry_, process_, objects);
  }

  const std::vector<Ref>& objects_of(std::uint32_t pair) {
    Contact& contact = contacts_[script_.pairs[pair].place];
    // Pairs with the release below, after which `objects` never changes.
    if (!contact.made.load(std::memory_order_acquire)) {
      const std::scoped_lock lock(contact.mutex);
      if (contact.objects.empty()) contact.objects = Registry::look_up(*registry_, pair);
      contact.made.store(true, std::memory_order_release);
    }
    return contact.objects;
  }

  static void greet(Object& object, int times) {
    const Parcel request;
    Parcel reply;
    while (times-- > 0) object.call(codes::greeting, request, reply);
  }

  void meet() {
    // No traced pair has the registry in it, so what it costs to meet that must not be measured.
    if (direction_.first_contact && !role_.pairs.empty()) greet(*registry_, greetings);
    if (direction_.first_contact) return;
    Parcel counted;  // Its one word asks the handler to arrive.
    counted.write(0);
    for (const std::uint32_t index : role_.pairs) {
      const Script::Pair& pair = script_.pairs[index];
      const std::vector<Ref>& objects = objects_of(index);
      if (pair.synchronous) greet(*objects.front(), greetings);
      // One-way calls keep their order for each object, so each may get a queue of its own.
      for (std::size_t place = 0; place < objects.size(); ++place) {
        if (!pair.gets_oneway[place]) continue;
        stage_.expect(greetings);
        for (int sent = 0; sent < greetings; ++sent) objects[place]->post(codes::greeting, counted);
      }
    }
  }

  /// Reads the cost of this process around the timed passes.
  void keep_account() {
    stage_.await(Step::rest);
    Cost start = Cost::so_far();
    stage_.arrive();

    // A later reading leaves out the waking of the threads, if it comes before any call is due.
    const os::Instant origin = stage_.await(Step::play);
    sleep_until(origin - (origin - os::Clock::now()) / 4);
    if (const Cost later = Cost::so_far(); !os::passed(origin)) start = later;

    stage_.await(Step::report);
    stage_.costs.items()[process_] = Cost::so_far() - start;
    stage_.arrive();
  }

  [[noreturn]] void run_thread(const std::vector<std::uint32_t>& calls) {
    ::prctl(PR_SET_TIMERSLACK, 1);
    Parcel request;
    Parcel reply;
    for (const std::uint32_t call : calls) {  // The parcels get their memory now, and keep it.
      request.clear();
      std::ranges::fill(request.append(script_.cues[call].size), std::byte{});
      std::ranges::fill(reply.append(script_.cues[call].reply_size), std::byte{});
      reply.clear();
    }

    stage_.await(Step::meet);
    // What a transport keeps for each thread belongs to no pair.
    if (direction_.options && direction_.first_contact) greet(*registry_, 1);
    stage_.arrive();

    if (!direction_.first_contact) {
      const os::Instant origin = stage_.await(Step::rehearse);
      for (const std::uint32_t call : calls) {
        wait_until(origin + script_.cues[call].rehearsal_time);
        make(0, call, request, reply);
      }
      stage_.arrive();
    }

    os::Instant origin = stage_.await(Step::play);
    for (std::uint32_t pass = 1; pass <= direction_.passes; ++pass, origin += direction_.period) {
      for (const std::uint32_t call : calls) {
        wait_until(origin + script_.traffic.calls[call].time);
        make(pass, call, request, reply);
      }
    }
    stage_.arrive();
    sleep_until_killed();  // The end of a thread would be charged to the transport.
  }

  static void wait_until(os::Instant due) {
    if (!os::passed(due)) sleep_until(due);
  }

  void make(std::uint32_t pass, std::uint32_t call, Parcel& request, Parcel& reply) {
    const Script::Cue& cue = script_.cues[call];
    const auto number = static_cast<std::uint32_t>(pass * script_.cues.size() + call);
    Code code = codes::first_empty + number;
    request.clear();
    if (cue.size != 0) {
      code = pass == 0 ? codes::rehearsed : codes::timed;
      request.write(number);
      payload::fill(request.append(cue.size - sizeof number), number);
    }

    Stamp& stamp = stage_.stamps.items()[number];
    const os::Instant sent = os::Clock::now();
    Object& target = own_object_ ? *own_object_ : *objects_of(cue.pair)[cue.reference];
    if (script_.traffic.calls[call].oneway) {
      target.post(code, request);
    } else {
      target.call(code, request, reply);
      stamp.done = os::Clock::now();
      payload::check(reply.bytes(), cue.reply_size, ~std::uint64_t{number});
      reply.clear();
    }
    stamp.sent = sent;
  }

  void handle(Code code, Reader& request, Parcel& reply) {
    if (code == codes::greeting) {
      if (request.remaining() != 0) stage_.arrive();
      return;
    }
    const bool empty = code >= codes::first_empty;
    const std::uint32_t number = empty ? code - codes::first_empty : request.read<std::uint32_t>();
    const auto pass = static_cast<std::uint32_t>(number / script_.cues.size());
    const auto index = static_cast<std::uint32_t>(number % script_.cues.size());
    const Call& call = script_.traffic.calls[index];
    const Script::Cue& cue = script_.cues[index];
    if (pass > direction_.passes || (direction_.options && call.server != process_)) {
      throw Error(Status::failed, "message " + std::to_string(number) + " went astray");
    }
    if (call.oneway) stage_.stamps.items()[number].done = os::Clock::now();
    payload::check(request.read_bytes(request.remaining()), cue.size - (empty ? 0 : sizeof number),
                   number);
    if (call.oneway) return stage_.arrive();

    for (auto child = cue.first_child; child != none; child = script_.cues[child].next_sibling) {
      Parcel inner_request;
      Parcel inner_reply;
      make(pass, child, inner_request, inner_reply);
    }
    payload::fill(reply.append(cue.reply_size), ~std::uint64_t{number});
  }

  const Script& script_;
  const Direction& direction_;
  const Stage& stage_;
  std::uint32_t process_;
  const Script::Role& role_;
  std::optional<Runtime> runtime_;
  Ref registry_;
  Ref own_object_;                 // The target of all calls in the floor.
  std::vector<Contact> contacts_;  // For each of the role's pairs.
};

}  // namespace

void make_room_for_descriptors() {
  constexpr int room = 1024;
  const Fd any = memory_file();
  const Fd last(::fcntl(any.get(), F_DUPFD_CLOEXEC, room - 1));
}

void stand_in(const Script& script, std::uint32_t process, const Direction& direction,
              const Stage& stage) {
  take_name(script.traffic.processes[process].name);
  make_room_for_descriptors();
  Player(script, process, direction, stage).run();
}

}  // namespace trihop::bench::replay
