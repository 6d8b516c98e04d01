find_package(ZLIB REQUIRED)
pkg_check_modules(ZSTD REQUIRED IMPORTED_TARGET libzstd)
find_path(TRIHOP_PROTOZERO protozero/pbf_reader.hpp REQUIRED)

trihop_bench_folder(replay USES harness results
                    LIBRARIES fmt::fmt nlohmann_json::nlohmann_json ZLIB::ZLIB PkgConfig::ZSTD)
target_include_directories(trihop_replay SYSTEM PRIVATE "${TRIHOP_PROTOZERO}")

# Most of the time that these files take to compile goes to the headers that they share.
file(GLOB engine CONFIGURE_DEPENDS *.cpp)
file(GLOB readers CONFIGURE_DEPENDS import/*.cpp)
list(FILTER readers EXCLUDE REGEX "/json\\.cpp$")
set_source_files_properties(${engine} PROPERTIES UNITY_GROUP engine)
set_source_files_properties(${readers} PROPERTIES UNITY_GROUP readers)
set_target_properties(trihop_replay PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
