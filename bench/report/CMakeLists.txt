# Each file in assets/ becomes a constant in <assets.hpp>: flame.js is `assets::flame_js`.
file(GLOB assets CONFIGURE_DEPENDS assets/*)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${assets})
set(constants "")
foreach(asset IN LISTS assets)
  cmake_path(GET asset FILENAME name)
  string(MAKE_C_IDENTIFIER "${name}" name)
  file(READ "${asset}" text)
  string(APPEND constants "inline constexpr const char* ${name} = R\"asset(${text})asset\";\n")
endforeach()
file(CONFIGURE OUTPUT generated/assets.hpp @ONLY
     CONTENT "#pragma once\nnamespace trihop::report::assets {\n@constants@}\n")

trihop_bench_folder(report USES results LIBRARIES fmt::fmt)
target_include_directories(trihop_report SYSTEM PRIVATE "${CMAKE_CURRENT_BINARY_DIR}/generated")
