# A broadcast orbit of GPS, Galileo, BeiDou or QZSS, with the symbols of IS-GPS-200. Angles are radians.

uint16 satellite        # as in Observations
int64 toe_gps_ns        # reference time of the orbit, since 1980-01-06 on the GPS scale, for BeiDou too
int64 toc_gps_ns        # reference time of the clock
int32 issue             # IODE, IODnav or AODE
int32 health            # the system's own bits, as RINEX stores them; 0 is healthy

float64 sqrt_a          # sqrt(m)
float64 e
float64 i0
float64 omega0          # longitude of the ascending node at the start of the system's own week
float64 omega           # argument of perigee
float64 m0
float64 delta_n         # rad/s
float64 omega_dot       # rad/s
float64 i_dot           # rad/s
float64 cuc
float64 cus
float64 crc             # m
float64 crs             # m
float64 cic
float64 cis

float64 af0             # s
float64 af1             # s/s
float64 af2             # s/s^2
float64 group_delay_s   # of the first civil signal: TGD, BGD(E1, E5b) or TGD1
