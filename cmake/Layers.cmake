# The target `layers` fails the build if a file includes one from a folder that is not below its own.

# From the bottom up. The folders of one row may not use each other, but a folder may use the files
# that lie directly in its parent. Those of userspace/ go by the names under which they are included.
set(rows
  "driver trihop" os core channel
  link/threads link/objects link/connection link/calls "link binder"
  transports "servicemanager lifecycle" "vm ebpf"
  bench/results bench/harness "bench/floors bench/workloads bench/peers bench/replay bench/report"
  bench/run bench/suite cli)

get_filename_component(root "${CMAKE_CURRENT_LIST_DIR}" DIRECTORY)
if(NOT CMAKE_SCRIPT_MODE_FILE)
  add_custom_target(layers ALL COMMAND "${CMAKE_COMMAND}" -P "${CMAKE_CURRENT_LIST_FILE}" VERBATIM)
  return()
endif()

string(REPLACE " " ";" folders "${rows}")
list(JOIN folders "|" any)
set(below "")
foreach(row IN LISTS rows)
  string(REPLACE " " ";" row "${row}")
  foreach(folder IN LISTS row)
    file(GLOB_RECURSE files "${root}/${folder}/*pp" "${root}/userspace/${folder}/*pp"
         "${root}/userspace/include/${folder}/*pp")
    string(REGEX REPLACE "/.*" "" parent "${folder}")
    foreach(file IN LISTS files)
      file(STRINGS "${file}" lines REGEX "^#include \"(${any}|tests)/")
      list(FILTER lines EXCLUDE REGEX "\"((${below}${folder})/|${parent}/[^/]*$)")
      if(lines)
        message(SEND_ERROR "${file}: ${lines}: ${folder} may use only the folders below it in "
                           "cmake/Layers.cmake")
      endif()
    endforeach()
  endforeach()
  list(JOIN row "|" row)
  string(APPEND below "${row}|")
endforeach()
