#include "tests/support/pairs.hpp"

#include <grp.h>
#include <sys/prctl.h>

#include <csignal>

#include "os/syscall.hpp"

namespace trihop::test {

Ref acquaint(Ref object, Pair pair) {
  // The pings come between the posts, since a reply is sure to bring any verdict with it.
  for (int round = 0; pair == Pair::warm && round < 16; ++round) {
    object->post(small_talk, Parcel());
    object->ping();
  }
  return object;
}

void limit(int resource, rlim_t value) {
  rlimit both{};
  ::getrlimit(resource, &both);
  both.rlim_cur = std::min(value, both.rlim_max);
  os::check(::setrlimit(resource, &both), "cannot set a limit");
}

void become(uid_t uid) {
  os::check(::setgroups(0, nullptr), "cannot drop groups");
  os::check(::setresgid(uid, uid, uid), "cannot change group");
  os::check(::setresuid(uid + 1000, uid, uid), "cannot change user");
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);  // The change has cleared it.
}

std::string complaint(Status status, const std::function<void()>& action) {
  try {
    action();
  } catch (const Error& error) {
    EXPECT_EQ(error.status(), status) << error.what();
    return error.what();
  }
  ADD_FAILURE() << "there was no error";
  return {};
}

}  // namespace trihop::test
