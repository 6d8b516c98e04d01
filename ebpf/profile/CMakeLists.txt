pkg_check_modules(LIBDW REQUIRED IMPORTED_TARGET libdw libelf)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(trihop_profile STATIC ${sources})
target_link_libraries(trihop_profile PUBLIC trihop_internal PRIVATE PkgConfig::LIBDW)
set_target_properties(trihop_profile PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
trihop_bpf_skeleton(trihop_profile stacks)

# The shared liburing is stripped, and makes its system calls in functions that it does not export.
# The archive has their names, so a program that profiles takes that instead.
find_library(TRIHOP_URING_ARCHIVE liburing.a HINTS ${URING_LIBRARY_DIRS})
if(URING_FOUND AND TRIHOP_URING_ARCHIVE)
  target_link_libraries(trihop_profile
    INTERFACE "$<LINK_LIBRARY:WHOLE_ARCHIVE,${TRIHOP_URING_ARCHIVE}>")
endif()
