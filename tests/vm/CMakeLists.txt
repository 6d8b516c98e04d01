trihop_test(vm trihop_vm)
add_dependencies(vm-tests trihop_cli)

add_test(NAME vm COMMAND vm-tests --gtest_filter=-*Guest*:*Kvm*)
add_test(NAME needs COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/check-needs" "${PROJECT_SOURCE_DIR}")
set_tests_properties(vm needs PROPERTIES TIMEOUT 300 LABELS host)

# No real KVM takes part, but /dev/kvm must open. In a guest, any device can have that name.
execute_process(COMMAND sh -c "test -c /dev/kvm && : <>/dev/kvm"
                RESULT_VARIABLE no_kvm ERROR_QUIET)
if(no_kvm)
  trihop_guest_test(NAME vm-kvm KERNELS 6.12 COMMAND
    sh -c "ln -sf null /dev/kvm && exec \"$0\" '--gtest_filter=*Kvm*'" $<TARGET_FILE:vm-tests>)
else()
  add_test(NAME vm-kvm COMMAND vm-tests --gtest_filter=*Kvm*)
  set_tests_properties(vm-kvm PROPERTIES TIMEOUT 300 LABELS host)
endif()

# These run on the host, and boot guests. An EachGuest test's number is its kernel's place in the list.
add_test(NAME vm-guests COMMAND vm-tests --gtest_filter=*Guest*-*/2)
set_tests_properties(vm-guests PROPERTIES TIMEOUT 1200 LABELS guest)
add_test(NAME vm-guests-latest COMMAND vm-tests --gtest_filter=*Guest*/2)
set_tests_properties(vm-guests-latest PROPERTIES TIMEOUT 1200 LABELS latest-kernel)
