#include "lifecycle/app/app.hpp"

#include <unistd.h>

#include <cstdio>
#include <utility>

#include "lifecycle/app/client.hpp"
#include "lifecycle/printable.hpp"

namespace trihop::lifecycle {
namespace {

bool answers(Object& object) {
  try {
    object.ping();
    return true;
  } catch (const Error&) {
    return false;
  }
}

}  // namespace

class HostedContext final : public Client, public ServiceContext {
 public:
  HostedContext(const Remote<IManager>& manager, const std::shared_ptr<Looper>& looper,
                const Observer& observe, Ref token, Application& application)
      : Client(manager, looper, observe), token_(std::move(token)), application_(application) {}

  void stop_self() override { stop_self(IManager::any_start); }
  bool stop_self(std::int32_t id) override {
    return manager().call<&IManager::stop_service_token>(token_, id);
  }
  Application& application() override { return application_; }

 private:
  Ref token_;
  Application& application_;
};

/// A pool thread receives each of the manager's requests and posts it; all else is the main one's.
class App final : public IAppThread {
 public:
  App(const Remote<IManager>& manager, ClassLoader& loader, const Observer& observe)
      : manager_(manager),
        loader_(loader),
        observe_(observe),
        context_(manager, looper_, observe) {}

  [[noreturn]] void loop() {
    for (;;) looper_->run_one();
  }
  [[nodiscard]] const std::string& process() const { return process_; }

 private:
  struct Hosted {
    std::string name;
    std::unique_ptr<HostedContext> context;
    std::unique_ptr<Service> service;
  };

  void bind_application(const std::string& process, const ClassInfo& application) override {
    looper_->post([this, process = process, info = application]() mutable {
      process_ = std::move(process);
      application_info_ = std::move(info);
    });
  }

  void schedule_create_service(const Ref& token, const ClassInfo& service) override {
    observe_(Step::create_received, service.name);
    looper_->post([this, token, info = service] { create(token, info); });
  }

  void schedule_service_args(const Ref& token, const std::optional<Intent>& intent,
                             std::int32_t flags, std::int32_t start_id) override {
    post_to(token, Step::on_start_command,
            [=, this, intent = intent](const Ref& own, Service& service) {
              const StartMode mode =
                  service.on_start_command({.intent = intent ? &*intent : nullptr,
                                            .id = start_id,
                                            .redelivery = (flags & start_flag_redelivery) != 0,
                                            .retry = (flags & start_flag_retry) != 0});
              done(own, Callback::start, start_id, mode);
            });
  }

  void schedule_bind_service(const Ref& token, std::int32_t binding, const Intent& intent,
                             bool rebind) override {
    post_to(token, rebind ? Step::on_rebind : Step::on_bind,
            [=, this, intent = intent](const Ref& own, Service& service) {
              if (rebind) {
                service.on_rebind(intent);
                done(own, Callback::rebind);
              } else {
                manager_.call<&IManager::publish_service>(own, binding, service.on_bind(intent));
              }
            });
  }

  void schedule_unbind_service(const Ref& token, std::int32_t binding,
                               const Intent& intent) override {
    post_to(token, Step::on_unbind, [=, this, intent = intent](const Ref& own, Service& service) {
      manager_.call<&IManager::unbind_finished>(own, binding, service.on_unbind(intent));
    });
  }

  void schedule_stop_service(const Ref& token) override {
    post_to(token, Step::on_destroy, [this](const Ref& own, Service& service) {
      service.on_destroy();
      services_.erase(own);
      done(own, Callback::destroy);
    });
  }

  template <class Action>
  void post_to(Ref token, Step step, Action action) {
    looper_->post([this, token = std::move(token), step, action = std::move(action)] {
      const auto hosted = services_.find(token);
      if (hosted == services_.end()) return;  // Its class did not load.
      observe_(step, hosted->second.name);
      action(token, *hosted->second.service);
    });
  }

  void create(const Ref& token, const ClassInfo& info) {
    auto make_service = make_stand_in;
    const ProvidedClass* application = nullptr;
    try {
      if (!info.library.empty()) make_service = loader_.service(info).make_service;
      if (!application_ && !application_info_.name.empty() && !application_info_.library.empty()) {
        application = loader_.application(application_info_);
      }
    } catch (const Error& error) {
      return manager_.call<&IManager::service_failed>(token, error.what());
    }
    if (!application_) create_application(application);
    if (info.library.empty()) observe_(Step::stand_in_made, info.name);

    Hosted hosted{
        info.name,
        std::make_unique<HostedContext>(manager_, looper_, observe_, token, *application_),
        make_service()};
    hosted.service->context_ = hosted.context.get();
    observe_(Step::on_create, info.name);
    hosted.service->on_create();
    services_.emplace(token, std::move(hosted));
    done(token, Callback::create);
  }

  void create_application(const ProvidedClass* provided) {
    if (provided == nullptr && !application_info_.name.empty()) {
      observe_(Step::stand_in_made, application_info_.name);
    }
    application_ = provided ? provided->make_application() : std::make_unique<Application>();
    observe_(Step::application_on_create, process_);
    application_->on_create(context_);
  }

  void done(const Ref& token, Callback callback, std::int32_t start_id = 0,
            StartMode mode = StartMode::sticky) {
    manager_.call<&IManager::service_done_executing>(token, callback, start_id,
                                                     std::to_underlying(mode));
  }

  Remote<IManager> manager_;
  ClassLoader& loader_;
  const Observer& observe_;
  std::shared_ptr<Looper> looper_ = std::make_shared<Looper>();
  Client context_;
  std::string process_;
  ClassInfo application_info_;
  std::unique_ptr<Application> application_;
  std::map<Ref, Hosted> services_;
};

AppThread::AppThread(Runtime& runtime, ClassLoader& loader, const Observer& observe)
    : observe_(observe),
      manager_(runtime.context_object()),
      // This starts the serving thread, which would otherwise pass for part of the attach.
      with_manager_(manager_.object()->on_death([] { ::_exit(0); })),
      app_(std::make_shared<App>(manager_, loader, observe)),
      object_(serve<IAppThread>(app_)) {}

void AppThread::run(std::int64_t start_seq) {
  observe_(Step::attach_sent, {});
  manager_.call<&IManager::attach_application>(object_, start_seq);
  try {
    app_->loop();
  } catch (const std::exception& error) {
    // Without a manager the whole system is ending, which is no fault of this app's.
    if (answers(*manager_.object())) {
      std::fprintf(stderr, "trihop: %s crashed: %s\n", printable(app_->process()).c_str(),
                   error.what());
    }
    // No destructor runs: the runtime's would wait for handlers, which may wait for this thread.
    std::fflush(nullptr);
    ::_exit(1);
  }
}

}  // namespace trihop::lifecycle
