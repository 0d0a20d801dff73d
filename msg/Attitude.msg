# What the solver says about one epoch, with or without a fix. Whatever is not known is NaN.
# While no epochs arrive it is sent once a second with gps_week 0, and says what the solver is waiting for.

std_msgs/Header header      # stamp: the moment of measurement; frame_id: the body frame
uint32 gps_week             # the moment of measurement on the GPS scale
uint64 gps_tow_ns
bool leap_seconds_known     # whether a receiver stated them
int16 leap_seconds          # GPS minus UTC

bool fixed                  # true exactly when an Imu message is published for this epoch
string reason               # why there is no fix, such as no_orbits or ambiguous; later versions may add values
string detail               # for people: the cause with figures, or a warning beside a fix
float64 risk                # probability that the best candidate is wrong; the confidence is 1 - risk

geometry_msgs/Quaternion orientation  # turns body vectors into east, north, up; true north
float64 heading_deg                   # of the body's x axis, clockwise from true north, 0 to 360
float64[3] rpy_rad                    # roll, pitch, yaw as in REP 103: yaw is 0 facing east and grows anticlockwise
float64[9] covariance_enu_rad2        # row-major, of a small rotation about the east, north and up axes
float64[9] covariance_rpy_rad2        # row-major, of roll, pitch and yaw, as in the Imu message
float64[3] blind_axis_body            # for antennas in a line: the turn about this axis is assumed, not measured
float64[6] enclosure_rpy_rad          # from the interval method: lower and upper bound of roll, of pitch, of yaw

string[] antennas           # those that took part
uint16 satellites           # shared by at least two antennas
Baseline[] baselines
Signal[] slips              # found at this epoch
Signal[] excluded           # left out of this epoch as outliers
float64 noise_scale         # learnt phase noise, as a multiple of the parameter phase_sigma_m

# Parallel arrays over the signals that at least two antennas share. Identities are those of Observations.
uint16[] sky_satellite
uint16[] sky_code
float64[] sky_azimuth_rad   # clockwise from north
float64[] sky_elevation_rad
float64[] sky_residual_m    # the largest phase residual between two antennas

string position_antenna     # the antenna whose point position follows
float64[3] position_ecef_m
float64[9] position_covariance_enu_m2

# Parallel arrays: by how much each receiver's time tag is ahead of GPS time.
string[] clock_antennas
float64[] clock_offset_s
