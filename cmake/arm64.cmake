# A toolchain file for g++-aarch64-linux-gnu. The libraries come from a sysroot in trihop's cache, so
# the host needs no arm64 packages. Programs run under qemu-user, or in an arm64 guest.
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR aarch64)
set(CMAKE_C_COMPILER aarch64-linux-gnu-gcc)
set(CMAKE_CXX_COMPILER aarch64-linux-gnu-g++)

get_property(is_trial GLOBAL PROPERTY IN_TRY_COMPILE)
if(NOT is_trial)
  set(share "${CMAKE_CURRENT_LIST_DIR}/../vm/share")
  execute_process(COMMAND bash "${share}/prepare" "" sysroot arm64 OUTPUT_VARIABLE entry
                  OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${share}/sysroot.packages")
  # The entry's name changes with its packages, and CMake remembers the paths that it has found.
  set(TRIHOP_SYSROOT "${CMAKE_BINARY_DIR}/sysroot")
  file(CREATE_LINK "${entry}" "${TRIHOP_SYSROOT}" SYMBOLIC)
endif()
list(APPEND CMAKE_TRY_COMPILE_PLATFORM_VARIABLES TRIHOP_SYSROOT)

set(CMAKE_SYSROOT "${TRIHOP_SYSROOT}")
set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM NEVER)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_INCLUDE ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_PACKAGE ONLY)
set(libraries "${TRIHOP_SYSROOT}/usr/lib/aarch64-linux-gnu")
set(ENV{PKG_CONFIG_SYSROOT_DIR} "${TRIHOP_SYSROOT}")
set(ENV{PKG_CONFIG_LIBDIR} "${libraries}/pkgconfig:${TRIHOP_SYSROOT}/usr/share/pkgconfig")
set(CMAKE_EXE_LINKER_FLAGS_INIT "\"-Wl,-rpath-link,${libraries}\"")
set(CMAKE_CROSSCOMPILING_EMULATOR qemu-aarch64 -L "${TRIHOP_SYSROOT}")
