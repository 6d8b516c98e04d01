// nursery N: a static program that forks N children, one after the other, as a zygote does.
#include <unistd.h>

#include <thread>

#include "os/process.hpp"

namespace subject {
[[gnu::noinline]] void nap() {
  usleep(100);
  asm volatile("");  // Rules out a tail call.
}

[[gnu::noinline]] int live() {
  std::thread([] { nap(); }).join();
  return 0;
}

[[gnu::noinline]] void raise(int children) {
  while (children-- > 0) trihop::os::Process::fork([] { return live(); }).wait();
}
}  // namespace subject

int main(int /*argc*/, char** argv) { subject::raise(std::stoi(argv[1])); }
