# tests/fuzz/run builds these. In any other build they only give clang-tidy their flags.
set(targets aidl binder_returns link manifest parcel results ring trace)
if(NOT TRIHOP_SANITIZE MATCHES fuzzer)
  list(TRANSFORM targets APPEND .cpp)
  add_library(fuzzers OBJECT EXCLUDE_FROM_ALL ${targets})
  target_link_libraries(fuzzers PRIVATE trihop_internal)
  return()
endif()

find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(EXPAT REQUIRED)

# Only the sources that the targets reach, to keep the build short.
set(parts userspace/os/*.cpp userspace/core/*.cpp userspace/link/*.cpp userspace/link/*/*.cpp
    userspace/channel/*.cpp userspace/channel/memory/*.cpp userspace/channel/socket/*.cpp
    userspace/lifecycle/manifest/*.cpp bench/results/results.cpp
    bench/results/json.cpp)
list(TRANSFORM parts PREPEND "${PROJECT_SOURCE_DIR}/")
file(GLOB sources CONFIGURE_DEPENDS ${parts})
add_library(fuzzed STATIC ${sources})
set_target_properties(fuzzed PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
list(FILTER sources INCLUDE REGEX "/userspace/(os|core|link|channel)/")
set_source_files_properties(${sources} PROPERTIES UNITY_GROUP library)
target_include_directories(fuzzed PUBLIC
  "$<TARGET_PROPERTY:trihop_internal,INTERFACE_INCLUDE_DIRECTORIES>")
target_link_libraries(fuzzed PRIVATE fmt::fmt nlohmann_json::nlohmann_json EXPAT::EXPAT)

file(GLOB compiler CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/userspace/aidl/*.cpp")
list(FILTER compiler EXCLUDE REGEX "/(main|output)\\.cpp$")
target_sources(fuzzed PRIVATE ${compiler})
set_source_files_properties(${compiler} PROPERTIES UNITY_GROUP aidl)

find_package(ZLIB REQUIRED)
pkg_check_modules(ZSTD REQUIRED IMPORTED_TARGET libzstd)
set(replay "${PROJECT_SOURCE_DIR}/bench/replay")
file(GLOB importers CONFIGURE_DEPENDS "${replay}/import/*.cpp")
target_sources(fuzzed PRIVATE ${importers} "${replay}/traffic.cpp" "${replay}/script.cpp")
target_link_libraries(fuzzed PRIVATE ZLIB::ZLIB PkgConfig::ZSTD)
list(FILTER importers EXCLUDE REGEX "/json\\.cpp$")
set_source_files_properties(${importers} PROPERTIES UNITY_GROUP importers)

add_custom_target(fuzzers)
foreach(target IN LISTS targets)
  add_executable(fuzz-${target} ${target}.cpp)
  target_link_libraries(fuzz-${target} PRIVATE fuzzed)
  target_link_options(fuzz-${target} PRIVATE -fsanitize=fuzzer)
  add_dependencies(fuzzers fuzz-${target})
endforeach()
