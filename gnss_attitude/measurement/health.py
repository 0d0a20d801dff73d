"""How likely each satellite and observation is to be faulty, by evidence that does not depend on the attitude.

A blocked satellite is received by a reflection: on every band and at every antenna at once. So a satellite is healthy
or not as a whole, and the faults of single observations come on top (algorithm.md, 5 to 7).
"""

import math
from typing import NamedTuple

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.arrays import Array
from gnss_attitude.gnss.atmosphere import troposphere_m
from gnss_attitude.gnss.signals import system_of
from gnss_attitude.gnss.time import GpsTime
from gnss_attitude.measurement.observations import AlignedObservations, Lock, renumbered
from gnss_attitude.measurement.slips import Continuity
from gnss_attitude.statistics import MEDIAN_TO_SIGMA, row_medians

_REFLECTED, _ATTENUATED = np.array([tuning.REFLECTED, tuning.ATTENUATED])[:, :, None]
_GLOBAL_SYSTEMS = frozenset("GECR")


class FaultPriors(NamedTuple):
    reflected: Array  # (S,) odds that the signal's satellite is received by a reflection
    gross: Array  # (A, S) odds that the observation is off by any amount
    factor: Array  # (A, S) multiplies the priors of half cycles and bursts

    @classmethod
    def usual(cls, aligned: AlignedObservations, history: Array | float = 1.0) -> "FaultPriors":
        """By the noise alone, times what the observations' past says."""
        factor = (aligned.phase_sigma_m / tuning.HEALTHY_SIGMA_M) ** tuning.NOISY_POWER * history
        factor = np.minimum(np.maximum(factor, tuning.FAULT_FACTOR_BOUNDS[0]), tuning.FAULT_FACTOR_BOUNDS[1])
        return cls(np.full(len(aligned.satellite), tuning.REFLECTED[0]), tuning.GROSS * factor, factor)


