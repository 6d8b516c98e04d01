foreach(library probes native)
  add_library(lifecycle_${library} MODULE probes/${library}.cpp)
  target_link_libraries(lifecycle_${library} PRIVATE trihop_internal)
  target_compile_options(lifecycle_${library} PRIVATE -O0)
endforeach()

trihop_test(lifecycle trihop_lifecycle)
# Most tests run the zygote in a fork of this program, where the probes' library finds them.
target_link_options(lifecycle-tests PRIVATE "LINKER:--export-dynamic-symbol=*6trihop*")
set_target_properties(lifecycle-tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
add_dependencies(lifecycle-tests lifecycle_probes lifecycle_native counter trihop_cli)

add_test(NAME lifecycle COMMAND lifecycle-tests)
set_tests_properties(lifecycle PROPERTIES TIMEOUT 900 LABELS host)
trihop_guest_test(NAME lifecycle KERNELS 6.1 latest TRANSPORTS binder,handoff
                  COMMAND lifecycle-tests --gtest_filter=-Manifest.*:BadInput.*:Codes.*)
