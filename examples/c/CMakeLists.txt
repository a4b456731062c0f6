# cmake -B build -DCMAKE_PREFIX_PATH="$(python -c 'import balloc; print(*balloc.__path__)')"
# cmake --build build
cmake_minimum_required(VERSION 3.20)
project(serve LANGUAGES C)

find_package(balloc CONFIG REQUIRED)
add_executable(serve serve.c)
target_link_libraries(serve PRIVATE balloc::serve)
