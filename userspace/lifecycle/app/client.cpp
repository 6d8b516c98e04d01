#include "lifecycle/app/client.hpp"

#include <utility>

namespace trihop::lifecycle {
namespace {

[[noreturn]] void fail_unmatched(const Intent& intent) {
  throw Error(Status::not_found, "no enabled service matches " + subject_of(intent));
}

}  // namespace

/// Takes the manager's news of a connection to the looper.
class Client::Receiver final : public IConnection, public std::enable_shared_from_this<Receiver> {
 public:
  Receiver(const Client& client, const std::shared_ptr<ServiceConnection>& connection)
      : looper_(client.looper_), observe_(client.observe_), connection_(connection) {}

  void connected(const std::string& component, State state, const Ref& service,
                 const std::string& why) override {
    looper_->post([weak = weak_from_this(), component, state, service, why] {
      if (const auto self = weak.lock()) self->deliver(component, state, service, why);
    });
  }

  void mute() { muted_ = true; }

 private:
  void deliver(const std::string& component, State state, const Ref& service,
               const std::string& why) {
    const auto connection = connection_.lock();
    if (muted_ || !connection) return;
    if (state == State::connected) {
      observe_(Step::on_service_connected, component);
      connection->on_service_connected(component, service);
    } else if (state == State::disconnected) {
      observe_(Step::on_service_disconnected, component);
      connection->on_service_disconnected(component);
    } else {
      connection->on_binding_died(component, why);
    }
  }

  std::shared_ptr<Looper> looper_;
  Observer observe_;
  std::weak_ptr<ServiceConnection> connection_;
  std::atomic<bool> muted_ = false;
};

Client::Client(Remote<IManager> manager, std::shared_ptr<Looper> looper, Observer observe)
    : manager_(std::move(manager)), looper_(std::move(looper)), observe_(std::move(observe)) {}

Client::~Client() {
  for (const auto& [key, registration] : registrations_) {
    registration.receiver->mute();
    try {
      manager_.call<&IManager::unbind_service>(registration.object);
    } catch (const Error&) {  // NOLINT(bugprone-empty-catch): a dead manager has no bindings.
    }
  }
}

std::string Client::start_service(const Intent& intent) {
  observe_(Step::start_sent, subject_of(intent));
  auto component = manager_.call<&IManager::start_service>(intent);
  if (!component) fail_unmatched(intent);
  return std::move(*component);
}

bool Client::stop_service(const Intent& intent) {
  observe_(Step::stop_sent, subject_of(intent));
  const IManager::Stopped result = manager_.call<&IManager::stop_service>(intent);
  if (result == IManager::Stopped::no_such_service) fail_unmatched(intent);
  return result == IManager::Stopped::yes;
}

std::string Client::bind_service(const Intent& intent,
                                 std::shared_ptr<ServiceConnection> connection, Bind mode) {
  if (!connection) throw Error(Status::bad_value, "bind_service needs a connection");
  // Held across the call, so that an unbind on another thread cannot overtake it. The manager
  // makes no calls back that wait.
  const std::scoped_lock lock(mutex_);
  const auto known = registrations_.find(connection.get());
  Registration registration = known != registrations_.end() ? known->second : Registration{};
  if (!registration.object) {
    registration.connection = connection;
    registration.receiver = std::make_shared<Receiver>(*this, connection);
    registration.object = serve<IConnection>(registration.receiver);
  }
  observe_(Step::bind_sent, subject_of(intent));
  auto component =
      manager_.call<&IManager::bind_service>(intent, registration.object, std::to_underlying(mode));
  if (!component) fail_unmatched(intent);
  registrations_.emplace(connection.get(), std::move(registration));
  return std::move(*component);
}

bool Client::unbind_service(const std::shared_ptr<ServiceConnection>& connection) {
  std::unique_lock lock(mutex_);
  const auto entry = registrations_.extract(connection.get());
  lock.unlock();
  if (!entry) return false;
  entry.mapped().receiver->mute();
  observe_(Step::unbind_sent, {});
  return manager_.call<&IManager::unbind_service>(entry.mapped().object);
}

void Client::post(std::function<void()> task) {
  looper_->post([alive = std::weak_ptr(alive_), task] {
    if (!alive.expired()) task();
  });
}

}  // namespace trihop::lifecycle
