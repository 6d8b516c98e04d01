find_package(ZLIB REQUIRED)
pkg_check_modules(ZSTD REQUIRED IMPORTED_TARGET libzstd)
trihop_test(replay trihop_bench fmt::fmt ZLIB::ZLIB PkgConfig::ZSTD)
add_dependencies(replay-tests trihop_cli)
set(commands "${CMAKE_CURRENT_SOURCE_DIR}/commands" "${PROJECT_BINARY_DIR}/bin")

add_test(NAME replay COMMAND replay-tests)
add_test(NAME replay-commands COMMAND ${commands} host)
set_tests_properties(replay replay-commands PROPERTIES TIMEOUT 600 LABELS host)

trihop_guest_test(NAME replay KERNELS 6.12 TRANSPORTS binder,handoff
                  COMMAND replay-tests --gtest_filter=On/*)
trihop_guest_test(NAME replay-traced KERNELS 6.12 COMMAND ${commands} traced)
