#include "os/writable_view.hpp"

#include <pthread.h>
#include <sys/mman.h>

#include <mutex>
#include <unordered_set>

#include "os/syscall.hpp"

namespace trihop::os {

struct WritableView::All {
  std::mutex mutex;  // Held across a fork.
  std::unordered_set<WritableView*> views;
};

/// Never destroyed: a fork may come after the static destructors.
WritableView::All& WritableView::all() {
  static const auto* const one = [] {
    ::pthread_atfork([] { all().mutex.lock(); }, [] { all().mutex.unlock(); }, in_child);
    return new All;
  }();
  return *const_cast<All*>(one);
}

WritableView::WritableView(int fd, std::size_t size) : fd_(fd) {
  const std::scoped_lock lock(all().mutex);
  mapping_ = Mapping(size, PROT_READ | PROT_WRITE, MAP_SHARED, fd);
  // Replacing it in the child would not be enough: the parent may run first.
  check(::madvise(mapping_.data(), size, MADV_DONTFORK), "cannot keep memory from child processes");
  all().views.insert(this);
}

WritableView::~WritableView() {
  const std::scoped_lock lock(all().mutex);
  all().views.erase(this);
  mapping_ = {};
}

void WritableView::in_child() {
  for (WritableView* view : all().views) {
    if (std::exchange(view->inherited_, true)) continue;
    const auto bytes = view->bytes();
    // This takes no more than the parent had, so no limit refuses it.
    [[maybe_unused]] const void* same =
        ::mmap(bytes.data(), bytes.size(), PROT_READ, MAP_PRIVATE | MAP_FIXED, view->fd_, 0);
  }
  all().mutex.unlock();
}

}  // namespace trihop::os
