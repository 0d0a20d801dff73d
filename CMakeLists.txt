cmake_minimum_required(VERSION 3.20)
project(gnss_attitude)
include(cmake/messages.cmake)

# rosidl has already made the Python package of this name, so our modules go beside its output.
find_package(ament_cmake_python REQUIRED)
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_dir}/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

file(GLOB scripts CONFIGURE_DEPENDS scripts/*)
install(PROGRAMS ${scripts} DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/gnss-attitude DESTINATION bin)
install(DIRECTORY launch config urdf DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(tests test TIMEOUT 1800 WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
endif()

ament_package()
