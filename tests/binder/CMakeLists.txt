trihop_test(binder)
# The tests see the transport's ioctls on their way to the real driver.
target_link_options(binder-tests PRIVATE LINKER:--wrap=ioctl)

add_test(NAME binder COMMAND binder-tests --gtest_filter=Streams.*:Devices.*)
trihop_guest_test(NAME binder KERNELS 6.1 latest TRANSPORTS binder
                  COMMAND binder-tests --gtest_filter=-Binderfs.*)
trihop_guest_test(NAME binderfs KERNELS debug TRANSPORTS binder
                  COMMAND binder-tests --gtest_filter=Binderfs.*)
