// `exit` from the program's code on a serving thread destroys a static runtime on that very thread.
#include <cstdlib>

#include "tests/support/scenario.hpp"

namespace trihop::test {
namespace {

/// A process whose runtime is a static, and which expects to end through `exit(0)`.
class Quitter {
 public:
  /// `prepare` runs first; then the main thread waits, or with no pool serves.
  Quitter(World& world, const std::function<void(Runtime&)>& prepare, unsigned max_threads = 15)
      : ready_(world.counter()), destroyed_(world.counter()) {
    peer_ = &world.run([&] {
      static const Ref older_than_the_runtime = object(echo, &destroyed_);
      world.options.max_threads = max_threads;
      static Runtime runtime(world.options);
      prepare(runtime);
      ready_.add();
      while (max_threads == 0) {
        runtime.serve_pending();
        std::this_thread::sleep_for(1ms);
      }
      Counter().await_forever();
    });
    ready_.await();
  }

  void expect_clean_exit() {
    peer_->finish();
    EXPECT_EQ(destroyed_.get(), 1U) << "exit did not get past the runtime";
  }

 private:
  Counter& ready_;
  Counter& destroyed_;
  Peer* peer_;
};

[[noreturn]] void quit() { std::exit(0); }  // NOLINT(concurrency-mt-unsafe): the subject.

std::function<void(Runtime&)> serving(Handler handler) {
  return [handler = std::move(handler)](Runtime& runtime) {
    await([&] {
      return status_of([&] { runtime.set_context_object(object(handler)); }) == Status::ok;
    });
  };
}

SCENARIO(Exit, FromAHandlerEndsTheProcessAndTheCall) {
  Quitter server(world, serving([](Code, Reader&, Parcel&) { quit(); }));
  EXPECT_STATUS(ask(world.context(), 1), dead_object);
  server.expect_clean_exit();
}

SCENARIO(Exit, FromAOneWayHandlerInAPollLoop) {
  Quitter server(world, serving([](Code, Reader&, Parcel&) { quit(); }), 0);
  world.context()->post(1, Parcel());
  server.expect_clean_exit();
}

SCENARIO(Exit, FromADeathNotice) {
  Peer& server = world.serve();
  Quitter client(world, [](Runtime& runtime) {
    static const DeathLink link = runtime.context_object()->on_death(quit);
  });
  server.kill();
  client.expect_clean_exit();
}

SCENARIO(Exit, FromADestructor) {
  struct Last final : LocalObject {
    ~Last() override { quit(); }
    void on_call(Code /*code*/, Reader& /*request*/, Parcel& /*reply*/) override {}
  };
  Quitter server(world, serving([](Code, Reader&, Parcel& reply) {
                   reply.write_object(std::make_shared<Last>());
                 }));
  EXPECT_TRUE(ask<Ref>(world.context(), 1));
  server.expect_clean_exit();
}

SCENARIO(Exit, FromACallBackIntoAWaitingHandler) {
  Quitter server(world, serving([](Code code, Reader& request, Parcel&) {
                   if (code == 2) quit();
                   Parcel reply;
                   request.read_object()->call(1, Parcel(), reply);
                 }));
  const Ref target = world.context();
  const Ref back = object([&](Code, Reader&, Parcel&) { ask(target, 2); });
  EXPECT_STATUS(ask(target, 1, back), dead_object);
  server.expect_clean_exit();
}

SCENARIO(Exit, DoesNotWaitForAHandlerThatWaitsForIt, side_by_side) {
  Counter& stuck = world.counter();
  Quitter server(world, serving([&](Code code, Reader&, Parcel&) {
                   if (code == 2) quit();
                   stuck.add();
                   stuck.await_forever(2);
                 }));
  world.context()->post(1, Parcel());
  stuck.await();
  EXPECT_STATUS(ask(world.context(), 2), dead_object);
  server.expect_clean_exit();
}

}  // namespace
}  // namespace trihop::test
