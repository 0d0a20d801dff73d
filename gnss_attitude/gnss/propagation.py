"""From a broadcast record to position, velocity and clock. A state is a row of those eight numbers, in ECEF."""

import math
from collections.abc import Sequence

import numpy as np

from gnss_attitude.arrays import Array
from gnss_attitude.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from gnss_attitude.gnss.geodesy import EARTH_RATE_RAD_S
from gnss_attitude.gnss.signals import SPEED_OF_LIGHT_M_S, is_beidou_geo, system_of
from gnss_attitude.gnss.time import BEIDOU_OFFSET_S, GpsTime

# Each system fits its orbits with its own constants.
_GM_GPS, _GM = 3.986005e14, 3.986004418e14  # m^3/s^2
_EARTH_RATE_RAD_S = 7.292115e-5  # BeiDou and GLONASS
_GEO_TILT_RAD = math.radians(5.0)  # of the frame in which BeiDou gives its geostationary orbits
_GLONASS_J2_M2 = 1.08262575e-3 * 6_378_136.0**2
_GLONASS_STEP_S = 60.0


def _kepler_terms(eph: KeplerEphemeris) -> tuple[float, ...]:
    """The constants of one orbit, for `KeplerGroup`."""
    system, geo = system_of(eph.satellite), is_beidou_geo(eph.satellite)
    gm = _GM_GPS if system in "GJ" else _GM
    earth_rate = _EARTH_RATE_RAD_S if system == "C" else EARTH_RATE_RAD_S
    toe_s = (eph.toe + -BEIDOU_OFFSET_S if system == "C" else eph.toe).tow_s
    return (
        eph.toe - eph.toc, eph.sqrt_a**2, eph.e, math.sqrt(1 - eph.e**2), eph.m0,
        math.sqrt(gm) / eph.sqrt_a**3 + eph.delta_n, eph.omega, eph.i0, eph.i_dot,
        eph.omega0 - earth_rate * toe_s, eph.omega_dot - (0.0 if geo else earth_rate),
        eph.af0 - eph.group_delay_s, eph.af1, eph.af2, -2 * math.sqrt(gm) * eph.e * eph.sqrt_a / SPEED_OF_LIGHT_M_S**2,
        eph.cuc, eph.crc, eph.cic, eph.cus, eph.crs, eph.cis,
    )  # fmt: skip


class KeplerGroup:
    """Several orbits, evaluated together."""

    def __init__(self, ephemerides: Sequence[KeplerEphemeris]) -> None:
        terms = np.array([_kepler_terms(eph) for eph in ephemerides]).T.copy()
        self._terms, self._cosine_terms, self._sine_terms = tuple(terms[:15]), terms[15:18], terms[18:]
        self._toe_ns = np.array([eph.toe.ns for eph in ephemerides])
        self._geo = np.flatnonzero([is_beidou_geo(eph.satellite) for eph in ephemerides])

    def states(self, time: GpsTime) -> Array:
        """(n, 8)"""
        toe_after_toc, a, e, root, m0, motion, omega, i0, i_dot, node0, node_rate, *clock = self._terms
        age = (time.ns - self._toe_ns) / 1e9
        mean = m0 + motion * age
        eccentric = mean + e * np.sin(mean)
        for _ in range(3):  # Newton; enough for the eccentricities that `Orbits` admits
            eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
        sin_e, cos_e = np.sin(eccentric), np.cos(eccentric)
        radius_ratio = 1 - e * cos_e
        eccentric_rate = motion / radius_ratio
        latitude = np.arctan2(root * sin_e, cos_e - e) + omega
        latitude_rate = eccentric_rate * root / radius_ratio

        sin_2, cos_2 = np.sin(2 * latitude), np.cos(2 * latitude)
        du, dr, di = self._cosine_terms * cos_2 + self._sine_terms * sin_2
        du_dot, dr_dot, di_dot = (self._sine_terms * cos_2 - self._cosine_terms * sin_2) * (2 * latitude_rate)
        # Complex numbers hold the x and y of the orbital plane, and then of the equator.
        radius, direction = a * radius_ratio + dr, np.exp(1j * (latitude + du))
        plane = radius * direction
        plane_rate = (a * e * sin_e * eccentric_rate + dr_dot + 1j * (radius * (latitude_rate + du_dot))) * direction
        tilt = np.exp(1j * (i0 + di + i_dot * age))
        tilted = plane.imag * tilt
        tilted_rate = plane_rate.imag * tilt + 1j * (i_dot + di_dot) * tilted
        node = np.exp(1j * (node0 + node_rate * age))
        equator = (plane.real + 1j * tilted.real) * node
        equator_rate = (plane_rate.real + 1j * tilted_rate.real) * node + 1j * node_rate * equator

        af0, af1, af2, relativity = clock
        clock_age = age + toe_after_toc
        states = np.array(
            [
                equator.real, equator.imag, tilted.imag, equator_rate.real, equator_rate.imag, tilted_rate.imag,
                af0 + (af1 + af2 * clock_age) * clock_age + relativity * sin_e,
                af1 + 2 * af2 * clock_age + relativity * cos_e * eccentric_rate,
            ]
        ).T  # fmt: skip
        for row in self._geo:
            states[row, :6] = _geo_to_ecef(states[row, :6].tolist(), float(age[row]))
        return states


