trihop_test(link)
add_test(NAME link COMMAND link-tests)
trihop_guest_test(NAME link KERNELS 6.1 latest debug TRANSPORTS binder,handoff COMMAND link-tests)
trihop_guest_test(NAME limits KERNELS 6.12 TRANSPORTS shm,uring,socket
  COMMAND link-tests --gtest_filter=Limits.*)
