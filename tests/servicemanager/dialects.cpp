// Each release's numbering and results, and clients that have another's.
#include "servicemanager/manager.hpp"
#include "servicemanager/protocol.hpp"
#include "tests/core/hex.hpp"
#include "tests/support/marked.hpp"
#include "tests/support/scenario.hpp"
#include "trihop/service_manager.hpp"

namespace trihop::test {
namespace {

template <class... Items>
Parcel request_with(const Items&... items) {
  Parcel request;
  request.write_interface("android.os.IServiceManager");
  (Codec<Items>::write(request, items), ...);
  return request;
}

template <class... Items>
std::string reply_of(const Ref& manager, Code code, const Items&... items) {
  Parcel reply;
  manager->call(code, request_with(items...), reply);
  return hex(reply);
}

TEST(Releases, NumberTheMethodsAsAndroidDoes) {
  using Codes = std::array<Code, 16>;  // In the order of `Method`; 0 if the release lacks it.
  const Codes fourteen{1, 0, 2, 0, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14};
  const Codes quarterly{1, 2, 3, 0, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  for (const auto& [name, codes] : std::vector<std::pair<std::string, Codes>>{
           {"11", {1, 0, 2, 0, 3, 4, 5, 6, 7, 0, 0, 0, 0, 8, 9, 0}},
           {"12", {1, 0, 2, 0, 3, 4, 5, 6, 7, 8, 9, 0, 0, 10, 11, 12}},
           {"13", {1, 0, 2, 0, 3, 4, 5, 6, 7, 8, 9, 0, 10, 11, 12, 13}},
           {"14", fourteen},
           {"15", fourteen},
           {"15-qpr1", quarterly},
           {"15-qpr2", quarterly},
           {"16", {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}}}) {
    const auto release = AndroidDialect::parse(name).release;
    Codes found{};
    for (Code code = 0; code < 20; ++code) {
      const auto method = servicemanager::method_of(code, release);
      if (!method) continue;
      found.at(static_cast<std::size_t>(*method)) = code;
      EXPECT_EQ(code_of(*method, release), code) << name;
    }
    EXPECT_EQ(found, codes) << name;
  }
}

TEST(Releases, GiveTheirOwnResultForALookUp) {
  const std::string null = "852a6273 00000000 00000000 00000000 00000000 00000000 00000000";
  const auto check = [](const char* name) {
    return reply_of(servicemanager::make_manager(AndroidDialect::parse(name)), 3, std::string("a"));
  };
  EXPECT_EQ(check("15-qpr1"), "00000000 01000000 00000000 " + null);
  EXPECT_EQ(check("15-qpr2"), "00000000 01000000 00000000 01000000 24000000 " + null + " 00000000");
  EXPECT_EQ(check("16"), "00000000 " + null);
}

TEST(Managers, DeclareNothingAndTellWhoAddedAName) {
  const Ref manager = servicemanager::make_manager({});
  const std::string name = "a";
  reply_of(manager, 5, name, object(), 0, 8);
  for (const Code code : {9, 10, 12, 13}) {
    EXPECT_EQ(reply_of(manager, code, name), "00000000 00000000") << code;
  }
  EXPECT_EQ(reply_of(manager, 11, name), "00000000 ffffffff");
  EXPECT_TRUE(reply_of(manager, 15, name, object()).starts_with("f9ffffff"));
  EXPECT_EQ(reply_of(manager, 16),
            "00000000 01000000 01000000 10000000 01000000 61000000 " + hex(parcel(::getpid())));
  EXPECT_STATUS(reply_of(manager, 17), unknown_code);
}

TEST(Managers, RefuseAnotherReleasesAddAndSayWhichWouldFit) {
  struct Case {
    const char* manager;
    Code add;
    const char* fitting;
  };
  for (const Case& each :
       {Case{"16", 3, "--android 11, 13, 14 or 15 would fit"},
        Case{"16", 4, "--android 15-qpr1 or 15-qpr2 would fit"},
        Case{"14", 5, "--android 16 would fit"}, Case{"15-qpr2", 5, "--android 16 would fit"},
        Case{"16", 1, "no version would fit"}}) {
    std::vector<std::string> warnings;
    const Ref manager =
        servicemanager::make_manager(AndroidDialect::parse(each.manager),
                                     [&](const std::string& text) { warnings.push_back(text); });
    for (int attempt = 0; attempt < 2; ++attempt) {
      EXPECT_STATUS(reply_of(manager, each.add, std::string("a"), object(), 0, 8), bad_parcel);
    }
    ASSERT_EQ(warnings.size(), 1U);
    EXPECT_TRUE(warnings[0].contains(each.fitting)) << warnings[0];
  }
}

TEST(Managers, TakeTheExtraWordOfLibgbindersAidl4) {
  const Ref manager = servicemanager::make_manager(AndroidDialect::parse("12"));
  EXPECT_EQ(reply_of(manager, 3, std::string("a"), object(), 0x0c000001, 0, 8), "00000000");
  EXPECT_EQ(reply_of(manager, 4, 15), "00000000 01000000 01000000 61000000");
}

SCENARIO(Dialects, EachServeTheirOwnClientsAndKeepAnObjectsStability) {
  for (const char* name : {"12-vendor", "15-qpr1-host", "15-qpr2"}) {
    world.options.dialect = AndroidDialect::parse(name);
    Counter& step = world.counter();
    Peer& manager = world.run([&] {
      await(
          [&] { return status_of([&] { ServiceManager(world.runtime()).host(); }) == Status::ok; });
      step.await();
    });
    Peer& service = world.run([&] {
      ServiceManager(world.runtime())
          .add("a", Ref(std::make_shared<Marked>(Stability::vintf)), within(patience()));
      step.await();
    });
    const ServiceManager names(world.runtime());
    EXPECT_EQ(names.get("a", within(patience()))->stability(), Stability::vintf) << name;
    EXPECT_EQ(names.find("b"), nullptr) << name;
    EXPECT_EQ(names.list(), std::vector<std::string>{"a"}) << name;
    world.close_runtime();
    step.add();
    service.finish();
    manager.finish();
  }
}

}  // namespace
}  // namespace trihop::test
