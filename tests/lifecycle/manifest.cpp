#include "lifecycle/manifest/manifest.hpp"

#include <gtest/gtest.h>

#include "trihop/error.hpp"

namespace trihop::test {
namespace {

using namespace std::string_literals;
using lifecycle::find_service;
using lifecycle::parse_manifest;

std::string manifest(const std::string& application, const std::string& top = "package='p.q'") {
  return "<manifest xmlns:android='http://schemas.android.com/apk/res/android' " + top + ">\n" +
         application + "</manifest>\n";
}
std::string with_services(const std::string& services) {
  return manifest("<application>\n" + services + "</application>");
}

template <class Action>
std::string refusal_of(const Action& action) {
  try {
    action();
  } catch (const Error& error) {
    return error.status() == Status::bad_value ? error.what() : "another status";
  }
  return "accepted";
}
void expect_refused(const std::string& bytes, std::string_view part) {
  const std::string message = refusal_of([&] { parse_manifest(bytes, {}, "m.xml"); });
  EXPECT_TRUE(message.contains(part)) << message << "\nlacks: " << part;
}

TEST(Manifest, NamesAndDefaults) {
  const auto services = parse_manifest(with_services(R"(
    <service android:name='.a.Dotted'/>
    <service android:name='Bare' android:process=':own' android:isolatedProcess='true'/>
    <service android:name='x.Full$Inner' android:process='x.shared' android:enabled='false'>
      <intent-filter android:priority='-5'>
        <action android:name='go'/><category android:name='c'/>
      </intent-filter>
    </service>
    <service android:name='Hidden' android:exported='false'>
      <intent-filter><action android:name='go'/></intent-filter>
    </service>)"))
                            .services;
  ASSERT_EQ(services.size(), 4);
  const auto summary = [&](int index) {
    const auto& each = services[index];
    return each.name + ' ' + each.process + (each.exported ? " exported" : "") +
           (each.enabled ? "" : " disabled") + (each.isolated ? " isolated" : "");
  };
  EXPECT_EQ(summary(0), "p.q.a.Dotted p.q");
  EXPECT_EQ(summary(1), "p.q.Bare p.q:own isolated");
  EXPECT_EQ(summary(2), "x.Full$Inner x.shared exported disabled");
  EXPECT_EQ(summary(3), "p.q.Hidden p.q");
  EXPECT_EQ(services[2].filters.at(0).priority, -5);
  EXPECT_EQ(services[2].filters.at(0).categories, std::set{"c"s});
}

TEST(Manifest, ServicesInheritFromTheApplication) {
  const auto package = parse_manifest(manifest(R"(
    <application android:name='.App' android:process=':all' android:permission='P'
                 android:enabled='false'>
      <meta-data android:name='trihop.library' android:value='liball.so'/>
      <service android:name='A' android:enabled='true'/>
      <service android:name='B' android:permission=''>
        <meta-data android:name='trihop.library' android:value='/libb.so'/>
      </service>
    </application>)"),
                                      {}, "dir/m.xml");
  EXPECT_EQ(package.application, "p.q.App");
  const auto& first = package.services.at(0);
  EXPECT_EQ(first.process + ' ' + first.permission + ' ' + first.library,
            "p.q:all P dir/liball.so");
  EXPECT_FALSE(first.enabled);
  EXPECT_EQ(package.services.at(1).permission + package.services.at(1).library, "/libb.so");
}

TEST(Manifest, AsGradleProjectsHaveIt) {
  const std::string bytes = manifest(R"(
    <queries><intent><action android:name='other'/></intent></queries>
    <application android:label='${unknown}' xmlns:t='http://schemas.android.com/tools'>
      <activity android:name='.Main'><service android:name='.Nested'/></activity>
      <service android:name='lib.Unwanted' t:node='remove'/>
      <service android:name='.S' android:permission='${applicationId}.${key}'
               android:enabled='@bool/on' android:exported='${open}'/>
    </application>)",
                                     "");
  expect_refused(bytes, "m.xml:1: <manifest> names no package");
  const auto package = parse_manifest(bytes, {.package = "g.h", .placeholders = {{"key", "K"}}});
  ASSERT_EQ(package.services.size(), 1);
  EXPECT_EQ(package.services[0].name + ' ' + package.services[0].permission, "g.h.S g.h.K");
  EXPECT_TRUE(package.services[0].enabled && !package.services[0].exported);
  ASSERT_EQ(package.warnings.size(), 2);
  EXPECT_EQ(package.warnings[1].component, "g.h.S");
  EXPECT_EQ(package.warnings[1].line, 7);
  EXPECT_TRUE(package.warnings[1].text.starts_with("android:exported is '${open}'"));

  const auto renamed = parse_manifest(with_services("<service android:name='.S'/>"), {"p.debug"});
  EXPECT_EQ(renamed.services.at(0).name + ' ' + renamed.services.at(0).process, "p.q.S p.debug");
}

TEST(Manifest, OnlyTheNamespaceCountsNotThePrefix) {
  const auto package = parse_manifest(
      "<manifest package='p' xmlns:n='http://schemas.android.com/apk/res/android' "
      "xmlns:android='urn:other'><application><service android:name='No' n:name='Yes'/>"
      "</application></manifest>");
  EXPECT_EQ(package.services.at(0).name, "p.Yes");
}

TEST(Manifest, AnyEncodingGivesTheSameNames) {
  const auto named = [](const std::string& name, const std::string& encoding = "utf-8") {
    return "<?xml version='1.0' encoding='" + encoding + "'?>\r\n" +
           with_services("<service android:name='" + name + "'/>");
  };
  const auto wide = [&](std::size_t before, std::size_t after) {
    std::string bytes;
    for (const char each : named("Caf\xe9")) {
      bytes += std::string(before, '\0') + each + std::string(after, '\0');
    }
    return bytes;
  };
  for (const std::string& bytes :
       {named("Café"), "\xef\xbb\xbf" + named("Café"), "\n  " + named("Caf&#xe9;"),
        named("Café", "UTF-16"), named("Caf\xe9", "ISO-8859-1"), named("Caf\xe9", "windows-1252"),
        named("Caf\x82", "cp850"), "\xff\xfe" + wide(0, 1), "\xfe\xff" + wide(1, 0), wide(0, 1),
        wide(1, 0), "\xff\xfe\0\0"s + wide(0, 3), wide(3, 0)}) {
    EXPECT_EQ(parse_manifest(bytes).services.at(0).name, "p.q.Café");
  }
  expect_refused(named("Caf\xe9"), "m.xml:4: the text is not valid UTF-8");
  expect_refused(named("A", "klingon"), "the encoding 'KLINGON' is unknown");
}

TEST(Manifest, RefusalsNameTheCauseAndTheLine) {
  expect_refused("", "m.xml: the file is empty");
  expect_refused("\3\0\x08\0\x10\0\0\0"s, "compiled binary manifest");
  expect_refused("PK\3\4", "an APK");
  expect_refused("<resources/>", "<resources>, not <manifest>");
  expect_refused("\n\n" + with_services("<service android:name='A'>\n"),
                 "m.xml:6: broken XML: mismatched tag; <service> of line 5 is still open");
  expect_refused(with_services("<service a:name='A'/>"), "m.xml:3: broken XML: unbound prefix");
  expect_refused(with_services("<service name='A'/>"), "m.xml:3: <service> needs android:name");
  expect_refused(with_services("<service android:name='A' android:exported='yes'/>"),
                 "must be true or false");
  expect_refused(with_services("<service android:name='A' android:process='worker'/>"),
                 "'worker' is not a process name");
  expect_refused(manifest("", "package='1 2'"), "'1 2' is not a package name");
  expect_refused(manifest("<application/><application/>"), "only one <application>");
  expect_refused("<!DOCTYPE m [<!ENTITY a 'b'>]>" + manifest(""), "DOCTYPE");
}

TEST(Manifest, Limits) {
  const auto nested = [](std::size_t depth) {
    std::string inner;
    while (--depth > 0) inner = "<x>" + std::move(inner) + "</x>";
    return manifest(inner);
  };
  EXPECT_EQ(parse_manifest(nested(64)).name, "p.q");
  expect_refused(nested(65), "deeper than the limit of 64");
  std::string large = manifest("");
  large.resize(lifecycle::max_manifest_size, ' ');
  EXPECT_EQ(parse_manifest(large).name, "p.q");
  expect_refused(large + ' ', "larger than the limit of 8388608 bytes");
  expect_refused(with_services("<service android:name='" + std::string(1025, 'A') + "'/>"),
                 "longer than the limit of 1024");
}

TEST(Manifest, AServiceIsFoundAsUsersNameIt) {
  const auto package = parse_manifest(
      with_services("<service android:name='.a.One'/><service android:name='.a.Two'/>"
                    "<service android:name='.b.Two'/>"));
  for (const auto* name : {"p.q.a.One", ".a.One", "One", "p.q/.a.One", "p.q/p.q.a.One"}) {
    EXPECT_EQ(find_service(package, name).name, "p.q.a.One");
  }
  EXPECT_EQ(refusal_of([&] { find_service(package, "Two"); }),
            "'Two' could be any of:\n  p.q.a.Two\n  p.q.b.Two");
  EXPECT_EQ(refusal_of([&] { find_service(package, "ne"); }),
            "unknown service 'ne'; p.q declares:\n  p.q.a.One\n  p.q.a.Two\n  p.q.b.Two");
}

TEST(Manifest, AServiceIsFoundByTheNameThatIsListed) {
  const auto package = parse_manifest(
      with_services("<service android:name='.A'/><service android:name='p.q/A'/>"), {});
  ASSERT_EQ(package.services.size(), 2U);
  for (const auto& service : package.services) {
    EXPECT_EQ(&find_service(package, service.name), &service);
  }
}

}  // namespace
}  // namespace trihop::test
