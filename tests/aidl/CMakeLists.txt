file(GLOB every CONFIGURE_DEPENDS every/*.aidl)
trihop_add_aidl(aidl-samples FILES ${every} VERSION 3 HASH "a hash")
# The files that these use are compiled as their imports.
trihop_add_aidl(aidl-samples FILES awkward/Rule.aidl awkward/new/IRing.aidl IMPORTS .)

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

if(NOT TRIHOP_SANITIZE)
  # It replaces operator new, as the sanitizers do.
  add_executable(aidl-cost cost/main.cpp)
  trihop_add_aidl(aidl-cost FILES cost/IMeter.aidl)
  add_test(NAME aidl-allocations COMMAND aidl-cost)
endif()
