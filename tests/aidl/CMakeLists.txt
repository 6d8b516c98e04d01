file(GLOB every CONFIGURE_DEPENDS every/*.aidl)
trihop_add_aidl(aidl-samples FILES ${every} VERSION 3 HASH "a hash")
# The files that this one uses are compiled as its imports.
trihop_add_aidl(aidl-samples FILES awkward/new/IRing.aidl IMPORTS .)

trihop_test(aidl aidl-samples)
add_test(NAME aidl COMMAND aidl-tests)
trihop_guest_test(NAME aidl KERNELS 6.12 TRANSPORTS binder,handoff,uring
  COMMAND aidl-tests --gtest_filter=Everything.*)

if(NOT CMAKE_CROSSCOMPILING)
  set(compiler $<TARGET_FILE:trihop-aidl>)
  add_test(NAME aidl-compiler COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/compiler" ${compiler})
  add_test(NAME aidl-cmake COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/rebuilding"
    ${compiler} "${PROJECT_SOURCE_DIR}" "${CMAKE_COMMAND}")
endif()
