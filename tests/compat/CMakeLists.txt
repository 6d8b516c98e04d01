# The programs in 0.1.0/ were written for that version. If one stops building or working, mend the
# product and leave the program as it is.
add_executable(frozen-client 0.1.0/client.cpp)
add_executable(frozen-server 0.1.0/server.cpp)
add_library(frozen-service MODULE 0.1.0/service.cpp)
foreach(program frozen-client frozen-server frozen-service)
  target_link_libraries(${program} PRIVATE trihop::trihop)
  set_target_properties(${program} PROPERTIES CXX_STANDARD 20)
  target_compile_options(${program} PRIVATE -O0)
endforeach()
add_executable(frozen-module 0.1.0/module.c)

set(script "${CMAKE_CURRENT_SOURCE_DIR}/run" "${PROJECT_BINARY_DIR}")
add_test(NAME compat COMMAND ${script} host)
set_tests_properties(compat PROPERTIES TIMEOUT 600 LABELS host)
add_test(NAME compat-6.12 COMMAND ${script} vm)
set_tests_properties(compat-6.12 PROPERTIES TIMEOUT 2400 LABELS guest)
