# trihop_bench_folder(FOLDER [USES folder...] [LIBRARIES library...]) builds trihop_FOLDER.
function(trihop_bench_folder folder)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "USES;LIBRARIES")
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/bench/${folder}/*.cpp")
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(trihop_${folder} STATIC ${sources})
  list(TRANSFORM arg_USES PREPEND trihop_)
  target_link_libraries(trihop_${folder} PUBLIC trihop_internal ${arg_USES} PRIVATE ${arg_LIBRARIES})
endfunction()

# From the bottom up.
trihop_bench_folder(results LIBRARIES fmt::fmt nlohmann_json::nlohmann_json)
trihop_bench_folder(harness USES results)
trihop_bench_folder(floors USES harness results)
add_subdirectory(floors/zygote)
trihop_bench_folder(workloads USES harness results LIBRARIES trihop_lifecycle)
add_subdirectory(replay)
add_subdirectory(peers)
add_subdirectory(report)
trihop_bench_folder(run USES report replay workloads floors harness results
                    LIBRARIES trihop_profile trihop_vm fmt::fmt)
add_library(trihop_bench ALIAS trihop_run)
add_subdirectory(suite)

# Nothing in these is timed, and the first run waits for their build.
foreach(target trihop_results trihop_report trihop_run)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-O1>)
endforeach()

# Or a round's processes would pay the dynamic linker inside what is being timed.
target_link_options(trihop_run INTERFACE LINKER:-z,now)
set(build_type "$<CONFIG>")
if(TRIHOP_SANITIZE)
  set(build_type "$<CONFIG> with sanitizers")
endif()
set_source_files_properties(run/machine.cpp PROPERTIES COMPILE_DEFINITIONS
  "TRIHOP_BUILD_TYPE=\"${build_type}\";TRIHOP_COMPILER=\"${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}\"")
