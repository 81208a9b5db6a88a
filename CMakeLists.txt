cmake_minimum_required(VERSION 3.16)
project(gnss_ins_fusion)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES builtin_interfaces std_msgs)

# CMake refuses to export a path below the sources, where numpy's headers lie if the environment is in .venv.
set(bindings ${PROJECT_NAME}__rosidl_generator_py)
get_target_property(includes ${bindings} INTERFACE_INCLUDE_DIRECTORIES)
if(includes)
  list(FILTER includes EXCLUDE REGEX "/numpy/")
  set_target_properties(${bindings} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${includes}")
endif()

# ament_python_install_package would clash with the message generator, which has called it for this name.
install(
  DIRECTORY ${PROJECT_NAME}/
  DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE
  PATTERN "*.pyc" EXCLUDE
)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

# Install a program that calls main() of a module of the package.
function(install_program name module destination)
  configure_file(resource/program.py.in "programs/${name}" @ONLY)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/programs/${name}" DESTINATION ${destination})
endfunction()

install_program(gnss-ins-fusion cli.main bin)
foreach(node fusion_node replay imu_driver baro_driver gnss_driver obd_bridge can_bridge ublox_bridge mounting)
  install_program(${node} nodes.${node} lib/${PROJECT_NAME})
endforeach()

# Compile the filter now, and not at its first start in the vehicle.
option(COMPILE_FILTER "Run 'gnss-ins-fusion compile' after installing" ON)
if(COMPILE_FILTER)
  configure_file(resource/compile.cmake.in compile.cmake @ONLY)
  install(SCRIPT "${PROJECT_BINARY_DIR}/compile.cmake")
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
