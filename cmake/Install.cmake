# What `cmake --install` and CPack deliver. An installation can be moved: nothing in it holds the
# prefix. A tool that needs files of its own at run time installs them itself, in lib/trihop.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

install(TARGETS trihop EXPORT trihop INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(TARGETS trihop-aidl EXPORT trihop DESTINATION bin)
install(DIRECTORY userspace/include/trihop TYPE INCLUDE)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/trihop)
install(EXPORT trihop NAMESPACE trihop:: FILE trihop-targets.cmake DESTINATION ${package_folder})
# Programs written for an earlier version keep working.
write_basic_package_version_file(trihop-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES cmake/trihop-config.cmake cmake/trihop-aidl.cmake
              "${PROJECT_BINARY_DIR}/trihop-config-version.cmake" DESTINATION ${package_folder})
# A cross build compiles the AIDL compiler for its build machine.
install(DIRECTORY userspace/aidl DESTINATION ${package_folder} FILES_MATCHING PATTERN *.?pp)

file(RELATIVE_PATH pc_includes "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig"
     "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
if(URING_FOUND)
  set(pc_requires liburing)
endif()
configure_file(cmake/trihop.pc.in trihop.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/trihop.pc" DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

if(NOT TRIHOP_TOOLS)
  return()
endif()

install(TARGETS trihop_cli DESTINATION bin)
install(DIRECTORY docs/ TYPE DOC)
install(FILES README.md TYPE DOC OPTIONAL)

# One copy of the module's source is for DKMS, and `trihop vm` builds the other.
foreach(folder src/trihop-${PROJECT_VERSION} lib/trihop/driver)
  install(DIRECTORY driver/ DESTINATION ${folder} FILES_MATCHING
          PATTERN *.c PATTERN *.h PATTERN Kbuild PATTERN Makefile PATTERN dkms.conf)
endforeach()
file(GLOB udev_rules CONFIGURE_DEPENDS driver/*.rules)
install(FILES ${udev_rules} DESTINATION lib/udev/rules.d)

if(NOT CMAKE_CROSSCOMPILING)
  add_custom_command(OUTPUT trihop.1
    COMMAND "${CMAKE_COMMAND}" "-DTRIHOP=$<TARGET_FILE:trihop_cli>" -DVERSION=${PROJECT_VERSION}
            -P "${PROJECT_SOURCE_DIR}/cmake/ManPage.cmake"
    DEPENDS trihop_cli cmake/ManPage.cmake cmake/trihop.1.in
    VERBATIM)
  add_custom_target(trihop_man_page ALL DEPENDS trihop.1)
  install(FILES "${PROJECT_BINARY_DIR}/trihop.1" DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
endif()

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The trihop project")
set(CPACK_PACKAGE_DESCRIPTION
    "Measures and traces calls over binder, shared memory, io_uring and sockets.
Includes the C++ library and the kernel module's source for DKMS.")
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# Besides the shared libraries: what guests need, and what linking libtrihop.a needs.
set(qemu qemu-system-x86)
if(CMAKE_SYSTEM_PROCESSOR STREQUAL "aarch64")
  set(qemu qemu-system-arm)
endif()
set(CPACK_DEBIAN_PACKAGE_DEPENDS
    "${qemu}, debian-archive-keyring, kmod, xz-utils, zstd, binutils, make, gcc, pahole, liburing-dev")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "libc6-dbg")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "dkms, iceoryx, flex, bison, bc, libelf-dev")
include(CPack)
