trihop_test(conformance)
if(TRIHOP_SANITIZE)
  # It replaces malloc, as the sanitizers do.
  set_source_files_properties(allocations.cpp PROPERTIES HEADER_FILE_ONLY ON)
endif()

add_test(NAME conformance COMMAND conformance-tests)
set_tests_properties(conformance PROPERTIES TIMEOUT 1200)
if(TRIHOP_SANITIZE)
  # A process is slow to start here. The plain build does the whole thousand.
  set_tests_properties(conformance PROPERTIES ENVIRONMENT TRIHOP_TEST_KILLS=200)
endif()

# A kill takes long under emulation, so each transport gets its thousand once: on the host, or here.
set(program "$<TARGET_FILE:conformance-tests>")
set(briefly env TRIHOP_TEST_KILLS=20 "${program}" --gtest_filter=-Harness.*)
# The transports that the host can run too get the oldest kernel, the newest, and arm64. shm-spin
# and shm-block differ from shm only in how long they spin.
trihop_guest_test(NAME conformance KERNELS 6.1 latest arm64 TIMEOUT 1200
  TRANSPORTS binder,shm,handoff,uring,socket COMMAND ${briefly})
trihop_guest_test(NAME conformance KERNELS 6.12 6.18 TIMEOUT 1200
  TRANSPORTS binder,handoff COMMAND ${briefly})
trihop_guest_test(NAME kills-binder KERNELS 6.1 TIMEOUT 1200 TRANSPORTS binder
  COMMAND conformance-tests --gtest_filter=Kills.*)
trihop_guest_test(NAME kills-handoff KERNELS 6.12 TIMEOUT 1200 TRANSPORTS handoff
  COMMAND conformance-tests --gtest_filter=Kills.*)
# The debug kernel is slow, and what it can find is in kernel code: of that, only the module is ours.
trihop_guest_test(NAME conformance KERNELS debug TIMEOUT 1800 TRANSPORTS handoff
  COMMAND env TRIHOP_TEST_KILLS=40 TRIHOP_TEST_PATIENCE=300 "${program}" --gtest_filter=-Harness.*)

# A pair's first calls travel by its socket, and most scenarios make few. Eager ones use lanes.
add_test(NAME conformance-eager COMMAND conformance-tests --gtest_filter=-Harness.*)
set_tests_properties(conformance-eager PROPERTIES TIMEOUT 1200 ENVIRONMENT
  "TRIHOP_TEST_EAGER=1;TRIHOP_TEST_KILLS=100;TRIHOP_TEST_TRANSPORTS=shm,uring,socket")
trihop_guest_test(NAME conformance-eager KERNELS 6.12 TIMEOUT 1200 TRANSPORTS handoff
  COMMAND env TRIHOP_TEST_EAGER=1 ${briefly})
