#pragma once

/// What the zygote does once, so that no app has to. A page fault costs a new app about as much as
/// a hop, and every mapping adds to the fork.
namespace trihop::lifecycle::zygote::preload {

/// Loads the shared C++ library, which a service's library needs and the program does not.
void cxx_library();

/// Does what the C library does only on first use, and has apps born with their code mapped.
void for_every_app();

}  // namespace trihop::lifecycle::zygote::preload
