# How an IMU agrees with the GNSS attitude. Sent for each compared fix, and once a second while there is none.
# Whatever is not known is NaN. The model is
#   IMU orientation at stamp t + stamp_delay_s = Rz(yaw_origin + yaw_drift * (t - origin_stamp)) * body attitude * mount

std_msgs/Header header      # stamp: that of the GNSS fix; frame_id: the body frame
string imu_frame
bool compared               # false: there was nothing to compare, and error is NaN
bool by_rates               # the IMU gives no orientation, so error, bias and rms are in rad/s and not in rad
bool disagree
string detail               # for people: why nothing was compared, or how the two disagree

# Aligned IMU minus GNSS, about the body's x, y and z axes. NaN for an axis that antennas in a line cannot see.
float64[3] error
float64[3] bias             # mean over comparison_average_s
float64[3] rms              # over the same time
float64 consistency         # squared error over the sum of both covariances, per axis seen: near 1 if both are right

# What the motion has not revealed is listed, and has an infinite sigma. Its value is nominal, or at best rough.
string[] not_revealed       # of mount_roll, mount_pitch, mount_yaw, stamp_delay, yaw_origin, yaw_drift, gyro_bias_x/y/z
geometry_msgs/Quaternion mount        # the whole mounting: turns IMU vectors into body vectors
float64[3] mount_error_rpy_rad        # what remains after the transform of imu_frame: mount = this * nominal mount
float64[3] mount_sigma_rad            # about the body's x, y and z axes
float64 stamp_delay_s                 # positive when the IMU stamps late
float64 stamp_delay_sigma_s
builtin_interfaces/Time origin_stamp  # the oldest fix in use
float64 yaw_origin_rad                # IMU yaw minus true yaw at origin_stamp
float64 yaw_origin_sigma_rad
float64 yaw_drift_rad_s
float64 yaw_drift_sigma_rad_s
float64[3] gyro_bias_rad_s            # in the IMU's frame; only when compared by rates
float64[3] gyro_bias_sigma_rad_s
uint32 fixes                          # that the estimates rest on
string urdf_joint                     # the corrected joint, once some of the mounting is revealed
