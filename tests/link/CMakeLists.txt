trihop_test(link)
add_test(NAME link COMMAND link-tests)
trihop_guest_test(NAME link KERNELS 6.1 latest TRANSPORTS binder,handoff COMMAND link-tests)
# Using up a server's descriptors takes minutes on the debug kernel.
trihop_guest_test(NAME link KERNELS debug TIMEOUT 1800 TRANSPORTS handoff
  COMMAND env TRIHOP_TEST_PATIENCE=300 $<TARGET_FILE:link-tests> --gtest_filter=-Hoards.*:Floods.OfLanes*)
trihop_guest_test(NAME limits KERNELS 6.12 TRANSPORTS shm,uring,socket
  COMMAND link-tests --gtest_filter=Limits.*)
