if(NOT TARGET trihop_profile)
  return()
endif()

add_executable(profile-subject subject/main.cpp)
add_executable(profile-subject-stripped subject/main.cpp)
target_link_options(profile-subject-stripped PRIVATE -s)
add_executable(profile-nursery subject/nursery.cpp)
# Archives only: the library's target would add the shared liburing.
target_link_libraries(profile-nursery PRIVATE "$<TARGET_FILE:trihop>"
                      "$<$<BOOL:${URING_FOUND}>:${TRIHOP_URING_ARCHIVE}>")
target_include_directories(profile-nursery PRIVATE "$<TARGET_PROPERTY:trihop,INCLUDE_DIRECTORIES>")
if(NOT TRIHOP_SANITIZE)
  target_link_options(profile-nursery PRIVATE -static)
endif()

trihop_test(profile trihop_profile)
add_dependencies(profile-tests profile-subject profile-subject-stripped profile-nursery trihop_cli)

# The host's kernel is tried too where the build has CAP_PERFMON and CAP_BPF.
file(STRINGS /proc/self/status capabilities REGEX "^CapEff:")
string(REGEX REPLACE "CapEff:[ \t]*" "0x" capabilities "${capabilities}")
math(EXPR capabilities "(${capabilities} >> 38) & 3")
if(capabilities EQUAL 3 AND EXISTS /sys/kernel/btf/vmlinux)
  set(filter "-Guest.*")
else()
  set(filter "FrameName.*")
endif()
add_test(NAME profile COMMAND profile-tests --gtest_filter=${filter})
set_tests_properties(profile PROPERTIES TIMEOUT 300 LABELS host)
trihop_guest_test(NAME profile KERNELS 6.12 COMMAND profile-tests)
trihop_guest_test(NAME profile KERNELS 6.1 latest arm64
                  COMMAND profile-tests --gtest_filter=*.Attributes*:*ShortLives*:*.FramesName*)
