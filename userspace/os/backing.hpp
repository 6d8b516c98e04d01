#pragma once

#include <cstddef>

/// Shared memory gets its pages when they are first touched, and the kernel can refuse one then
/// only with a signal. These ask beforehand, and throw a `Status::busy` that names the limit.
namespace trihop::os {

/// Call it before sizing a memfd: growing one past `ulimit -f` raises SIGXFSZ.
void check_file_size_limit(std::size_t size);

/// Gives a range of a memfd its pages, so that no access to it can raise SIGBUS. A range of several
/// MiB is refused if it would need more than the system or a control group has left, where the
/// kernel would kill a process instead.
void back(int fd, std::size_t offset, std::size_t size);

}  // namespace trihop::os
