# cmake -DFOLDER=run -DUSES=harness,results -P CheckIncludes.cmake
# Fails if a file in bench/FOLDER includes one from cli/, or from a folder of bench/ not in USES.
string(REPLACE "," "|" allowed "${FOLDER},${USES}")
file(GLOB_RECURSE files "${CMAKE_CURRENT_LIST_DIR}/${FOLDER}/*pp")
foreach(file IN LISTS files)
  file(STRINGS "${file}" lines REGEX "^#include \"(bench|cli)/")
  list(FILTER lines EXCLUDE REGEX "\"bench/(${allowed})/")
  if(lines)
    message(FATAL_ERROR "${file}: ${lines}: bench/${FOLDER} may use only: ${USES}")
  endif()
endforeach()
