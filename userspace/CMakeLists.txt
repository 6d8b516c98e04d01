# The library that users link: everything needed to make and serve calls, and nothing else.
file(GLOB sources CONFIGURE_DEPENDS
     os/*.cpp core/*.cpp binder/*.cpp channel/*.cpp channel/*/*.cpp link/*.cpp link/*/*.cpp
     transports/*.cpp servicemanager/*.cpp)
add_library(trihop STATIC ${sources})
add_library(trihop::trihop ALIAS trihop)
set_target_properties(trihop PROPERTIES POSITION_INDEPENDENT_CODE ON)
# A call crosses several of these files, so they are compiled as one: that inlines the call path
# without link-time optimisation, which would tie users to our compiler.
file(GLOB call_path os/*.cpp core/*.cpp link/*.cpp link/*/*.cpp)
set_source_files_properties(${call_path} PROPERTIES UNITY_GROUP link)
foreach(folder binder channel servicemanager)
  file(GLOB_RECURSE group ${folder}/*.cpp)
  set_source_files_properties(${group} PROPERTIES UNITY_GROUP ${folder})
endforeach()
set_target_properties(trihop PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
target_compile_features(trihop PUBLIC cxx_std_20)
target_compile_options(trihop PRIVATE -fno-semantic-interposition)
target_include_directories(trihop
  PUBLIC "$<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>"
  PRIVATE "${CMAKE_CURRENT_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}")
target_link_libraries(trihop PUBLIC Threads::Threads)

if(PKG_CONFIG_FOUND)
  pkg_check_modules(URING QUIET "liburing>=2.3")
endif()
if(URING_FOUND)
  target_compile_definitions(trihop PRIVATE TRIHOP_HAVE_URING)
  target_include_directories(trihop PRIVATE ${URING_INCLUDE_DIRS})
  target_link_libraries(trihop PRIVATE ${URING_LINK_LIBRARIES})
endif()

# The same library with its private headers, for the project's tools and tests.
add_library(trihop_internal INTERFACE)
target_include_directories(trihop_internal INTERFACE
  "${CMAKE_CURRENT_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}")
target_link_libraries(trihop_internal INTERFACE trihop)
