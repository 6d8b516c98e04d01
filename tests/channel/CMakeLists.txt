trihop_test(channel)
add_test(NAME channel COMMAND channel-tests --gtest_brief=1)

trihop_guest_test(NAME channel KERNELS arm64 COMMAND channel-tests --gtest_brief=1)

if(CMAKE_CROSSCOMPILING OR TRIHOP_SANITIZE)
  return()
endif()
foreach(model wake stream)
  set(check "${CMAKE_CURRENT_SOURCE_DIR}/check-model" ${model})
  add_test(NAME ${model}-model COMMAND ${check} 0)
  add_test(NAME ${model}-model-needs-sender-fence COMMAND ${check} 1 -DNO_SENDER_FENCE)
  add_test(NAME ${model}-model-needs-sleeper-fence COMMAND ${check} 1 -DNO_SLEEPER_FENCE)
endforeach()
