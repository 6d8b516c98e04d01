#include <iostream>
#include <trihop/service_manager.hpp>

#include "example/IGreeter.hpp"

int main(int argc, char** argv) {
  trihop::Runtime runtime({.transport = argc > 1 ? argv[1] : "shm"});
  const auto greeter = trihop::ServiceManager(runtime).get<example::IGreeter>("greeter");
  std::cout << greeter.call<&example::IGreeter::greet>("world") << '\n';
}
