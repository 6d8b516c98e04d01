#include "lifecycle/codes.hpp"

#include <gtest/gtest.h>

#include "lifecycle/protocol.hpp"

namespace trihop::test {
namespace {

using lifecycle::IAppThread;
using lifecycle::IConnection;
using lifecycle::IManager;

template <class Interface, class Result, class... Parameters>
Interface owner_of(Result (Interface::*)(Parameters...));

template <auto... Members>
std::vector<std::string_view> names_of() {
  const auto name = []<auto Member> {
    using Methods = typename detail::WireOf<decltype(owner_of(Member))>::Methods;
    const auto* entry = lifecycle::code::find(detail::route<Member>(Methods{}).code);
    return entry != nullptr ? entry->name : "unknown";
  };
  return { name.template operator()<Members>()... };
}

TEST(Codes, TheTracersTableAgreesWithTheInterfaces) {
  std::vector<std::string_view> table(lifecycle::code::names.size());
  std::ranges::transform(lifecycle::code::names, table.begin(), &lifecycle::code::Name::name);
  EXPECT_EQ((names_of<&IManager::start_service, &IManager::stop_service, &IManager::bind_service,
                      &IManager::unbind_service, &IManager::attach_application,
                      &IManager::service_done_executing, &IManager::publish_service,
                      &IManager::unbind_finished, &IManager::stop_service_token,
                      &IManager::service_failed, &IManager::dump, &IManager::force_stop_package,
                      &IAppThread::bind_application, &IAppThread::schedule_create_service,
                      &IAppThread::schedule_service_args, &IAppThread::schedule_bind_service,
                      &IAppThread::schedule_unbind_service, &IAppThread::schedule_stop_service,
                      &IConnection::connected>()),
            table);
}

}  // namespace
}  // namespace trihop::test
