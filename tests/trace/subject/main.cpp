// A program to be traced.
//   trace-subject TRANSPORT play [hog] [deadline]   every scene of script.hpp. With [eager], even a
//                                                   pair's first calls take a lane.
//   trace-subject TRANSPORT flood N [gated]         N calls back to back; prints their mean time.
//                                                   Gated, it first waits for a line of input.
//   trace-subject TRANSPORT crowd N                 N calls from each of several threads at once
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <cstdio>
#include <thread>

#include "os/process.hpp"
#include "os/syscall.hpp"
#include "tests/trace/subject/script.hpp"
#include "trihop/runtime.hpp"

namespace trihop {
namespace {

using namespace std::chrono_literals;

enum Role : std::uint8_t { pooled, single, doomed };

// Shared memory, so that keeping in step adds no calls to the trace.
struct Stage {
  std::atomic<int> open, enrolled, notices, blocked, queued, caller_may_call, caller_dead, gave_up;
};

void await(const std::atomic<int>& value, int least) {
  while (value < least) std::this_thread::sleep_for(1ms);
}

void call(const Ref& object, Code code, Deadline deadline = no_deadline) {
  Parcel request;
  Parcel reply;
  std::ranges::fill(request.append(script::request_size), std::byte{1});
  object->call(code, request, reply, deadline);
}

void call_in_vain(const Ref& object, Code code, Deadline deadline = no_deadline) {
  try {
    call(object, code, deadline);
  } catch (const Error&) {
    return;
  }
  throw Error(Status::failed, "call " + std::to_string(code) + " should have failed");
}

void set_scheduling(pid_t thread, int cpu, int priority) {
  cpu_set_t cpus;
  CPU_ZERO(&cpus);
  CPU_SET(cpu, &cpus);
  os::check(sched_setaffinity(thread, sizeof cpus, &cpus), "pin a thread");
  const sched_param parameters{.sched_priority = priority};
  os::check(sched_setscheduler(thread, priority > 0 ? SCHED_FIFO : SCHED_OTHER, &parameters),
            "set a priority");
}

class Actor : public LocalObject {
 public:
  explicit Actor(Stage& stage) : stage_(stage) {}
  Ref director;
  std::array<Ref, script::servers> servers;

 private:
  void on_call(Code code, Reader& request, Parcel& reply) override {
    switch (code) {
      case script::enroll: {
        const auto role = request.read<std::int32_t>();
        servers.at(role) = request.read_object();
        break;
      }
      case script::notify:
        ++stage_.notices;
        break;
      case script::block:
        await(stage_.queued, ++stage_.blocked);
        [[fallthrough]];
      case script::slow:
        std::this_thread::sleep_for(script::delay);
        break;
      case script::outer:
        trihop::call(director, script::inner);
        break;
      case script::refuse:
        throw Error(Status::permission_denied, "refused");
      case script::kill_server:
        raise(SIGKILL);
        break;
      case script::kill_caller:
        kill(calling_identity().pid, SIGKILL);
        await(stage_.caller_dead, 1);
        break;
      case script::miss_deadline:
        await(stage_.gave_up, 1);
        break;
      default:
        break;
    }
    std::ranges::fill(reply.append(script::reply_size), std::byte{2});
  }

  Stage& stage_;
};

class Troupe {
 public:
  Troupe(const std::string& transport, int servers, bool hog, bool eager = false)
      : options_{.transport = transport,
                 .context = transport == "binder"
                                ? ""
                                : "trace-" + std::to_string(getpid()) + "-" +
                                      std::to_string(os::Clock::now().time_since_epoch().count())} {
    options_.eager = eager;
    // All forks come before the first thread.
    for (int role = 0; role < servers; ++role) {
      processes_.push_back(os::Process::fork([&] { return serve(Role(role), hog); }));
    }
    if (servers > 1) doomed_caller_ = os::Process::fork([&] { return call_and_die(); });
    runtime_.emplace(options_);
    runtime_->set_context_object(director_);
    stage_.open = 1;
    await(stage_.enrolled, servers);
  }

  void flood(int calls) {
    const os::Instant start = os::Clock::now();
    for (int i = 0; i < calls; ++i) call(server(pooled), script::echo);
    std::printf("mean %lld\n", static_cast<long long>((os::Clock::now() - start).count() / calls));
  }

