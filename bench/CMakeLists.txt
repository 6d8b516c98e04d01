add_library(trihop_results STATIC results/results.cpp results/json.cpp)
target_link_libraries(trihop_results PUBLIC trihop_internal
                      PRIVATE fmt::fmt nlohmann_json::nlohmann_json)

add_subdirectory(report)

# What a round needs, whether it measures a transport, a floor or a peer.
file(GLOB sources CONFIGURE_DEPENDS harness/*.cpp)
add_library(trihop_harness STATIC ${sources})
target_link_libraries(trihop_harness PUBLIC trihop_internal)

file(GLOB sources CONFIGURE_DEPENDS run/*.cpp results/*.cpp floors/*.cpp workloads/*.cpp)
list(FILTER sources EXCLUDE REGEX "/(results|json)\\.cpp$")
add_library(trihop_bench STATIC ${sources})
target_link_libraries(trihop_bench PUBLIC trihop_harness trihop_results
  PRIVATE trihop_lifecycle trihop_profile trihop_report trihop_vm fmt::fmt)
# Or every forked app would pay the dynamic linker again, inside the start that is being timed.
target_link_options(trihop_bench INTERFACE LINKER:-z,now)
set(build_type "$<CONFIG>")
if(TRIHOP_SANITIZE)
  set(build_type "$<CONFIG> with sanitizers")
endif()
set_source_files_properties(run/machine.cpp PROPERTIES COMPILE_DEFINITIONS
  "TRIHOP_BUILD_TYPE=\"${build_type}\";TRIHOP_COMPILER=\"${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}\"")

add_subdirectory(peers)
add_subdirectory(suite)
