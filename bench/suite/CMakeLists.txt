find_package(benchmark REQUIRED)
add_executable(trihop-bench main.cpp reporter.cpp)
target_link_libraries(trihop-bench PRIVATE trihop_run benchmark::benchmark fmt::fmt)
install(TARGETS trihop-bench DESTINATION bin)
