"""Broadcast orbit records. Angles are radians, and all times are on the GPS scale."""

from dataclasses import dataclass

from gnss_attitude.gnss.time import GpsTime


@dataclass(frozen=True, slots=True)
class KeplerEphemeris:
    """GPS, Galileo, BeiDou or QZSS, with the symbols of IS-GPS-200."""

    satellite: int
    toe: GpsTime  # reference time of the orbit
    toc: GpsTime  # reference time of the clock
    issue: int  # IODE, IODnav or AODE
    health: int  # the system's own bits, as RINEX stores them; 0 is healthy
    sqrt_a: float  # sqrt(m)
    e: float
    i0: float
    omega0: float  # longitude of the ascending node at the start of the system's own week
    omega: float  # argument of perigee
    m0: float
    delta_n: float  # rad/s
    omega_dot: float  # rad/s
    i_dot: float  # rad/s
    cuc: float
    cus: float
    crc: float  # m
    crs: float  # m
    cic: float
    cis: float
    af0: float  # s
    af1: float  # s/s
    af2: float  # s/s^2
    group_delay_s: float = 0.0  # of the first civil signal: TGD, BGD(E1, E5b) or TGD1


@dataclass(frozen=True, slots=True)
class GlonassEphemeris:
    """A state vector in the Earth-fixed PZ-90 frame."""

    satellite: int
    toe: GpsTime
    health: int  # 0 is healthy
    channel: int  # -7 to 6
    position_m: tuple[float, float, float]
    velocity_m_s: tuple[float, float, float]
    acceleration_m_s2: tuple[float, float, float]  # by Sun and Moon
    clock_bias_s: float  # -TauN, as in RINEX
    clock_drift: float  # +GammaN, s/s


Ephemeris = KeplerEphemeris | GlonassEphemeris
