#include "lifecycle/zygote/preload.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <malloc.h>
#include <pthread.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <unistd.h>

#include <span>

#include "os/mapping.hpp"
#include "transports/table.hpp"

namespace trihop::lifecycle::zygote::preload {
namespace {

/// The first thread of a process sets flags on three pages. On a stack of its own, this one leaves
/// no mapping behind.
void first_thread() {
  const os::Mapping stack(1 << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS);
  pthread_attr_t attributes;
  ::pthread_attr_init(&attributes);
  ::pthread_attr_setstack(&attributes, stack.data(), stack.bytes().size());
  const auto nothing = [](void* /*argument*/) -> void* { return nullptr; };
  if (pthread_t thread{}; ::pthread_create(&thread, &attributes, nothing, nullptr) == 0) {
    ::pthread_join(thread, nullptr);
  }
  ::pthread_attr_destroy(&attributes);
}

/// fork copies a file's page tables only for a mapping that has a private page. Writing a byte over
/// itself, as a debugger would, gives it one, if the kernel allows.
void make_inheritable(std::uintptr_t address) {
  const Fd memory(::open("/proc/self/mem", O_WRONLY | O_CLOEXEC));
  const char byte = *reinterpret_cast<const char*>(address);
  [[maybe_unused]] const auto written =
      ::pwrite(memory.get(), &byte, 1, static_cast<off_t>(address));
}

/// Maps the program's code and constants, which lie between its entry and its unwinding tables.
int map_program(dl_phdr_info* program, std::size_t /*size*/, void* /*data*/) {
  const std::uintptr_t start =
      ::getauxval(AT_ENTRY) & -static_cast<std::uintptr_t>(::getpagesize());
  for (const auto& segment : std::span(program->dlpi_phdr, program->dlpi_phnum)) {
    const std::uintptr_t end = program->dlpi_addr + segment.p_vaddr;
    if (segment.p_type != PT_GNU_EH_FRAME || end < start) continue;
    ::madvise(reinterpret_cast<void*>(start), end - start, MADV_POPULATE_READ);
  }
  return 1;  // The program comes first.
}

}  // namespace

std::array<std::unique_ptr<char[]>, 2> heap_page() {
  auto first = std::make_unique_for_overwrite<char[]>(1);
  const std::size_t rest = -reinterpret_cast<std::uintptr_t>(first.get()) % ::getpagesize();
  return {std::move(first), std::make_unique_for_overwrite<char[]>(rest)};
}

void cxx_library() { ::dlopen("libstdc++.so.6", RTLD_NOW | RTLD_GLOBAL); }

void for_every_app() {
  // An arena for each thread would cost every new app more than its three hops do.
  ::mallopt(M_ARENA_MAX, 1);
  first_thread();
  transports::preload();
  ::dl_iterate_phdr(map_program, nullptr);
  make_inheritable(::getauxval(AT_ENTRY));
  make_inheritable(reinterpret_cast<std::uintptr_t>(&::getauxval));  // The C library's code.
}

}  // namespace trihop::lifecycle::zygote::preload