  // A thread that keeps waking up preempts the others at any point, in the tracer's programs too.
  void crowd(int calls) {
    const std::jthread heckler([](const std::stop_token& stop) {
      while (!stop.stop_requested()) std::this_thread::sleep_for(2ms);
    });
    std::array<std::jthread, script::crowd> callers;
    for (std::jthread& caller : callers) {
      caller = std::jthread([&] {
        for (int i = 0; i < calls; ++i) call(server(pooled), script::echo);
      });
    }
  }

  void play(bool hog, bool deadline) {
    for (int i = 0; i < script::echoes; ++i) call(server(pooled), script::echo);
    for (int i = 0; i < script::notices; ++i) server(pooled)->post(script::notify, Parcel());
    await(stage_.notices, script::notices);
    for (int round = 1; round <= script::repeats; ++round) {
      call(server(pooled), script::slow);
      exhaust_pool(round);
      if (hog) std::jthread([&] { call_under_hog(); }).join();
      call(server(pooled), script::outer);
      call_in_vain(server(pooled), script::refuse);
    }
    call_in_vain(server(doomed), script::kill_server);
    stage_.caller_may_call = 1;
    doomed_caller_.wait();
    stage_.caller_dead = 1;
    if (deadline) call_in_vain(server(pooled), script::miss_deadline, within(500ms));
    stage_.gave_up = 1;
    if (options_.transport != "binder") return;
    // The driver refuses this one before it becomes a transaction.
    call_in_vain(server(doomed), script::echo);
  }

 private:
  [[nodiscard]] const Ref& server(Role role) const { return director_->servers[role]; }

  int serve(Role role, bool hog) {
    prctl(PR_SET_NAME, std::array{"pooled", "single", "doomed"}[role]);
    if (hog && role == single) set_scheduling(0, 0, 0);
    await(stage_.open, 1);
    if (role == single) options_.max_threads = 1;
    Runtime runtime(options_);
    const auto actor = std::make_shared<Actor>(stage_);
    actor->director = runtime.context_object();
    Parcel request;
    request.write<std::int32_t>(role);
    request.write_object(actor);
    Parcel reply;
    actor->director->call(script::enroll, request, reply);
    ++stage_.enrolled;
    for (;;) pause();
  }

  int call_and_die() {
    await(stage_.caller_may_call, 1);
    Runtime runtime(options_);
    call(runtime.context_object(), script::kill_caller);
    return 1;
  }

  void exhaust_pool(int round) {
    const std::jthread blocker([&] { call(server(single), script::block); });
    await(stage_.blocked, round);
    stage_.queued = round;
    call(server(single), script::queued);
  }

  // All on one CPU: the caller outranks the hog, and the hog the server.
  void call_under_hog() {
    call(server(single), script::warm_up);  // So that setting up a lane is no part of it.
    set_scheduling(0, 0, 2);
    const std::jthread hog([] {
      set_scheduling(0, 0, 1);
      for (const Deadline end = within(script::delay); !os::passed(end);) continue;
    });
    call(server(single), script::hogged);
  }

  Options options_;
  Stage& stage_ =
      *new (mmap(nullptr, sizeof(Stage), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0))
          Stage();
  std::vector<os::Process> processes_;
  os::Process doomed_caller_;
  std::optional<Runtime> runtime_;
  std::shared_ptr<Actor> director_ = std::make_shared<Actor>(stage_);
};

}  // namespace
}  // namespace trihop

int main(int argc, char** argv) {
  const std::vector<std::string> words(argv + 1, argv + argc);
  const auto has = [&](const char* word) { return std::ranges::count(words, word) != 0; };
  if (has("play")) {
    trihop::Troupe(words.at(0), trihop::script::servers, has("hog"), has("eager"))
        .play(has("hog"), has("deadline"));
    return 0;
  }
  trihop::Troupe troupe(words.at(0), 1, false);
  if (has("gated")) {
    std::puts("ready");
    std::fflush(stdout);
    std::getchar();
  }
  const int calls = std::stoi(words.at(2));
  has("crowd") ? troupe.crowd(calls) : troupe.flood(calls);
}
