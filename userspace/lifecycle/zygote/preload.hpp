#pragma once

#include <array>
#include <memory>

/// What the zygote does once, so that no app has to. A page fault costs a new app about as much as
/// a hop, and every mapping adds to the fork.
namespace trihop::lifecycle::zygote::preload {

/// Call it first, and keep the result. It fills the heap's last page, so that the zygote's few free
/// blocks all lie in the next, which is then the only one that an app copies to reuse them.
std::array<std::unique_ptr<char[]>, 2> heap_page();

/// Loads the shared C++ library, which a service's library needs and the program does not.
void cxx_library();

/// Does what the C library does only on first use, and has apps born with their code mapped.
void for_every_app();

}  // namespace trihop::lifecycle::zygote::preload
