<?xml version="1.0"?>
<package format="3">
  <name>gps_msgs</name>
  <version>0.0.0</version>
  <description>For the tests: the names and fields of the types of gps_msgs that fusion_node uses.</description>
  <maintainer email="maintainers@users.noreply.gnssinsfusion.example">Gnssinsfusion maintainers</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>std_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
