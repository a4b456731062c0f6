# The shared library behind balloc/serve.h, and the package file for find_package(balloc).
add_library(balloc_serve SHARED serve.cpp)
target_link_libraries(balloc_serve PRIVATE balloc_serving)
target_compile_definitions(balloc_serve PRIVATE BALLOC_BUILDING_SERVE)
set_target_properties(balloc_serve PROPERTIES EXPORT_NAME serve VISIBILITY_INLINES_HIDDEN ON)
if(CMAKE_SYSTEM_NAME STREQUAL Linux)
  # The standard library's templates would be exported too, and might clash with the caller's own.
  set(exports ${CMAKE_CURRENT_BINARY_DIR}/exports.map)
  file(CONFIGURE OUTPUT ${exports} CONTENT "{ global: balloc_*; local: *; };\n")
  target_link_options(balloc_serve PRIVATE LINKER:--version-script=${exports})
endif()

install(TARGETS balloc_serve EXPORT balloc DESTINATION balloc/lib INCLUDES DESTINATION balloc/include)
install(EXPORT balloc FILE ballocConfig.cmake NAMESPACE balloc:: DESTINATION balloc/lib/cmake/balloc)
