# The AIDL compiler. It needs only the standard library, so that any build machine can build it.
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(trihop-aidl ${sources})
add_executable(trihop::aidl ALIAS trihop-aidl)
# Other targets wait for it, and it builds quickest as one unit.
set_target_properties(trihop-aidl PROPERTIES
  EXPORT_NAME aidl UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
if(NOT TRIHOP_INSTALL)
  set_target_properties(trihop-aidl PROPERTIES EXCLUDE_FROM_ALL ON)
endif()

set_property(GLOBAL PROPERTY TRIHOP_AIDL_SOURCE_DIR "${CMAKE_CURRENT_SOURCE_DIR}")
include("${PROJECT_SOURCE_DIR}/cmake/trihop-aidl.cmake")
