# A broadcast GLONASS orbit: a state vector in the Earth-fixed PZ-90 frame.

uint16 satellite        # as in Observations
int64 toe_gps_ns        # reference time, since 1980-01-06 on the GPS scale
int32 health            # 0 is healthy
int16 channel           # -7 to 6

float64[3] position_m
float64[3] velocity_m_s
float64[3] acceleration_m_s2  # by Sun and Moon

float64 clock_bias_s    # -TauN, as in RINEX
float64 clock_drift     # +GammaN, s/s
