trihop_test(core)
add_test(NAME core COMMAND core-tests --gtest_filter=-SystemLimits.*)
trihop_guest_test(NAME core KERNELS 6.12 COMMAND core-tests --gtest_filter=SystemLimits.*)

if(NOT CMAKE_CROSSCOMPILING)
  add_subdirectory(properties)
endif()
