#include "servicemanager/registry.hpp"

#include "servicemanager/console.hpp"
#include "tests/servicemanager/captured.hpp"
#include "tests/support/scenario.hpp"
#include "trihop/service_manager.hpp"

namespace trihop::test {
namespace {

using Dialect = ServiceManager::Dialect;
using Names = std::vector<std::string>;
using servicemanager::Listener;

/// Starts a process that runs `prepare`, and lives until the test's end or until it is killed.
class Resident {
 public:
  Resident(World& world, const std::function<void()>& prepare) : step_(world.counter()) {
    peer_ = &world.run([&] {
      prepare();
      step_.add();
      step_.await_forever(2);
    });
    step_.await();
  }
  ~Resident() { step_.add(); }
  Resident(const Resident&) = delete;
  Resident& operator=(const Resident&) = delete;
  Peer* operator->() const { return peer_; }

 private:
  Counter& step_;
  Peer* peer_;
};

Resident start_manager(World& world, Dialect dialect = Dialect::android16) {
  return {world, [&] { ServiceManager(world.runtime(), dialect).host(); }};
}

Resident start_service(World& world, const std::string& name,
                       Dialect dialect = Dialect::android16) {
  return {world, [&] { ServiceManager(world.runtime(), dialect).add(name, object()); }};
}

/// Calls the manager by number, as another library would, and checks the word for success.
template <class... Items>
Reader call_by_number(World& world, Parcel& reply, Code code, const Items&... items) {
  Parcel request;
  request.write_interface("android.os.IServiceManager");
  (Codec<Items>::write(request, items), ...);
  world.context()->call(code, request, reply);
  Reader reader(reply);
  EXPECT_EQ(reader.read<std::int32_t>(), 0) << "code " << code;
  return reader;
}

struct Android16 {
  virtual ~Android16() = default;
  virtual void listen(const std::string& name, const Remote<Listener>& listener) = 0;
  virtual void stop_listening(const std::string& name, const Remote<Listener>& listener) = 0;
  static constexpr auto descriptor = "android.os.IServiceManager";
  using Methods = trihop::Methods<Call<7, &Android16::listen>, Call<8, &Android16::stop_listening>>;
};

struct Recorder : Listener {
  explicit Recorder(Counter& counter) : heard(counter) {}
  void registered(const std::string& name, const Ref& object) override {
    EXPECT_EQ(name, "late");
    EXPECT_TRUE(object);
    heard.add();
  }
  Counter& heard;
};

SCENARIO(Names, AreAddedListedFoundAndCalled) {
  const auto manager = start_manager(world);
  const auto second = start_service(world, "b.IThing/default");
  const auto first = start_service(world, "a@1.0");
  const ServiceManager names(world.runtime());
  EXPECT_EQ(names.list(), (Names{"a@1.0", "b.IThing/default"}));
  EXPECT_TRUE(echoes(names.get("a@1.0")));
  EXPECT_EQ(names.find("a@1.0"), names.get("a@1.0"));
  EXPECT_EQ(names.find("c"), nullptr);
  const Ref own = object();
  names.add("own", own);
  EXPECT_EQ(names.find("own"), own);
}

SCENARIO(Names, WorkInTheManagersOwnProcess) {
  const ServiceManager names(world.runtime());
  names.host();
  const Ref own = object();
  names.add("own", own);
  EXPECT_EQ(names.get("own"), own);
  EXPECT_STATUS(names.host(), already_exists);
}

SCENARIO(Names, OfADeadServiceGoAway) {
  const auto manager = start_manager(world);
  const auto lasting = start_service(world, "lasting");
  const auto doomed = start_service(world, "doomed");
  doomed->kill();
  await([&] { return ServiceManager(world.runtime()).list() == Names{"lasting"}; });
}

SCENARIO(Names, OutliveAServiceThatWasReplaced) {
  const auto manager = start_manager(world);
  const Resident old(world, [&] {
    ServiceManager(world.runtime()).add("name", object());
    ServiceManager(world.runtime()).add("witness", object());
  });
  const auto successor = start_service(world, "name");
  old->kill();
  const ServiceManager names(world.runtime());
  await([&] { return !names.find("witness"); });
  EXPECT_TRUE(echoes(names.get("name")));
}

SCENARIO(Names, OfALiveServiceAreRefusedToAnotherUid, root) {
  const auto manager = start_manager(world);
  const auto owner = start_service(world, "taken");
  Counter& refused = world.counter();
  Peer& other = world.run([&] {
    const ServiceManager names(world.runtime());
    ASSERT_EQ(::setuid(12345), 0);
    EXPECT_STATUS(names.add("taken", object()), permission_denied);
    refused.add();
    await([&] { return !names.find("taken"); });
    names.add("taken", object());
  });
  refused.await();
  owner->kill();
  other.finish();
}

SCENARIO(Names, AreWaitedForAndSoIsTheManager) {
  Counter& done = world.counter();
  world.run([&] {
    EXPECT_TRUE(echoes(ServiceManager(world.runtime()).get("late", within(patience()))));
    done.add();
  });
  world.run([&] {
    ServiceManager(world.runtime()).add("late", object(), within(patience()));
    done.await();
  });
  linger();
  const auto manager = start_manager(world);
  done.await();
}

SCENARIO(Names, ThatNeverComeAreNotFound, side_by_side) {
  const ServiceManager names(world.runtime());
  names.host();
  EXPECT_STATUS(static_cast<void>(names.get("never", within(50ms))), not_found);
}

SCENARIO(Names, NeedAManager) {
  await([&] { return status_of([&] { world.context()->ping(); }) == Status::dead_object; });
  EXPECT_STATUS(static_cast<void>(ServiceManager(world.runtime()).list()), dead_object);
}

SCENARIO(Names, AreChecked) {
  const auto manager = start_manager(world);
  const ServiceManager names(world.runtime());
  for (const std::string& name : Names{"", "a b", "a\nb", "\x1b[2J", std::string(128, 'a')}) {
    EXPECT_STATUS(names.add(name, object()), bad_value);
  }
  EXPECT_STATUS(names.add("null", nullptr), bad_value);
  EXPECT_EQ(names.list(), Names{});
  names.add(std::string(127, 'a'), object());
}

TEST(Registry, LimitsWhatOneUidHolds) {
  const auto registry = std::make_shared<servicemanager::Registry>();
  const Ref service = object();
  for (std::size_t index = 0; index < servicemanager::Registry::max_per_uid; ++index) {
    registry->add(std::to_string(index), service, 1);
  }
  EXPECT_STATUS(registry->add("more", service, 1), illegal_state);
  EXPECT_STATUS(registry->add("0", service, 2), ok);
  EXPECT_EQ(registry->list(2), Names{"0"});
}

SCENARIO(Listeners, HearOfPresentAndLaterServices) {
  const auto manager = start_manager(world);
  Counter& early = world.counter();
  Counter& late = world.counter();
  const Remote<Android16> remote(world.context());
  const auto first = serve<Listener>(std::make_shared<Recorder>(early));
  remote.call<&Android16::listen>("late", first);
  ServiceManager(world.runtime()).add("other", object());
  ServiceManager(world.runtime()).add("late", object());
  early.await();
  remote.call<&Android16::listen>("late", serve<Listener>(std::make_shared<Recorder>(late)));
  late.await();
  remote.call<&Android16::stop_listening>("late", first);
  EXPECT_STATUS(remote.call<&Android16::stop_listening>("late", first), illegal_state);
  ServiceManager(world.runtime()).add("late", object());
  late.await(2);
  EXPECT_EQ(early.get(), 1U);
}

SCENARIO(Android16, TakesLibgbindersRequestAndAnswersEachCode) {
  const auto manager = start_manager(world);
  const Ref service = object();
  const auto bytes = captured::bytes(captured::add_service);
  Parcel request;
  request.write_bytes(std::span(bytes).first(captured::add_service_object));
  request.write_object(service);
  request.write_bytes(std::span(bytes).subspan(request.size()));
  Parcel reply;
  world.context()->call(5, request, reply);
  EXPECT_TRUE(same(reply.bytes(), captured::bytes("00000000")));

  const std::string name = "test";
  for (const Code code : {1, 3}) {
    EXPECT_EQ(call_by_number(world, reply, code, name).read_object(), service);
  }
  for (const Code code : {2, 4}) {
    Reader found = call_by_number(world, reply, code, name);
    EXPECT_TRUE(same(found.read_bytes(16), captured::bytes("01000000 00000000 01000000 24000000")));
    EXPECT_EQ(found.read_object(), service);
    EXPECT_TRUE(same(found.read_bytes(found.remaining()), captured::bytes("00000000")));
  }
  call_by_number(world, reply, 6, 15);
  EXPECT_TRUE(same(reply.bytes(),
                   captured::bytes("00000000 01000000 04000000 74006500 73007400 00000000")));
  const Ref listener = object();
  call_by_number(world, reply, 7, name, listener);
  call_by_number(world, reply, 8, name, listener);
  EXPECT_EQ(call_by_number(world, reply, 9, name).read<std::int32_t>(), 0);
  EXPECT_EQ(world.context()->interface(), "android.os.IServiceManager");
  EXPECT_STATUS(ServiceManager(world.runtime(), Dialect::android11).add("x", service), bad_parcel);
}

SCENARIO(Android11, AnswersEachCode) {
  const auto manager = start_manager(world, Dialect::android11);
  const auto other = start_service(world, "other", Dialect::android11);
  const Ref service = object();
  const std::string name = "test";
  Parcel reply;
  call_by_number(world, reply, 3, name, service, 0, 8);
  for (const Code code : {1, 2}) {
    EXPECT_EQ(call_by_number(world, reply, code, name).read_object(), service);
  }
  Reader listed = call_by_number(world, reply, 4, 15);
  EXPECT_EQ(Codec<Names>::read(listed), (Names{"other", "test"}));
  call_by_number(world, reply, 5, name, object());
  EXPECT_STATUS(ServiceManager(world.runtime()).add("x", service), bad_parcel);
}

TEST(Console, WritesTheCallThatLibgbinderAccepted) {
  Parcel request;
  request.write_interface("test@1.0");
  servicemanager::write_arguments(request, Names{"s16", "hello"});
  EXPECT_TRUE(same(request.bytes(), captured::bytes(captured::hello_call)));
}

TEST(Console, TakesNumbersThatFitAndNoOthers) {
  Parcel written;
  servicemanager::write_arguments(written, Names{"i32", "-2", "i32", "0xfffffffe", "i64", "258"});
  EXPECT_TRUE(same(written.bytes(), captured::bytes("feffffff feffffff 02010000 00000000")));
  for (const Names& words :
       {Names{"i32"}, Names{"i32", ""}, Names{"i32", "1x"}, Names{"i32", "4294967296"},
        Names{"i32", "-2147483649"}, Names{"i32", "0x-1"}, Names{"f", "1"}, Names{"s16", "\xff"}}) {
    EXPECT_STATUS(servicemanager::write_arguments(written, words), bad_value) << words.back();
  }
}

TEST(Console, ShowsRepliesAndKeepsTheirTextHarmless) {
  Parcel hello;
  hello.write_bytes(captured::bytes(captured::hello_reply));
  EXPECT_EQ(servicemanager::show_reply(hello),
            "reply: 16 bytes\n000000: 00000005 00650068 006c006c 0000006f\ntext: hello\n");
  EXPECT_TRUE(servicemanager::show_reply(parcel(0, std::string("\x1b[2J\u009b\u00e9")))
                  .ends_with("\ntext: \\x1b[2J\\x9b\u00e9\n"));
  EXPECT_EQ(servicemanager::exception_in(parcel(-8, std::string("no"), 0, 7)), "no (error 7)");
  EXPECT_EQ(servicemanager::exception_in(parcel(-1)), std::nullopt);
}

}  // namespace
}  // namespace trihop::test

int main(int argc, char** argv) { return trihop::test::run_scenarios(argc, argv); }
