#include <unistd.h>

#include <trihop/service_manager.hpp>

#include "example/IGreeter.hpp"

struct Polite : example::IGreeter {
  std::string greet(const std::string& name) override { return "Hello, " + name; }
};

int main(int argc, char** argv) {
  trihop::Runtime runtime({.transport = argc > 1 ? argv[1] : "shm"});
  const auto greeter = trihop::serve<example::IGreeter>(std::make_shared<Polite>());
  trihop::ServiceManager(runtime).add("greeter", greeter);
  pause();
}
