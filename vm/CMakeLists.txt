file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(trihop_vm STATIC ${sources})
target_link_libraries(trihop_vm PUBLIC trihop_internal)

# Programs find these files at ../lib/trihop, in the build folder as in an installation.
set(shipped "${PROJECT_BINARY_DIR}/lib/trihop")
file(MAKE_DIRECTORY "${shipped}")
file(CREATE_LINK "${CMAKE_CURRENT_SOURCE_DIR}/share" "${shipped}/vm" SYMBOLIC)
file(CREATE_LINK "${PROJECT_SOURCE_DIR}/driver" "${shipped}/driver" SYMBOLIC)
if(NOT CMAKE_SYSTEM_PROCESSOR STREQUAL "aarch64")
  # Where the preset arm64 builds. Until it has, the link leads nowhere.
  file(CREATE_LINK "${PROJECT_BINARY_DIR}-arm64" "${shipped}/arm64" SYMBOLIC)
endif()

# It runs before there are any libraries to load, so it is static, which rules out sanitizers.
set(os "${PROJECT_SOURCE_DIR}/userspace/os")
add_executable(trihop_guest_init guest/init.cpp guest/system.cpp protocol.cpp
  "${os}/fd.cpp" "${os}/file.cpp" "${os}/poll.cpp" "${os}/process.cpp" "${os}/syscall.cpp")
target_include_directories(trihop_guest_init PRIVATE
  "${PROJECT_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}/userspace" "${PROJECT_SOURCE_DIR}/userspace/include")
target_compile_options(trihop_guest_init PRIVATE -fno-sanitize=all)
target_link_options(trihop_guest_init PRIVATE -fno-sanitize=all -static -s -Wl,--gc-sections)
set_target_properties(trihop_guest_init PROPERTIES
  OUTPUT_NAME guest-init RUNTIME_OUTPUT_DIRECTORY "${shipped}")
set_target_properties(trihop_vm trihop_guest_init PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
add_dependencies(trihop_vm trihop_guest_init)

install(TARGETS trihop_guest_init DESTINATION lib/trihop)
install(PROGRAMS share/prepare DESTINATION lib/trihop/vm)
install(FILES share/archive.sh share/boot.sh share/headers.sh share/debug.config
              share/sysroot.packages DESTINATION lib/trihop/vm)
install(DIRECTORY share/retranslate DESTINATION lib/trihop/vm)
