# In m/s, or as a percentage of the robot's top speed. 0 lifts the limit.
std_msgs/Header header
bool percentage
float64 speed_limit
