cmake_minimum_required(VERSION 3.21)
project(msddp_mpc)

option(INTERFACES_ONLY "Build the messages for a package that pip or ./dev has installed" OFF)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(Python3 REQUIRED COMPONENTS Interpreter)
find_package(rosidl_default_generators REQUIRED)
find_package(service_msgs REQUIRED)
find_package(std_msgs REQUIRED)
include(resource/wheel_includes.cmake)

file(GLOB interfaces RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES std_msgs)
install(DIRECTORY launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

if(NOT INTERFACES_ONLY)
  # ament_python_install_package would clash with the generator, which installs to the same folder.
  ament_get_python_install_dir(python_dir)
  install(DIRECTORY ${PROJECT_NAME} DESTINATION "${python_dir}" PATTERN __pycache__ EXCLUDE)
  install(DIRECTORY config resource DESTINATION share/${PROJECT_NAME})

  # `ros2` may run on a Python without our libraries. Launch and the programs then use this one.
  file(WRITE "${CMAKE_CURRENT_BINARY_DIR}/python_executable" "${Python3_EXECUTABLE}\n")
  install(FILES "${CMAKE_CURRENT_BINARY_DIR}/python_executable" DESTINATION share/${PROJECT_NAME})

  function(install_program name module arguments destination)
    set(script "${CMAKE_CURRENT_BINARY_DIR}/programs/${name}")
    file(WRITE "${script}" "#!/usr/bin/env python3
from msddp_mpc.${module} import main
from msddp_mpc.ros.launching.interpreter import restart_with_libraries

restart_with_libraries()
raise SystemExit(main(${arguments}))
")
    file(CHMOD "${script}" PERMISSIONS
      OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
    install(PROGRAMS "${script}" DESTINATION ${destination})
  endfunction()

  install_program(msddp-mpc cli.main "" bin)
  foreach(node estimator low_level mpc mujoco_bridge ros2_control_bridge unitree_driver cheetah_driver
      task_mpc task_low_level task_simulator)
    install_program(${node} ros.launching.host "'${node}'" lib/${PROJECT_NAME})
  endforeach()

  if(BUILD_TESTING)
    find_package(ament_cmake_pytest REQUIRED)
    ament_add_pytest_test(pytest test TIMEOUT 1800 WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}")
  endif()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
