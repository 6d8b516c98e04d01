# All of these need a test kernel.
if(NOT TRIHOP_TOOLS)
  return()
endif()

trihop_test(driver)

if(CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  add_executable(driver-32-bit 32_bit.c)
  target_include_directories(driver-32-bit PRIVATE "${PROJECT_SOURCE_DIR}")
  target_compile_options(driver-32-bit PRIVATE -m32 -ffreestanding -fno-pie -fno-stack-protector
    -fno-sanitize=all -idirafter /usr/include/${CMAKE_LIBRARY_ARCHITECTURE})
  target_link_options(driver-32-bit PRIVATE -m32 -nostdlib -static -fno-sanitize=all)
  add_dependencies(driver-tests driver-32-bit)
else()
  set(lacking :Exchange.A32BitProgramCanCall)
endif()

# 6.1 does not let a module choose the CPU, and the debug kernel has no tracing and is slow.
trihop_guest_test(NAME driver KERNELS 6.1
  COMMAND driver-tests --gtest_filter=-Stress.*:Placement.ACall*${lacking})
trihop_guest_test(NAME driver KERNELS 6.12 6.18 latest arm64
  COMMAND driver-tests --gtest_filter=-Stress.*${lacking})
trihop_guest_test(NAME driver KERNELS debug TIMEOUT 1200
  COMMAND driver-tests --gtest_filter=-Traced.*:Placement.*:Limits.Memory*)

if(CMAKE_CROSSCOMPILING)
  return()
endif()
function(check_source check kernel label)
  add_test(NAME driver-${check}-${kernel}
    COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/check-source" ${check} $<TARGET_FILE:trihop_cli> ${kernel})
  set_tests_properties(driver-${check}-${kernel} PROPERTIES TIMEOUT 2400 LABELS ${label})
endfunction()
check_source(warnings 6.1 guest)
check_source(warnings 6.12 guest)
if(NOT lacking)
  check_source(style debug debug-kernel)
endif()
