# A speed filter has the type 1 for a percentage, or 2 for m/s.
std_msgs/Header header
uint8 type
string filter_mask_topic
float32 base
float32 multiplier
