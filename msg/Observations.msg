# What one antenna observed at one instant. The arrays are parallel: one element per satellite and signal.
# A message without signals says that the antenna has nothing for this epoch, so nobody need wait for it.

uint8 STAMP_RECEIVER=0  # the time tag, turned into Unix time
uint8 STAMP_HOST=1      # the time tag, mapped onto the clock of the driver's computer

std_msgs/Header header  # stamp: the moment of measurement; frame_id: the antenna
uint8 stamp_source

uint32 gps_week         # the receiver's own time tag, unrounded, on the GPS scale
uint64 gps_tow_ns
bool leap_seconds_known # whether the receiver stated them
int16 leap_seconds      # GPS minus UTC
bool clock_reset        # the receiver has stepped its clock

# Letters, numbers and digits are those of RINEX 3.04, in ASCII.
uint16[] satellite      # system letter * 256 + number: G07 is 71 * 256 + 7
uint16[] code           # band digit * 256 + attribute: 1C is 49 * 256 + 67

# NaN where the receiver gave no value, or marked it invalid.
float64[] frequency_hz
float64[] pseudorange_m
float64[] phase_cycles  # grows with range
float64[] doppler_hz    # positive while approaching
float64[] cn0_dbhz
float64[] lock_time_s
float64[] pseudorange_sigma_m
float64[] phase_sigma_cycles

bool[] slipped          # lock may have been lost since the last valid phase
bool[] half_cycle_open  # the phase may be half a cycle off
