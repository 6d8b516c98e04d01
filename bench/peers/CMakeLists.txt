# Each peer is a program of its own, so that `trihop` neither needs nor loads their libraries.
function(trihop_peer name)
  add_executable(peer-${name} ${name}.cpp)
  target_link_libraries(peer-${name} PRIVATE trihop_harness ${ARGN})
  set_target_properties(peer-${name} PROPERTIES
                        RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/lib/trihop")
  add_dependencies(trihop_peers peer-${name})
  install(TARGETS peer-${name} DESTINATION lib/trihop)
endfunction()

add_custom_target(trihop_peers)

find_package(iceoryx_posh 2 QUIET)
if(iceoryx_posh_FOUND)
  trihop_peer(iceoryx iceoryx_posh::iceoryx_posh)
endif()

pkg_check_modules(CAPNP_RPC QUIET IMPORTED_TARGET capnp-rpc)
find_program(TRIHOP_CAPNP capnp)
if(CAPNP_RPC_FOUND AND TRIHOP_CAPNP)
  trihop_peer(capnp PkgConfig::CAPNP_RPC)
  add_custom_command(OUTPUT echo.capnp.c++ echo.capnp.h
    COMMAND "${TRIHOP_CAPNP}" compile -oc++ "--src-prefix=${CMAKE_CURRENT_SOURCE_DIR}"
            "${CMAKE_CURRENT_SOURCE_DIR}/echo.capnp"
    DEPENDS echo.capnp
    VERBATIM)
  target_sources(peer-capnp PRIVATE "${CMAKE_CURRENT_BINARY_DIR}/echo.capnp.c++")
  target_include_directories(peer-capnp SYSTEM PRIVATE "${CMAKE_CURRENT_BINARY_DIR}")
  set_source_files_properties("${CMAKE_CURRENT_BINARY_DIR}/echo.capnp.c++" PROPERTIES
                              COMPILE_OPTIONS "-w;-std=c++17")
endif()

pkg_check_modules(SYSTEMD QUIET IMPORTED_TARGET libsystemd)
if(SYSTEMD_FOUND)
  trihop_peer(dbus PkgConfig::SYSTEMD)
endif()

pkg_check_modules(ZMQ QUIET libzmq)
if(ZMQ_FOUND)
  trihop_peer(zeromq ${ZMQ_LINK_LIBRARIES})
  target_include_directories(peer-zeromq SYSTEM PRIVATE ${ZMQ_INCLUDEDIR})
endif()
