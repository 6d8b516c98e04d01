#include "core/per_thread.hpp"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>

#include <vector>

#include "os/syscall.hpp"

namespace trihop {

struct ThreadSlot::Table {
  struct Entry {
    const void* owner;
    std::weak_ptr<const void> alive;  // Also keeps the address `owner` from being reused.
    std::shared_ptr<void> state;
  };

  /// Has `table` destroyed at this thread's end. A thread-local object could do that, but the C
  /// library writes to pages of its own for the first one, which every new app would have to copy.
  static void destroy_with_thread(Table* table) {
    static const pthread_key_t key = [] {
      pthread_key_t made{};
      const int error = ::pthread_key_create(&made, [](void* ended) {
        recent() = {};  // First, so that a destructor which makes a call gets a new table.
        delete static_cast<Table*>(ended);
      });
      if (error != 0) os::fail("cannot make a key for thread-specific data", error);
      keep_loaded();
      return made;
    }();
    if (::pthread_setspecific(key, table) != 0) throw std::bad_alloc();
  }

  /// If this code is in a shared library, that must not be unloaded before the threads end.
  static void keep_loaded() {
    Dl_info own{};
    link_map* map = nullptr;
    auto** const found = reinterpret_cast<void**>(&map);
    if (::dladdr1(reinterpret_cast<void*>(&keep_loaded), &own, found, RTLD_DL_LINKMAP) == 0) return;
    if (*map->l_name == '\0') return;
    // By name, since the linker warns of any static program that refers to it.
    const auto open =
        reinterpret_cast<void* (*)(const char*, int)>(::dlsym(RTLD_DEFAULT, "dlopen"));
    if (open != nullptr) open(map->l_name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
  }

  std::vector<Entry> entries;
};

void* ThreadSlot::search() const noexcept {
  Recent& last = recent();
  if (last.table == nullptr) return nullptr;
  for (const Table::Entry& entry : last.table->entries) {
    if (entry.owner != token_.get()) continue;
    last.owner = entry.owner;
    return last.state = entry.state.get();
  }
  return nullptr;
}

void* ThreadSlot::adopt(std::shared_ptr<void> state) const {
  Recent& last = recent();
  if (last.table == nullptr) {
    auto table = std::make_unique<Table>();
    Table::destroy_with_thread(table.get());
    last.table = table.release();
  }
  last.owner = nullptr;
  std::erase_if(last.table->entries, [](const Table::Entry& each) { return each.alive.expired(); });
  last.table->entries.push_back({token_.get(), token_, std::move(state)});
  return search();
}

}  // namespace trihop
