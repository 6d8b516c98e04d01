add_executable(floor-zygote main.cpp)
set_target_properties(floor-zygote PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/lib/trihop")
target_include_directories(floor-zygote PRIVATE "${PROJECT_SOURCE_DIR}")
target_compile_options(floor-zygote PRIVATE -fno-sanitize=all)
target_link_options(floor-zygote PRIVATE -static -fno-sanitize=all)
install(TARGETS floor-zygote DESTINATION lib/trihop)
add_dependencies(trihop_floors floor-zygote)
