std_msgs/Header header
float64 rcv_tow
uint16 week
int8 leap_s
uint8 num_meas
RecStat rec_stat
uint8 version
RawxData[] rawx_data
