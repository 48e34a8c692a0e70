"""From scans and clouds to what stands round the robot. This knows no ROS."""
