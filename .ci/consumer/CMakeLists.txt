# Another project that uses the library: from TRIHOP_URL if that is set, else as installed.
cmake_minimum_required(VERSION 3.25)
project(consumer LANGUAGES CXX)

if(TRIHOP_URL)
  include(FetchContent)
  FetchContent_Declare(trihop GIT_REPOSITORY "${TRIHOP_URL}" GIT_TAG "${TRIHOP_TAG}")
  FetchContent_MakeAvailable(trihop)
else()
  find_package(trihop 0.1 REQUIRED)
endif()

add_executable(consumer main.cpp)
target_link_libraries(consumer PRIVATE trihop::trihop)

# The example that uses trihop_add_aidl.
add_subdirectory(../../userspace/examples/greeter greeter)