class Health:
    """Remembers how strong direct signals are, and how hostile the place has been of late."""

    def __init__(self) -> None:
        self._time: GpsTime | None = None
        self.hostile = 0.0  # the probability of being in town
        self._zenith_dbhz: dict[int, float] = {}  # by antenna

    def assess(
        self, aligned: AlignedObservations, lock: Lock, continuity: Continuity | None, velocity_enu_m_s: Array | None
    ) -> FaultPriors:
        elapsed_s = 0.0 if self._time is None else aligned.time - self._time
        self._time = aligned.time
        satellite = renumbered(aligned.satellite)
        signals = satellite == np.arange(satellite.max() + 1)[:, None]  # (N, S) of each of N satellites
        sine = -aligned.gradient[:, 2].clip(-1.0, 0.0)

        # Evidence for a fault of each observation. What all observations of a satellite share is the satellite's.
        nats = _rate_nats(aligned, lock, velocity_enu_m_s)
        history: Array | float = 1.0
        young: Array | float = 0.0
        if continuity is not None:
            nats += tuning.ABSURD_NATS * (continuity.steady_s < 0)
            unrest = min(1 + tuning.UNREST_FACTOR * continuity.unrest, tuning.UNSETTLED_FACTOR)
            history = np.where(continuity.unsettled, tuning.UNSETTLED_FACTOR, unrest)
            young = tuning.YOUNG_LOCK_NATS * (signals @ ~(continuity.unsettled & aligned.usable).any(0) == 0)
        by_signal = np.where(aligned.usable, nats, np.inf).min(0) + _range_nats(aligned, lock, sine)
        shared = np.where(signals, by_signal, np.inf).min(1)
        weak = np.exp(self._cn0_nats(aligned, lock, signals, sine, elapsed_s))
        otherwise = np.exp(np.minimum(shared, tuning.RANGE_NATS[1]) + young)
        reflected = self._reflected_odds(weak, otherwise, _missing(aligned.satellite), elapsed_s)
        usual = FaultPriors.usual(aligned, history)
        return FaultPriors(reflected[satellite], usual.gross * np.exp(nats), usual.factor)

    def _cn0_nats(
        self, aligned: AlignedObservations, lock: Lock, signals: Array, sine: Array, elapsed_s: float
    ) -> Array:
        """(N,) for a weakened signal, by how far a satellite's best band falls short at its worst antenna."""
        low = 1 - sine[signals.argmax(1)]
        best_dbhz = (np.fmax(lock.cn0_dbhz, 0.0)[:, None] * signals).max(2)  # (A, N), and 0 where unknown
        zenith_dbhz = np.where(best_dbhz > 0, best_dbhz + tuning.HORIZON_LOSS_DB * low**1.5, np.nan)
        # The stronger signals are direct, and show what this antenna and receiver give.
        ranked = np.sort(np.fmax(zenith_dbhz, 0.0), 1)[:, -1 - (len(low) + 1) // 4]
        for antenna, now_dbhz in zip(aligned.antennas, ranked.tolist(), strict=True):
            faded_dbhz = self._zenith_dbhz.get(antenna, 0.0) - tuning.ZENITH_FADE_DB_S * elapsed_s
            self._zenith_dbhz[antenna] = max(now_dbhz, faded_dbhz, tuning.MIN_ZENITH_DBHZ)
        expected_dbhz = np.array([self._zenith_dbhz[antenna] for antenna in aligned.antennas])
        loss_db = (np.fmax.reduce(expected_dbhz[:, None] - zenith_dbhz) - tuning.CN0_SCATTER_DB).clip(
            0.0, 2 * tuning.REFLECTION_LOSS_DB
        )
        sigma_db = tuning.CN0_SIGMA_DB[0] + (tuning.CN0_SIGMA_DB[1] - tuning.CN0_SIGMA_DB[0]) * low
        short = np.minimum(loss_db - tuning.REFLECTION_LOSS_DB, 0.0) / tuning.REFLECTION_SIGMA_DB
        nats = ((loss_db / sigma_db) ** 2 - short**2) / 2 + np.log(sigma_db / tuning.REFLECTION_SIGMA_DB)
        return np.where(np.isnan(nats), 0.0, nats.clip(*tuning.CN0_NATS))

    def _reflected_odds(self, weak: Array, otherwise: Array, missing: int, elapsed_s: float) -> Array:
        """(N,) from the likelihood ratios (N,) of C/N0 and of all else, in the open and in town (7)."""
        reflected = _REFLECTED * (weak * otherwise)  # (2, N)
        direct = 1 - _REFLECTED + _ATTENUATED * (weak - 1)  # leaves weaken a signal as a wall does
        in_open, in_town = np.log(reflected + direct).sum(1).tolist()
        in_town += tuning.MISSING_NATS * missing
        odds = tuning.HOSTILE * math.exp(min(in_town - in_open, 50.0))
        self.hostile = max(odds / (1 + odds), self.hostile * math.exp(-elapsed_s / tuning.HOSTILE_MEMORY_S))
        return np.array([1 - self.hostile, self.hostile]) @ (reflected / direct)


class Multipath:
    """The fraction of the signals that reflections have bent of late, by their residuals (algorithm.md, 16).

    Where many are bent, the others are too, and in step, which their own residuals do not show.
    """

    def __init__(self) -> None:
        self.bent, self._time = 0.0, GpsTime(0)

    def observe(self, aligned: AlignedObservations, residual_cycles: Array) -> None:
        """From sizes (A, S) against the other antennas. Half a cycle is the receiver's doing, and does not count."""
        limit = np.maximum(tuning.BENT_SIGMAS * aligned.phase_sigma_m / aligned.wavelength_m, tuning.BENT_CYCLES)
        bent = ((residual_cycles > limit) & (residual_cycles < 0.5 - tuning.BENT_CYCLES)).any(0)
        faded = self.bent * math.exp(-abs(aligned.time - self._time) / tuning.BENT_MEMORY_S)
        self.bent, self._time = max(np.count_nonzero(bent) / len(bent), faded), aligned.time


def _missing(satellite: Array) -> int:
    """How many satellites fewer there are than an open sky shows of the same global systems."""
    seen = [system_of(each) for each in set(satellite.tolist())]
    return max(tuning.OPEN_SATELLITES * len(_GLOBAL_SYSTEMS.intersection(seen)) - len(seen), 0)


def _range_nats(aligned: AlignedObservations, lock: Lock, sine: Array) -> Array:
    """(S,) A reflection comes by a longer path, so its range is long beside the others of its group."""
    late_m = np.fmax.reduce(aligned.code_m) - lock.computed_range_m - troposphere_m(0.0, aligned.elevation_rad)
    middles = aligned.group_starts + (np.bincount(aligned.group) - 1) // 2
    late_m -= late_m[np.lexsort((late_m, aligned.group))[middles]][aligned.group]
    nats = (late_m * np.sqrt(sine) - tuning.LATE_M) / tuning.LATE_M_PER_NAT
    return np.fmin(np.fmax(nats, tuning.RANGE_NATS[0]), tuning.RANGE_NATS[1])


def _rate_nats(aligned: AlignedObservations, lock: Lock, velocity_enu_m_s: Array | None) -> Array:
    """(A, S) A reflection comes from another direction, and a mislabelled signal has another's Doppler."""
    misfit_m_s = lock.doppler_hz * -aligned.wavelength_m - lock.computed_rate_m_s
    if velocity_enu_m_s is None:  # then only the antennas can be compared, once their clocks' drifts are out
        misfit_m_s -= row_medians(misfit_m_s - misfit_m_s[0])[:, None]
        misfit_m_s -= (np.fmax.reduce(misfit_m_s) + np.fmin.reduce(misfit_m_s)) / 2
    else:
        misfit_m_s -= aligned.gradient @ velocity_enu_m_s
    sigma_m_s = tuning.RATE_SIGMA_M_S + tuning.ROTATION_RATE_RAD_S * aligned.span_m / 3
    size = np.abs(misfit_m_s - row_medians(misfit_m_s)[:, None]) / sigma_m_s
    size /= np.fmax(MEDIAN_TO_SIGMA * row_medians(size), 1.0)[:, None]  # when most are large, the model is poor
    return np.fmin(np.fmax(size * size / 2 - tuning.MISFIT_ALLOWANCE_NATS, 0.0), tuning.RATE_NATS)
