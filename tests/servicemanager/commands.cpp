// `trihop servicemanager` and `trihop service`, run as a user runs them.
#include <csignal>

#include "os/file.hpp"
#include "tests/support/scenario.hpp"
#include "trihop/service_manager.hpp"

namespace trihop::test {
namespace {

using Words = std::vector<std::string>;

/// A run of `trihop`, with both of its output streams captured.
class Trihop {
 public:
  explicit Trihop(Words words) {
    words.insert(words.begin(), TRIHOP_BINARY_DIR "/bin/trihop");
    process = os::Process::spawn(words, [&] {
      ::dup2(output_.get(), STDOUT_FILENO);
      ::dup2(output_.get(), STDERR_FILENO);
    });
  }
  [[nodiscard]] std::string output() const {
    const std::string padded = os::read_file("/proc/self/fd/" + std::to_string(output_.get()));
    return padded.substr(0, padded.find('\0'));
  }
  void expect(int status, std::string_view text) {
    EXPECT_EQ(process.wait_until(within(patience())), status) << output();
    EXPECT_TRUE(output().contains(text)) << output();
  }

  os::Process process;

 private:
  Fd output_ = os::sealed_memory("output", 1 << 14);
};

struct Greeter {
  virtual ~Greeter() = default;
  std::string greet(const std::string& name, std::int32_t times) {
    if (times < 0) throw Error(Status::bad_value, "a negative count");
    return name + " x" + std::to_string(times);
  }
  static constexpr auto descriptor = "test.IGreeter";
  using Methods = trihop::Methods<Call<1, &Greeter::greet>>;
};

SCENARIO(Commands, ListPingAndCall) {
  const auto here = [&](Words words) {
    words.insert(words.end(),
                 {"--transport", world.options.transport, "--context", world.options.context});
    return words;
  };
  Trihop manager(here({"servicemanager"}));
  await([&] { return manager.output().contains("ready"); });
  Counter& step = world.counter();
  world.run([&] {
    ServiceManager(world.runtime()).add("greeter", serve<Greeter>(std::make_shared<Greeter>()));
    step.add();
    step.await_forever(2);
  });
  step.await();

  Trihop(here({"service", "list"})).expect(0, "greeter: [test.IGreeter]\n");
  Trihop(here({"service", "ping", "greeter"})).expect(0, "greeter is alive\n");
  Trihop(here({"service", "ping", "nobody"})).expect(1, "no service named 'nobody'");
  Trihop(here({"service", "call", "greeter", "1", "s16", "--[a,b]", "i32", "3"}))
      .expect(0, "\ntext: --[a,b] x3\n");
  Trihop(here({"service", "call", "greeter", "1", "s16", "", "i32", "-1"}))
      .expect(1, "a negative count");
  Trihop(here({"servicemanager"})).expect(1, "stop");

  const std::string own = std::to_string(::geteuid());
  const std::string other = std::to_string(::geteuid() + 1);
  Trihop(here({"service", "list", "--manager-uid", own})).expect(0, "greeter");
  Trihop(here({"service", "list", "--manager-uid", other})).expect(1, "uid " + other);
  Trihop(here({"servicemanager", "--manager-uid", other})).expect(1, "must have uid " + other);
  Trihop(here({"service", "list", "--android", "14"})).expect(1, "another --android");
  EXPECT_TRUE(manager.output().contains("--android 11, 12, 13, 14 or 15 would fit"));
  step.add();
  manager.process.signal(SIGTERM);
  manager.expect(0, "ready");
}

TEST(Usage, IsCheckedBeforeAnyCall) {
  Trihop({"service", "call", "x"}).expect(2, "NAME CODE");
  Trihop({"service", "call", "x", "one"}).expect(2, "'one' is not a method's number");
  Trihop({"service", "call", "x", "1", "i32"}).expect(2, "i32 needs a value");
  Trihop({"service", "call", "x", "1", "--transport=pigeon"})
      .expect(2, "unknown transport 'pigeon'");
  Trihop({"service", "list", "--timeout", "0"}).expect(2, "--timeout");
  Trihop({"servicemanager", "--android", "17"}).expect(2, "--android");
  Trihop({"service", "list", "--manager-uid", "root"}).expect(2, "'root' is not a uid");
  Trihop({"service", "list", "--manager-uid", ""}).expect(2, "uid");
}

}  // namespace
}  // namespace trihop::test