def _geo_to_ecef(state: list[float], age_s: float) -> tuple[float, ...]:
    x, y, z, vx, vy, vz = state
    untilt = complex(math.cos(_GEO_TILT_RAD), math.sin(_GEO_TILT_RAD))
    yz, yz_rate = complex(y, z) * untilt, complex(vy, vz) * untilt
    spin = complex(math.cos(_EARTH_RATE_RAD_S * age_s), -math.sin(_EARTH_RATE_RAD_S * age_s))
    xy = complex(x, yz.real) * spin
    xy_rate = complex(vx, yz_rate.real) * spin - 1j * _EARTH_RATE_RAD_S * xy
    return xy.real, xy.imag, yz.imag, xy_rate.real, xy_rate.imag, yz_rate.imag


class GlonassTrack:
    """One orbit, integrated once to a fixed grid and interpolated, so that the order of calls has no effect."""

    def __init__(self, eph: GlonassEphemeris) -> None:
        self._eph = eph
        self._nodes = {0: [*eph.position_m, *eph.velocity_m_s]}

    def state(self, time: GpsTime) -> list[float]:
        age = time - self._eph.toe
        index, since = divmod(age, _GLONASS_STEP_S)
        before, after = self._node(int(index)), self._node(int(index) + 1)
        position, velocity = [], []
        for axis in range(3):  # cubic Hermite
            v0, v1, mean = before[axis + 3], after[axis + 3], (after[axis] - before[axis]) / _GLONASS_STEP_S
            square, cube = (3 * mean - 2 * v0 - v1) / _GLONASS_STEP_S, (v0 + v1 - 2 * mean) / _GLONASS_STEP_S**2
            position.append(before[axis] + since * (v0 + since * (square + since * cube)))
            velocity.append(v0 + since * (2 * square + 3 * since * cube))
        return [*position, *velocity, self._eph.clock_bias_s + self._eph.clock_drift * age, self._eph.clock_drift]

    def _node(self, index: int) -> list[float]:
        if index not in self._nodes:  # Runge-Kutta, outward from the reference time
            direction = 1 if index > 0 else -1
            start, step = self._node(index - direction), direction * _GLONASS_STEP_S
            slopes = [self._slope(start)]
            for part in (step / 2, step / 2, step):
                slopes.append(self._slope([value + part * k for value, k in zip(start, slopes[-1], strict=True)]))
            self._nodes[index] = [
                value + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
                for value, k1, k2, k3, k4 in zip(start, *slopes, strict=True)
            ]
        return self._nodes[index]

    def _slope(self, state: list[float]) -> tuple[float, ...]:
        x, y, z, vx, vy, vz = state
        ax, ay, az = self._eph.acceleration_m_s2
        r2 = x * x + y * y + z * z
        central = _GM / r2**1.5
        oblate = 1.5 * _GLONASS_J2_M2 * central / r2
        pull = -central - oblate * (1 - 5 * z * z / r2)
        spin = _EARTH_RATE_RAD_S
        return (
            vx, vy, vz,
            (pull + spin**2) * x + 2 * spin * vy + ax,
            (pull + spin**2) * y - 2 * spin * vx + ay,
            (pull - 2 * oblate) * z + az,
        )  # fmt: skip
