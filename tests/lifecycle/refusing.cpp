#include "lifecycle/codes.hpp"
#include "os/file.hpp"
#include "tests/lifecycle/rig.hpp"

namespace trihop::test {
namespace {

using lifecycle::IAppThread;

SCENARIO(Refusing, OtherPackagesNeedExportAndPermission) {
  Rig rig(world);
  rig.start("Three", {{"start", "A"}});
  rig.start("Three", {{"bind", "A"}});
  rig.start("Three", {{"stop", "A"}});
  rig.start("Three", {{"start", "Guarded"}});
  rig.start("Three", {{"do", "dump"}});
  Lines expected{"Three create"};
  for (int id = 1; id <= 5; ++id) {
    expected.insert(expected.end(),
                    {"Three start " + std::to_string(id), "Three permission denied"});
  }
  rig.expect(expected);
  EXPECT_EQ(rig.dump().services.size(), 1);

  rig.start("Three", {{"start", "Open"}});
  rig.start("Two", {{"start", "Guarded"}});
  rig.expect({"Three start 6", "Open create", "Open start 1", "App create", "App task",
              "Two create", "Two start 1", "Guarded create", "Guarded start 1"});
}

SCENARIO(Refusing, AnIsolatedProcessMayNotBindOrStart) {
  Rig rig(world);
  rig.start("Iso", {{"bind", "Open"}});
  rig.start("Iso", {{"start", "Open"}});
  rig.expect({"Iso create", "Iso start 1", "Iso permission denied", "Iso start 2",
              "Iso permission denied"});
}

SCENARIO(Refusing, TheAttestedUidDecides, root) {
  Counter& ready = world.counter();
  const auto as = [&](uid_t uid, const Lines& allowed) -> Peer& {
    return world.run([&, uid, allowed] {
      ready.await();
      ASSERT_EQ(::setresuid(uid, uid, uid), 0);
      lifecycle::Client client(Remote<IManager>(world.context()), nullptr);
      for (const std::string name : {"A", "Open", "Guarded"}) {
        EXPECT_EQ(status_of([&] { client.stop_service(to(name)); }),
                  std::ranges::count(allowed, name) ? Status::ok : Status::permission_denied)
            << uid << ' ' << name;
      }
      EXPECT_STATUS(client.manager().call<&IManager::force_stop_package>("t.one"),
                    permission_denied);
    });
  };
  const std::array peers{&as(10000, {"A", "Open", "Guarded"}), &as(10001, {"Open", "Guarded"}),
                         &as(4321, {"Open"}), &as(99500, {})};
  Rig rig(world);
  ready.add();
  for (Peer* peer : peers) peer->finish();

  for (const auto& [name, uid] : {std::pair{"A", "10000"},
                                  {"Apart", "10000"},
                                  {"Three", "10002"},
                                  {"Iso", "99000"},
                                  {"Iso2", "99001"}}) {
    rig.start(name);
    rig.drain();
    const std::string status = os::read_file("/proc/" + std::to_string(rig.pid(name)) + "/status");
    const std::string ids = std::string("id:\t") + uid + '\t' + uid + '\t' + uid;
    EXPECT_TRUE(status.contains('U' + ids) && status.contains('G' + ids)) << status;
  }
}

/// Takes the place of the app's runtime, and publishes its token for a client to misuse.
[[noreturn]] void leak_the_token(const Options& options, Counter& go, Counter& checked) {
  go.await_forever();
  Runtime runtime(options);
  const Remote<IManager> manager(runtime.context_object());
  const Remote<IAppThread> thread(object([&](Code code, Reader& request, Parcel&) {
    if (code != lifecycle::code::schedule_bind_service) return;
    request.expect_interface("trihop.IApplicationThread");
    const Ref token = request.read_object();
    const auto binding = request.read<std::int32_t>();
    manager.call<&IManager::publish_service>(token, binding, token);
    if (status_of([&] { manager.call<&IManager::publish_service>(token, binding, token); }) ==
            Status::illegal_state &&
        status_of([&] {
          manager.call<&IManager::attach_application>(Remote<IAppThread>(object()), 1);
        }) == Status::permission_denied) {
      checked.add();
    }
  }));
  manager.call<&IManager::attach_application>(thread, 1);
  for (;;) ::pause();
}

SCENARIO(Refusing, StrangersCannotAttachOrAnswer) {
  Counter& go = world.counter();
  Counter& checked = world.counter();
  Rig rig(world, [&](Step step, auto) {
    if (step == Step::app_connects) leak_the_token(world.options, go, checked);
  });
  const Remote<IAppThread> impostor(object());
  EXPECT_STATUS(rig.manager.call<&IManager::attach_application>(impostor, 1), permission_denied);
  const auto client = rig.bind("c", to("A"));
  EXPECT_STATUS(rig.manager.call<&IManager::attach_application>(impostor, 1), permission_denied);
  go.add();
  rig.expect_soon({"c connected"});
  checked.await();

  for (const auto& [token, status] : {std::pair{client->object.object(), Status::permission_denied},
                                      {object(), Status::bad_value},
                                      {rig.manager.object(), Status::bad_value},
                                      {nullptr, Status::bad_parcel}}) {
    const Ref& tried = token;
    const Remote<IManager>& manager = rig.manager;
    EXPECT_EQ(status_of([&] { manager.call<&IManager::stop_service_token>(tried, -1); }), status);
    EXPECT_EQ(status_of([&] { manager.call<&IManager::publish_service>(tried, 1, tried); }),
              status);
    EXPECT_EQ(status_of([&] { manager.call<&IManager::unbind_finished>(tried, 1, true); }), status);
    EXPECT_EQ(status_of([&] { manager.call<&IManager::service_failed>(tried, "no"); }), status);
  }
  if (traits(world).one_way_has_pid || ::geteuid() == 0) {
    rig.manager.call<&IManager::service_done_executing>(client->object.object(),
                                                        lifecycle::Callback::create, 0, 1);
    linger();
  }
  EXPECT_EQ(rig.dump().processes.at(0).executing, 1);
  EXPECT_EQ(rig.record("A")->state, Dump::State::running);
}

SCENARIO(Refusing, MoreStartsThanTheLimit, sleep_when_idle) {
  Rig rig(world);
  rig.start("A", {{"do", "wait"}});
  for (int count = 1; count < 4096; ++count) rig.start("A");
  EXPECT_STATUS(rig.start("A"), illegal_state);
  // All of them come again at once, and none is lost.
  rig.kill("A");
  rig.gate.add();
  rig.advance(1s);
  await([&] { return idle(rig.dump()); });
  EXPECT_EQ(rig.record("A")->crashes, 1);
  EXPECT_EQ(rig.record("A")->delivered_starts, 0);
}

SCENARIO(Refusing, MalformedRequests) {
  Rig rig(world);
  Parcel request;
  request.write_interface("trihop.IActivityManager");
  const std::size_t start = detail::begin_parcelable(request);
  for (const auto* text : {"", "t.A", ""}) request.write_string(text);
  request.write<std::int64_t>(0);  // No categories and no extras.
  request.write_fd(os::Pipe().read_end.get());
  detail::end_parcelable(request, start);
  Parcel reply;
  EXPECT_STATUS(rig.manager.object()->call(lifecycle::code::start_service, request, reply),
                bad_value);

  EXPECT_STATUS(rig.start("A", {{"tag", std::string(33000, 'x')}}), too_large);
  const Remote<lifecycle::IConnection> not_the_clients(rig.manager.object());
  EXPECT_STATUS(rig.manager.call<&IManager::bind_service>(to("A"), not_the_clients, 1), bad_value);
  EXPECT_TRUE(rig.dump().services.empty());
}

}  // namespace
}  // namespace trihop::test
