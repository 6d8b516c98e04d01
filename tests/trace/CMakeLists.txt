add_executable(trace-subject subject/main.cpp)
target_link_libraries(trace-subject PRIVATE trihop_internal)

trihop_test(trace trihop_ebpf nlohmann_json::nlohmann_json)
add_dependencies(trace-tests trace-subject trihop_cli)

# The host's kernel is traced too where the build has CAP_SYS_ADMIN, which uprobes take.
file(STRINGS /proc/self/status capabilities REGEX "^CapEff:")
string(REGEX REPLACE "CapEff:[ \t]*" "0x" capabilities "${capabilities}")
math(EXPR capabilities "(${capabilities} >> 21) & 1")
file(READ /proc/self/uid_map users)
set(filter "Analysis.*:Shape.*:Usage.*")
if(capabilities AND users MATCHES 4294967295 AND EXISTS /sys/kernel/btf/vmlinux
   AND EXISTS /sys/bus/event_source/devices/uprobe)
  string(APPEND filter ":On/*:Probes.*")
endif()
add_test(NAME trace COMMAND trace-tests --gtest_filter=${filter})
set_tests_properties(trace PROPERTIES TIMEOUT 600 LABELS host)

trihop_guest_test(NAME trace KERNELS 6.12 TRANSPORTS binder,handoff,shm
                  COMMAND trace-tests --gtest_filter=On/*:Guest.*)
trihop_guest_test(NAME trace KERNELS latest TRANSPORTS binder,handoff,shm
                  COMMAND trace-tests --gtest_filter=On/*:Preempted/*)
trihop_guest_test(NAME trace KERNELS 6.1 arm64 TRANSPORTS binder,handoff
                  COMMAND trace-tests --gtest_filter=On/*)
trihop_guest_test(NAME trace-flood KERNELS 6.12 COMMAND trace-tests --gtest_filter=Flood.*)
trihop_guest_test(NAME trace-overhead KERNELS 6.12 COUNTED
                  COMMAND trace-tests --gtest_filter=Counted.*)
