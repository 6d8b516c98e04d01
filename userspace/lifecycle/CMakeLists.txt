find_package(EXPAT REQUIRED)

# What runs in an app's process. It needs nothing but the library, which keeps the zygote small.
file(GLOB sources CONFIGURE_DEPENDS app/*.cpp zygote/*.cpp journal.cpp intent.cpp)
list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
add_library(trihop_app STATIC ${sources})
target_compile_definitions(trihop_app PRIVATE TRIHOP_VERSION="${PROJECT_VERSION}")
target_link_libraries(trihop_app PUBLIC trihop_internal PRIVATE ${CMAKE_DL_LIBS})
file(GLOB_RECURSE interfaces CONFIGURE_DEPENDS aidl/*.aidl)
trihop_add_aidl(trihop_app FILES ${interfaces})

add_executable(trihop-zygote zygote/main.cpp)
set_target_properties(trihop-zygote PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/lib/trihop")
# A service's library must use the program's copy of trihop, which knows who is calling. So the
# program has all of it, and exports it.
target_link_libraries(trihop-zygote PRIVATE trihop_app
  -Wl,--whole-archive "$<TARGET_FILE:trihop>" -Wl,--no-whole-archive)
target_link_options(trihop-zygote PRIVATE "LINKER:--export-dynamic-symbol=*6trihop*" LINKER:-z,now)
if(TRIHOP_SANITIZE)
  target_compile_definitions(trihop_app PRIVATE TRIHOP_SANITIZED)
else()
  # Every mapping adds to every fork. A service's library still loads the shared libstdc++, which
  # must then see the same exceptions and error categories as the program's copy. libgcc stays
  # shared, since its unwinder cannot be exported.
  target_link_options(trihop-zygote PRIVATE -static-libstdc++
    LINKER:--gc-sections,--as-needed,-z,noseparate-code)
  foreach(shared __cxa_* __gxx_personality_v0 _ZSt*exception* _ZSt*terminate* _ZSt*new_handler*
                 _ZNSt3_V2*_categoryEv)
    target_link_options(trihop-zygote PRIVATE "LINKER:--export-dynamic-symbol=${shared}")
  endforeach()
  find_library(URING_ARCHIVE liburing.a HINTS ${URING_LIBRARY_DIRS})
  if(URING_ARCHIVE)
    target_link_libraries(trihop-zygote PRIVATE "${URING_ARCHIVE}")
  endif()
endif()
install(TARGETS trihop-zygote DESTINATION lib/trihop)

file(GLOB sources CONFIGURE_DEPENDS keeper.cpp system.cpp tour.cpp manager/*.cpp manifest/*.cpp)
add_library(trihop_lifecycle STATIC ${sources})
target_link_libraries(trihop_lifecycle PUBLIC trihop_app PRIVATE fmt::fmt EXPAT::EXPAT)
add_dependencies(trihop_lifecycle trihop-zygote)

set_target_properties(trihop_app trihop_lifecycle PROPERTIES
  UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
