// `trihop start` and `trihop bind`, run as a user runs them.
#include "os/file.hpp"
#include "tests/lifecycle/rig.hpp"

namespace trihop::test {
namespace {

constexpr auto example = TRIHOP_SOURCE_DIR "/userspace/examples/service/AndroidManifest.xml";
constexpr auto counter_library = TRIHOP_BINARY_DIR "/lib/libcounter.so";

/// Expects the status, and the parts in this order in the output of both streams.
std::string expect_run(Lines words, int status, const Lines& parts) {
  words.insert(words.begin(), TRIHOP_BINARY_DIR "/bin/trihop");
  os::Pipe pipe;
  os::Process process = os::Process::spawn(words, [&] {
    ::dup2(pipe.write_end.get(), STDOUT_FILENO);
    ::dup2(pipe.write_end.get(), STDERR_FILENO);
  });
  // This ends only when no process is left that the command has started.
  std::string output;
  pipe.write_end = {};
  std::array<char, 4096> chunk;
  for (ssize_t size = 0; (size = ::read(pipe.read_end.get(), chunk.data(), chunk.size())) > 0;) {
    output.append(chunk.data(), size);
  }
  EXPECT_EQ(process.wait(), status) << output;
  std::size_t at = 0;
  for (const std::string& part : parts) {
    at = output.find(part, at);
    if (at != std::string::npos) continue;
    ADD_FAILURE() << "no '" << part << "' where it is due in:\n" << output;
    break;
  }
  return output;
}

SCENARIO(Commands, StartAndBindPrintATimeline) {
  const std::string& transport = world.options.transport;
  expect_run({"start", "--manifest", example, "--transport", transport, "--library",
              counter_library, "--extra", "add=42", ".CounterService", "--dump"},
             0,
             {"the counter ends at 42", "over " + transport, "caller   hop1", "manager  hop1",
              "zygote   forks", "app      hop2", "manager  hop2", "manager  hop3", "app      hop3",
              "onCreate", "onStartCommand", "onDestroy", "total", "running in pid",
              "started=true lastStartId=1 pendingStarts=0"});
  expect_run({"bind", "--manifest", example, "--transport", transport, "CounterService"}, 0,
             {"built-in stand-in", "onCreate", "onBind", "publishService", "onServiceConnected",
              "onUnbind", "onDestroy", "total", "trihop.IStandIn"});
}

SCENARIO(Commands, APooledProcessNeedsNoFork) {
  for (const char* command : {"start", "bind"}) {
    const std::string output = expect_run(
        {command, "--manifest", example, "--transport", world.options.transport, "--library",
         counter_library, "--pool", "2", "CounterService"},
        0, {"the counter ends at 0", "hop1", "app      runs", "onCreate", "spawn", "total"});
    EXPECT_GT(output.find("zygote   forks"), output.find("onCreate")) << output;
  }
}

TEST(BadInput, OnlyWarningsThatBearOnTheServiceAreShown) {
  std::string text =
      "<manifest xmlns:a='http://schemas.android.com/apk/res/android' package='p.q'>\n"
      "<uses-permission a:name='${lent}'/><service a:name='.Stray'/>\n"
      "<application a:enabled='@bool/all'>\n";
  for (int index = 0; index < 300; ++index) {
    text += "<service a:name='.S" + std::to_string(index) + "' a:exported='@bool/open'/>\n";
  }
  const std::string file = testing::TempDir() + "manifest-" + std::to_string(::getpid());
  os::write_file(file, text + "</application></manifest>");
  const std::string output = expect_run(
      {"start", "--manifest", file, "S299"}, 0,
      {":3: android:enabled", ":303: android:exported", "301 warnings about other components"});
  EXPECT_FALSE(output.contains(":302:") || output.contains(":2:")) << output;
  expect_run({"start", "--manifest", file, "S299", "--all-warnings"}, 0,
             {"${lent}", ":302:", "outside"});
  expect_run({"start", "--manifest", file, "Stray"}, 2, {"on line 2, a <service> outside"});
  std::filesystem::remove(file);
}

TEST(BadInput, IsRefusedWithItsCause) {
  const auto start = [](const Lines& more) {
    Lines words{"start", "--manifest", example, "CounterService"};
    words.insert(words.end(), more.begin(), more.end());
    return words;
  };
  expect_run({"start", "--manifest", example, "Nope"}, 2,
             {"unknown service 'Nope'", "com.example.counter.CounterService"});
  expect_run({"bind", "--manifest", "/no/such.xml", "A"}, 2, {"/no/such.xml", "No such file"});
  expect_run({"bind", "--manifest", "/dev/zero", "A"}, 2, {"larger than the limit"});
  expect_run(start({"--transport", "pigeon"}), 2, {"pigeon"});
  for (const char* size : {"-1", "101"}) expect_run(start({"--pool", size}), 2, {"0 to 100"});
  expect_run(start({"--extra", "add"}), 2, {"NAME=VALUE"});
  expect_run(start({"--library", "/no/such.so"}), 2, {"CounterService from /no/such.so"});
  expect_run(start({"--library", example}), 1,
             {"trihop: cannot load the class com.example.counter.CounterService"});
  expect_run(start({"--library", counter_library, "--extra", "add=many"}), 1,
             {"crashed: stoll", "onStartCommand", "exited with status 1"});
}

}  // namespace
}  // namespace trihop::test
