"""ROS 2 adapters. The only code that imports rclpy."""
