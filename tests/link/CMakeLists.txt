trihop_test(link)
add_test(NAME link COMMAND link-tests)
trihop_guest_test(NAME link KERNELS 6.1 latest debug TRANSPORTS binder,handoff COMMAND link-tests)
