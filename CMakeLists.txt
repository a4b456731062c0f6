cmake_minimum_required(VERSION 3.20...4.0)
project(balloc LANGUAGES CXX)

option(BALLOC_WERROR "Treat compiler warnings as errors" OFF)
option(BALLOC_CHECKS "Check the solvers' invariants as they run" OFF)
option(BALLOC_UNITY "Compile each folder as one unit; turn it off while editing" ON)
set(BALLOC_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

add_library(balloc_options INTERFACE)
target_include_directories(balloc_options INTERFACE csrc src/balloc/include)
target_link_libraries(balloc_options INTERFACE Threads::Threads)
if(MSVC)
  target_compile_options(balloc_options INTERFACE /W3 /fp:precise)
else()
  # Without fused multiply-adds a plan gives the solver's amounts, bit for bit, on every CPU.
  target_compile_options(balloc_options INTERFACE
    -Wall -Wextra -Wshadow -ffp-contract=off -fno-math-errno -fno-trapping-math
    $<$<BOOL:${BALLOC_WERROR}>:-Werror>)
endif()
if(BALLOC_CHECKS OR BALLOC_SANITIZE)
  target_compile_definitions(balloc_options INTERFACE BALLOC_CHECKS)
endif()
if(BALLOC_SANITIZE)
  target_compile_options(balloc_options INTERFACE
    -fsanitize=${BALLOC_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  target_compile_definitions(balloc_options INTERFACE _GLIBCXX_ASSERTIONS BALLOC_SANITIZED)
  target_link_options(balloc_options INTERFACE -fsanitize=${BALLOC_SANITIZE})
endif()

# The serving core links no solver and no Python.
file(GLOB_RECURSE serving_sources CONFIGURE_DEPENDS csrc/core/*.cpp csrc/model/*.cpp csrc/serving/*.cpp)
file(GLOB_RECURSE solver_sources CONFIGURE_DEPENDS csrc/solvers/*.cpp)
file(GLOB binding_sources CONFIGURE_DEPENDS csrc/bindings/*.cpp)
file(GLOB serving_binding_sources CONFIGURE_DEPENDS csrc/bindings/serving/*.cpp)

set(unicode_script ${PROJECT_SOURCE_DIR}/csrc/serving/values/unicode_tables.py)
set(unicode_tables ${PROJECT_BINARY_DIR}/generated/unicode_tables.inc)
add_custom_command(
  OUTPUT ${unicode_tables}
  COMMAND Python::Interpreter ${unicode_script} ${unicode_tables}
  DEPENDS ${unicode_script}
  VERBATIM)

add_library(balloc_serving STATIC ${serving_sources} ${unicode_tables})
target_include_directories(balloc_serving PRIVATE ${PROJECT_BINARY_DIR}/generated)
target_link_libraries(balloc_serving PUBLIC balloc_options)
add_library(balloc_algorithms STATIC ${solver_sources})
target_link_libraries(balloc_algorithms PUBLIC balloc_serving)
# Most of a small file's compile time goes to the standard headers, so each folder is one unit.
foreach(source IN LISTS serving_sources solver_sources)
  cmake_path(GET source PARENT_PATH folder)
  cmake_path(GET folder FILENAME group)
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
endforeach()
set_target_properties(balloc_serving balloc_algorithms
  PROPERTIES UNITY_BUILD ${BALLOC_UNITY} UNITY_BUILD_MODE GROUP)
if(NOT MSVC)
  set_source_files_properties(csrc/core/parking.cpp PROPERTIES COMPILE_OPTIONS -fno-exceptions)
endif()

pybind11_add_module(_core NO_EXTRAS ${binding_sources})
target_link_libraries(_core PRIVATE balloc_algorithms)
# Most of a binding's compile time goes to pybind11's headers, so all share one unit.
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
if(NOT MSVC)
  target_compile_options(_core PRIVATE -O1)  # no hot loop lives here, and it builds twice as fast
endif()
install(TARGETS _core LIBRARY DESTINATION balloc)

# Serving and the plan's query path are modules of their own, so that a server loads no solver.
pybind11_add_module(_serve NO_EXTRAS ${serving_binding_sources} csrc/bindings/support.cpp)
target_link_libraries(_serve PRIVATE balloc_serving)
set_target_properties(_serve PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
if(NOT MSVC)
  target_compile_options(_serve PRIVATE -O1 $<$<CXX_COMPILER_ID:GNU>:-finline-small-functions>)
endif()
install(TARGETS _serve LIBRARY DESTINATION balloc)

set(query_source ${PROJECT_SOURCE_DIR}/src/balloc/_serving/_query.pyx)
add_custom_command(
  OUTPUT _query.cpp
  COMMAND Python::Interpreter -m cython --cplus ${query_source} -o ${PROJECT_BINARY_DIR}/_query.cpp
  DEPENDS ${query_source} src/balloc/plan.pxd
  VERBATIM)
Python_add_library(_query MODULE WITH_SOABI ${PROJECT_BINARY_DIR}/_query.cpp)
target_link_libraries(_query PRIVATE balloc_serving)
if(NOT MSVC)
  target_compile_options(_query PRIVATE -O1 -w)  # generated code; its loops live in csrc/serving
endif()
install(TARGETS _query LIBRARY DESTINATION balloc/_serving)

add_subdirectory(csrc/bindings/c)
