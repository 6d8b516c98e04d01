add_subdirectory(greeter)
add_subdirectory(service)

add_executable(tour tour.cpp)
target_link_libraries(tour PRIVATE trihop::trihop)
