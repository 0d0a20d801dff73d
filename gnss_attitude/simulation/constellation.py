"""Broadcast ephemerides for ideal Walker constellations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from gnss_attitude.gnss.ephemeris import KeplerEphemeris
from gnss_attitude.gnss.geodesy import EARTH_RATE_RAD_S
from gnss_attitude.gnss.signals import satellite_id
from gnss_attitude.gnss.time import BEIDOU_OFFSET_S, NS_PER_S, GpsTime

GM_M3_S2 = 3.986004418e14
_ISSUE_INTERVAL_S = 3600
_ORIGIN = GpsTime.from_calendar(2025, 1, 1)  # the constellations are laid out at this instant, and move on from it
_ECCENTRICITY = 0.005


@dataclass(frozen=True)
class Walker:
    """The delta pattern inclination: total / planes / phasing."""

    system: str
    inclination_deg: float
    total: int
    planes: int
    phasing: int
    radius_m: float
    first_number: int = 1
    longitude_deg: float = 0.0  # of the first plane's ascending node; geosynchronous satellites keep to it


NOMINAL = (
    Walker("G", 55.0, 30, 6, 1, 26_559_700.0),
    Walker("E", 56.0, 24, 3, 1, 29_599_800.0, longitude_deg=25.0),
    Walker("C", 55.0, 24, 3, 1, 27_906_100.0, first_number=19, longitude_deg=70.0),
    Walker("C", 55.0, 3, 3, 2, 42_164_200.0, first_number=6, longitude_deg=118.0),
    Walker("J", 41.0, 3, 3, 2, 42_164_200.0, first_number=2, longitude_deg=139.0),
)


def walker_ephemerides(walker: Walker, start: GpsTime, duration_s: float) -> Iterator[KeplerEphemeris]:
    """One record an hour for each satellite, from before the start until the end."""
    lag_s = BEIDOU_OFFSET_S if walker.system == "C" else 0
    first_hour = (start.ns // NS_PER_S - lag_s - 1) // _ISSUE_INTERVAL_S
    last_hour = (start + duration_s).ns // NS_PER_S // _ISSUE_INTERVAL_S
    for hour in range(first_hour, last_hour + 1):
        system_time = GpsTime(hour * _ISSUE_INTERVAL_S * NS_PER_S)
        for index in range(walker.total):
            yield _record(walker, index, system_time + lag_s, system_time.tow_s, issue=hour % 240)


def _record(walker: Walker, index: int, toe: GpsTime, system_tow_s: float, issue: int) -> KeplerEphemeris:
    plane, slot = index % walker.planes, index // walker.planes
    elapsed_s = toe - _ORIGIN
    node_rad = math.radians(walker.longitude_deg) + math.tau * plane / walker.planes - EARTH_RATE_RAD_S * elapsed_s
    anomaly_rad = math.tau * (slot * walker.planes + walker.phasing * plane) / walker.total
    anomaly_rad += math.sqrt(GM_M3_S2 / walker.radius_m**3) * elapsed_s
    perigee_rad = math.remainder(2.4 * index, math.tau)
    clock_drift = 2e-13 * math.cos(5.0 * index)
    return KeplerEphemeris(
        satellite_id(walker.system, walker.first_number + index),
        toe=toe,
        toc=toe,
        issue=issue,
        health=0,
        sqrt_a=math.sqrt(walker.radius_m),
        e=_ECCENTRICITY,
        i0=math.radians(walker.inclination_deg),
        omega0=math.remainder(node_rad + EARTH_RATE_RAD_S * system_tow_s, math.tau),
        omega=perigee_rad,
        m0=math.remainder(anomaly_rad - perigee_rad, math.tau),
        af0=3e-4 * math.sin(7.0 * index + 1.0) + clock_drift * elapsed_s,
        af1=clock_drift,
        **dict.fromkeys(("af2", "delta_n", "omega_dot", "i_dot", "cuc", "cus", "crc", "crs", "cic", "cis"), 0.0),
    )
