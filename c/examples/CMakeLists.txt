cmake_minimum_required(VERSION 3.16)
project(peekwarp_examples C CXX)

find_package(peekwarp 0.3 REQUIRED)
find_package(Threads REQUIRED)

add_executable(phold phold.c)
target_link_libraries(phold peekwarp::static)

add_executable(call_centre call_centre.cpp)
target_compile_features(call_centre PRIVATE cxx_std_20)
target_link_libraries(call_centre peekwarp::peekwarp)

add_executable(straggler straggler.c)
target_link_libraries(straggler peekwarp::peekwarp Threads::Threads)
