# Builds the C and C++ examples against an installed Jungle:
#   cmake -S . -B out -DCMAKE_PREFIX_PATH=PREFIX && cmake --build out
cmake_minimum_required(VERSION 3.13)
project(jungle_examples C CXX)

find_package(jungle_stm 0.1 REQUIRED)

add_executable(bounded_buffer c/bounded_buffer.c)
target_link_libraries(bounded_buffer jungle_stm::jungle_stm)

add_executable(work_queue c/work_queue.c)
target_link_libraries(work_queue jungle_stm::jungle_stm_static)

add_executable(ordered_map cpp/ordered_map.cpp)
target_link_libraries(ordered_map jungle_stm::jungle_stm)
