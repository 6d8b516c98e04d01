#include "tests/support/scenario.hpp"

#include <sched.h>

#include <vector>

// Present under ThreadSanitizer.
extern "C" __attribute__((weak)) void __tsan_init();

namespace trihop::test {

Traits Traits::of(std::string_view transport) {
  if (transport == "binder") {
    return {.one_way_has_pid = false,
            .one_way_room_per_sender = false,
            .context_remembers_uid = true,
            .lacks = a_link | shared_memory};
  }
  if (transport == "shm-spin") return {.lacks = sleep_when_idle};
  if (transport == "socket" || transport.starts_with("uring")) return {.lacks = shared_memory};
  return {};
}

namespace {

std::vector<Scenario>& scenarios() {
  static std::vector<Scenario> all;
  return all;
}

unsigned unmet_needs() {
  const auto works = [](int (*attempt)()) { return os::Process::fork(attempt).wait() == 0; };
  unsigned unmet = 0;
  if (::geteuid() != 0 || !works([] { return ::setuid(12345); })) unmet |= root;
  if (!works([] { return ::unshare(CLONE_NEWPID); })) unmet |= pid_namespaces;
  if (__tsan_init != nullptr) unmet |= no_thread_sanitizer;
  if (std::getenv("TRIHOP_VM_MODE") == nullptr) unmet |= a_guest;
  return unmet;
}

class Play : public testing::Test {
 public:
  Play(const Scenario& scenario, std::vector<std::string> transports)
      : scenario_(scenario), transports_(std::move(transports)) {}
  void TestBody() override {
    // Longer than any one wait, which can say where it hangs.
    const auto limit = patience() * ((scenario_.needs & long_run) != 0 ? 20 : 1) + 10s;
    World::play(transports_, limit, scenario_.body);
  }

 private:
  Scenario scenario_;
  std::vector<std::string> transports_;
};

void register_on(const Scenario& scenario, const std::string& label,
                 const std::vector<std::string>& transports) {
  testing::RegisterTest(scenario.suite, (scenario.name + ("/" + label)).c_str(), nullptr, nullptr,
                        scenario.file, scenario.line,
                        [=] { return new Play(scenario, transports); });
}

}  // namespace

bool add_scenario(const Scenario& scenario) noexcept {
  scenarios().push_back(scenario);
  return true;
}

void on_threads(unsigned count, const std::function<void(unsigned)>& body) {
  std::vector<std::jthread> threads;
  threads.reserve(count);
  for (unsigned index = 0; index < count; ++index) {
    threads.emplace_back([&body, index] {
      try {
        body(index);
      } catch (const std::exception& error) {
        ADD_FAILURE() << "uncaught on thread " << index << ": " << error.what();
      }
    });
  }
}

int run_scenarios(int argc, char** argv, unsigned needs_of_all) {
  testing::InitGoogleTest(&argc, argv);
  const std::vector<std::string> all = transports();
  if (all.empty()) {
    std::fputs("no transport can run here\n", stderr);
    return 1;
  }
  const unsigned unmet = unmet_needs();
  for (const Scenario& scenario : scenarios()) {
    const unsigned needs = scenario.needs | needs_of_all;
    std::vector<std::string> fitting = all;
    std::erase_if(fitting, [&](const std::string& transport) {
      return (needs & (unmet | Traits::of(transport).lacks)) != 0;
    });
    if ((needs & side_by_side) == 0) {
      for (const std::string& transport : fitting) {
        register_on(scenario, transport_label({transport, 0}), {transport});
      }
    } else if (!fitting.empty()) {
      register_on(scenario, "all", fitting);
    }
  }
  return RUN_ALL_TESTS();
}

}  // namespace trihop::test
