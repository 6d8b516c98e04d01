file(GLOB sources CONFIGURE_DEPENDS *.cpp */*.cpp)
add_library(trihop_ebpf STATIC ${sources})
target_link_libraries(trihop_ebpf PUBLIC trihop_internal
                                  PRIVATE fmt::fmt nlohmann_json::nlohmann_json)
set_target_properties(trihop_ebpf PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
trihop_bpf_skeleton(trihop_ebpf trace)
