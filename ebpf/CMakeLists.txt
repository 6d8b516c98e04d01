find_program(TRIHOP_BPF_CLANG NAMES clang-19 clang REQUIRED)
# Ubuntu 24.04's bpftool is a script that insists on the running kernel's own. Any one will do.
file(GLOB ubuntus_tools /usr/lib/linux-tools/*)
find_program(TRIHOP_BPFTOOL bpftool HINTS ${ubuntus_tools} PATHS /usr/sbin /sbin REQUIRED)
pkg_check_modules(LIBBPF REQUIRED IMPORTED_TARGET libbpf>=1.1)

# trihop_bpf_skeleton(TARGET NAME) compiles NAME.bpf.c and lets TARGET include <NAME.skel.h>, which
# declares `struct NAME_bpf`. The programs declare the kernel types they use, so no BTF is needed.
function(trihop_bpf_skeleton target name)
  set(folder "${CMAKE_CURRENT_BINARY_DIR}/skeletons")
  file(MAKE_DIRECTORY "${folder}")
  file(GLOB headers CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/ebpf/common/*.h" *.h)
  set(includes "${PROJECT_SOURCE_DIR}" ${LIBBPF_INCLUDE_DIRS})
  list(TRANSFORM includes PREPEND -I)
  string(REPLACE x86_64 x86 arch "${CMAKE_SYSTEM_PROCESSOR}")
  string(REPLACE aarch64 arm64 arch "${arch}")
  add_custom_command(
    OUTPUT "${folder}/${name}.skel.h"
    COMMAND "${TRIHOP_BPF_CLANG}" -target bpf -mcpu=v3 -O2 -g -Wall -Werror -D__TARGET_ARCH_${arch}
            ${includes} -idirafter "${CMAKE_SYSROOT}/usr/include/${CMAKE_LIBRARY_ARCHITECTURE}"
            -c "${CMAKE_CURRENT_SOURCE_DIR}/${name}.bpf.c" -o ${name}.debug.o
    # Linking drops the DWARF and keeps the BTF.
    COMMAND "${TRIHOP_BPFTOOL}" gen object ${name}.o ${name}.debug.o
    COMMAND "${TRIHOP_BPFTOOL}" gen skeleton ${name}.o name ${name}_bpf > ${name}.tmp
    COMMAND "${CMAKE_COMMAND}" -E rename ${name}.tmp ${name}.skel.h
    DEPENDS "${CMAKE_CURRENT_SOURCE_DIR}/${name}.bpf.c" ${headers}
    WORKING_DIRECTORY "${folder}"
    COMMENT "Building BPF skeleton ${name}.skel.h"
    VERBATIM)
  target_sources(${target} PRIVATE "${folder}/${name}.skel.h")
  target_include_directories(${target} SYSTEM PRIVATE "${folder}")
  target_link_libraries(${target} PRIVATE trihop_bpf PkgConfig::LIBBPF)
endfunction()

# What every BPF program's loader needs.
add_library(trihop_bpf STATIC common/loader.cpp)
target_link_libraries(trihop_bpf PUBLIC trihop_internal PRIVATE PkgConfig::LIBBPF)

foreach(tool trace profile)
  if(EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/${tool}/CMakeLists.txt")
    add_subdirectory(${tool})
  endif()
endforeach()
