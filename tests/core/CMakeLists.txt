trihop_test(core)
# It exports nothing of trihop's, or the dynamic linker would never unload it.
add_library(core-plugin MODULE plugin/plugin.cpp)
target_link_libraries(core-plugin PRIVATE trihop -Wl,--exclude-libs,ALL)
set_target_properties(core-plugin PROPERTIES CXX_VISIBILITY_PRESET hidden)
target_compile_definitions(core-tests PRIVATE TRIHOP_TEST_PLUGIN="$<TARGET_FILE:core-plugin>")
add_dependencies(core-tests core-plugin)
add_test(NAME core COMMAND core-tests --gtest_filter=-SystemLimits.*)
trihop_guest_test(NAME core KERNELS 6.12 COMMAND core-tests --gtest_filter=SystemLimits.*)

if(NOT CMAKE_CROSSCOMPILING)
  add_subdirectory(properties)
endif()
