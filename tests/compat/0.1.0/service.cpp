// A service library that says each callback that it gets, and uses a second service.
#include <cstdio>
#include <trihop/service.hpp>

namespace {

void say(const std::string& text) { std::printf("frozen: %s\n", text.c_str()); }

struct Nothing : trihop::LocalObject {
  void on_call(trihop::Code /*code*/, trihop::Reader& /*request*/,
               trihop::Parcel& /*reply*/) override {}
};

struct App : trihop::Application {
  void on_create(trihop::Context& /*context*/) override { say("application"); }
  std::string name = "app";
};

struct Connection : trihop::ServiceConnection {
  void on_service_connected(const std::string& /*component*/,
                            const trihop::Ref& /*service*/) override {}
  void on_service_disconnected(const std::string& /*component*/) override {}
  void on_binding_died(const std::string& /*component*/, const std::string& /*why*/) override {}
};

class Talker : public trihop::Service {
  void on_create() override {
    say("create in " + dynamic_cast<App&>(context().application()).name);
    const trihop::Intent other{.service = "frozen.Other"};
    const auto connection = std::make_shared<Connection>();
    say("bound " + context().bind_service(other, connection, trihop::Bind::passive));
    if (context().unbind_service(connection) && !context().stop_service(other)) say("unbound");
  }

  trihop::StartMode on_start_command(const trihop::Start& start) override {
    if (!start.redelivery && !start.retry) {
      say("start " + std::to_string(start.id) + " " + start.intent->action + " " +
          start.intent->extras.at("key"));
    }
    return trihop::StartMode::not_sticky;
  }

  trihop::Ref on_bind(const trihop::Intent& intent) override {
    say("bind " + intent.service);
    return std::make_shared<Nothing>();
  }

  bool on_unbind(const trihop::Intent& /*intent*/) override {
    say("unbind");
    return false;
  }

  void on_rebind(const trihop::Intent& /*intent*/) override { say("rebind"); }
  void on_destroy() override { say("destroy"); }
};

struct Other : trihop::Service {
  trihop::StartMode on_start_command(const trihop::Start& start) override {
    context().post([this, id = start.id] { context().stop_self(id); });
    return trihop::StartMode::redeliver_intent;
  }
};

}  // namespace

TRIHOP_CLASSES(trihop::provide<App>("frozen.App"), trihop::provide<Talker>("frozen.Talker"),
               trihop::provide<Other>("frozen.Other"))
