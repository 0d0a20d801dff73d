"""From the antennas' epochs to aligned observations: pairs the signals, and slides them to one instant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.arrays import Array
from gnss_attitude.gnss.epoch import Epoch
from gnss_attitude.gnss.orbits import Orbits
from gnss_attitude.gnss.signals import SPEED_OF_LIGHT_M_S, signal_id
from gnss_attitude.gnss.time import GpsTime
from gnss_attitude.measurement.navigation.position import Position, locate
from gnss_attitude.measurement.navigation.satellites import Satellites
from gnss_attitude.measurement.noise import noise_factor
from gnss_attitude.measurement.observations import AlignedObservations, Lock
from gnss_attitude.measurement.pairing import MIN_SATELLITES, differenceable, pair_signals
from gnss_attitude.reasons import Reason
from gnss_attitude.rig.settings.solver import SolverSettings
from gnss_attitude.statistics import median, row_medians

_NOTHING_SHARED = "no two antennas share three satellites with usable phase on the chosen signals"


class _Measured(NamedTuple):
    """(A, S) each, and NaN where missing."""

    phase_cycles: Array
    pseudorange_m: Array
    doppler_hz: Array
    cn0_dbhz: Array
    frequency_hz: Array
    lock_time_s: Array
    slipped: Array
    half_cycle_open: Array


# In the order of _Measured. Beyond these, a value counts as missing.
_LOWEST = np.array([-1e11, 0, -1e6, 0, 1e9, -1, -1, -1])[:, None, None]
_HIGHEST = np.array([1e11, 1e10, 1e6, 70, 3e9, np.inf, 2, 2])[:, None, None]
_PHASE, _FREQUENCY = map(_Measured._fields.index, ("phase_cycles", "frequency_hz"))
_measured_of = attrgetter(*_Measured._fields)
_BLANK = np.full((len(_Measured._fields), 1), np.nan)


@dataclass(slots=True, eq=False)
class Synchronised:
    time: GpsTime
    reason: str = ""  # why there are no aligned observations
    detail: str = ""
    position: Position | None = None  # of this very epoch
    position_antenna: int = 0
    aligned: AlignedObservations | None = None
    lock: Lock | None = None
    clock_offset_s: dict[int, float] = field(default_factory=dict)  # by antenna: tag minus GPS time


class Synchroniser:
    """Keeps the last position, and nothing else, from epoch to epoch."""

    def __init__(self, settings: SolverSettings, body_m: Array, orbits: Orbits) -> None:
        self._settings = settings
        self._body_m = body_m
        self._satellites = Satellites(orbits)
        self._held: Position | None = None
        self._held_at = GpsTime(0)
        self._clocks_s: dict[int, float] = {}

    def synchronise(self, epochs: Sequence[Epoch | None]) -> Synchronised:
        """`epochs` has a slot for each antenna, and at least one is filled."""
        present = {antenna: epoch for antenna, epoch in enumerate(epochs) if epoch is not None}
        result = self._locate(present)
        if result.reason:
            return result
        if len(present) < 2:
            result.reason = Reason.TOO_FEW_ANTENNAS
            return result
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            self._align(present, result)
        if result.aligned is None:
            result.reason, result.detail = Reason.TOO_FEW_SATELLITES, _NOTHING_SHARED
        return result

    def _locate(self, present: dict[int, Epoch]) -> Synchronised:
        for guess in (None,) if self._held is None else (self._held.ecef_m, None):
            for antenna, epoch in present.items():
                position = locate(epoch, self._satellites, guess, self._clocks_s.get(antenna, 0.0))
                if position is not None:
                    self._held, self._held_at = position, epoch.time
                    self._clocks_s[antenna] = clock_s = position.clock_offset_s
                    time = epoch.time + -clock_s
                    return Synchronised(time, "", "", position, antenna, clock_offset_s={antenna: clock_s})
        antenna, epoch = max(present.items(), key=lambda item: len(item[1]))
        ecef_m = np.zeros(3) if self._held is None else self._held.ecef_m
        misfit_m = epoch.pseudorange_m - self._satellites.view(epoch.satellite, epoch.time, ecef_m).range_m
        known = np.abs(misfit_m) < 1e9
        if (
            self._held is not None
            and (held_s := abs(epoch.time - self._held_at)) <= tuning.POSITION_HOLD_S
            and known.any()
        ):
            clock_m = median(misfit_m[known])
            # Ranges that fit no longer come with a wrong time tag.
            if median(np.abs(misfit_m[known] - clock_m)) < tuning.GROSS_RANGE_M + tuning.HELD_SPEED_M_S * held_s:
                clock_s = clock_m / SPEED_OF_LIGHT_M_S
                return Synchronised(epoch.time + -clock_s, position_antenna=antenna, clock_offset_s={antenna: clock_s})
        tracked, with_orbit = (len(set(epoch.satellite[rows].tolist())) for rows in (epoch.pseudorange_m > 0, known))
        if tracked < 4:
            return Synchronised(epoch.time, Reason.TOO_FEW_SATELLITES, f"{tracked} satellites tracked, 4 needed")
        if with_orbit < 4:
            detail = f"healthy, current orbits for {with_orbit} of {tracked} satellites"
            return Synchronised(epoch.time, Reason.NO_ORBITS, detail)
        detail = f"the ranges of {with_orbit} satellites give no consistent position"
        return Synchronised(epoch.time, Reason.NO_POSITION, detail)

    def _align(self, present: dict[int, Epoch], result: Synchronised) -> None:
        """Fills in the aligned observations, their lock and the other receivers' clocks, if there are enough."""
        assert self._held is not None
        epochs, antennas = list(present.values()), list(present)

        # 1. Pair the signals of the antennas.
        identities, values = _end_to_end(epochs)
        pairing = pair_signals(identities.tobytes(), tuple(map(len, epochs)), self._settings.signals)
        if not len(pairing.satellite):
            return
        values = values.take(pairing.rows, 1)
        values[~((values > _LOWEST) & (values < _HIGHEST))] = np.nan
        view = self._satellites.view(pairing.satellite, result.time, self._held.ecef_m)
        toward_enu = view.line_of_sight_ecef @ self._held.enu_from_ecef.T

        # 2. Keep what passes the masks, agrees in range between the antennas, and enters a double difference.
        measured = _Measured(*values)
        usable = self._unmasked(measured, toward_enu)
        code_m = np.where(usable, measured.pseudorange_m, np.nan)
        clock_m, lead = _clocks(code_m, antennas.index(result.position_antenna))
        usable &= ~_is_gross(code_m - clock_m[:, None] - view.range_m)
        rows, signals, usable, group = differenceable(usable.tobytes(), pairing)
        if len(rows) < 2:
            return
        if np.count_nonzero(usable) < pairing.rows.size:
            measured = _Measured(*np.where(usable, values.take(rows, 1).take(signals, 2), np.nan))
        toward_enu, clock_m, at_rest_m_s = toward_enu.take(signals, 0), clock_m[rows], view.rate_m_s[signals]
        kept, clocks_s = [antennas[row] for row in rows.tolist()], (clock_m / SPEED_OF_LIGHT_M_S).tolist()
        if antennas[lead] == result.position_antenna:
            lead_s = result.clock_offset_s[result.position_antenna]
            result.clock_offset_s.update(zip(kept, [lead_s + clock_s for clock_s in clocks_s], strict=True))

        # 3. Slide to the lead's instant (algorithm.md, 1). A receiver sampled at its tag less its clock's error.
        wavelength_m = SPEED_OF_LIGHT_M_S / np.fmax.reduce(measured.frequency_hz)
        late_s = [[present[a].time - epochs[lead].time - clock_s] for a, clock_s in zip(kept, clocks_s, strict=True)]
        rate_m_s = measured.doppler_hz * -wavelength_m
        shift_m = _range_rate(rate_m_s, at_rest_m_s, usable) * late_s + clock_m[:, None]

        # 4. The observation model (algorithm.md, 2 and 3).
        elevation_rad = np.arcsin(np.minimum(toward_enu[:, 2], 1.0))
        factor = noise_factor(elevation_rad, measured.cn0_dbhz)
        gradient = -toward_enu
        gradient[:, 2] -= tuning.REFRACTIVITY / toward_enu[:, 2]
        result.aligned = AlignedObservations(
            time=result.time,
            antennas=tuple(kept),
            body_m=self._body_m.take(kept, 0),
            satellite=pairing.satellite[signals],
            code=pairing.code[signals],
            group=group,
            wavelength_m=wavelength_m,
            gradient=gradient,
            elevation_rad=elevation_rad,
            phase_cycles=measured.phase_cycles - shift_m / wavelength_m,
            code_m=measured.pseudorange_m - shift_m,
            phase_sigma_m=factor * self._settings.phase_sigma_m,
            code_sigma_m=factor * self._settings.code_sigma_m,
        )
        result.lock = Lock(
            identity=identities[pairing.rows.take(rows, 0).take(signals, 1)],
            slipped=measured.slipped > 0,
            lock_time_s=measured.lock_time_s,
            doppler_hz=measured.doppler_hz,
            cn0_dbhz=measured.cn0_dbhz,
            computed_range_m=view.range_m[signals],
            computed_rate_m_s=at_rest_m_s,
        )

    def _unmasked(self, measured: _Measured, toward_enu: Array) -> Array:
        complete = np.isfinite(measured.phase_cycles + measured.pseudorange_m + measured.frequency_hz)
        refused = (measured.half_cycle_open > 0) | (measured.cn0_dbhz < self._settings.cn0_mask_dbhz)
        high = toward_enu[:, 2] > max(math.sin(math.radians(self._settings.elevation_mask_deg)), 0.02)
        return complete & ~refused & high


def _end_to_end(epochs: list[Epoch]) -> tuple[Array, Array]:
    """The `signal_id` of all rows, 0 where there is no phase, and the fields of _Measured with a last column of NaN."""
    values = np.concatenate([*map(_measured_of, epochs), _BLANK], 1)
    identities = signal_id(*np.concatenate([(epoch.satellite, epoch.code) for epoch in epochs], 1))
    return identities * (np.isfinite(values[_PHASE, :-1]) & (values[_FREQUENCY, :-1] > 0)), values


def _clocks(code_m: Array, lead: int) -> tuple[Array, int]:
    """Each antenna's clock (m) against that of a lead antenna, which is the one given unless it has too few signals."""
    if np.count_nonzero(np.isfinite(code_m[lead])) < MIN_SATELLITES:
        lead = int(np.isfinite(code_m).sum(1).argmax())
    clock_m = np.array([0.0 if row == lead else median(code_m[row] - code_m[lead]) for row in range(len(code_m))])
    for row in np.isnan(clock_m).nonzero()[0]:  # shares nothing with the lead: go through the others
        clock_m[row] = np.nan_to_num(median(code_m[row] - code_m + clock_m[:, None]))
    return clock_m, lead


def _is_gross(misfit_m: Array) -> Array:
    """Observed less computed ranges (A, S) that no other antenna comes near, or that contradict the others."""
    alone = (np.abs(misfit_m[:, None] - misfit_m) < tuning.GROSS_RANGE_M).sum(1) < 2
    return alone | (np.abs(misfit_m - median(misfit_m)) > tuning.GROSS_ORBIT_M)


def _range_rate(measured_m_s: Array, at_rest_m_s: Array, usable: Array) -> Array:
    """From Doppler, which holds the antenna's own motion. A missing or gross one is borrowed or computed."""
    own = measured_m_s - at_rest_m_s
    spread_m_s = max((np.fmax.reduce(own, 1) - np.fmin.reduce(own, 1)).tolist())
    if spread_m_s < tuning.AGREED_RATE_M_S and not np.count_nonzero(usable & np.isnan(own)):
        return measured_m_s
    own -= row_medians(own)[:, None]  # the clock's drift, and a part of the motion that all signals share
    size = np.abs(own)
    size[~(size < tuning.MAX_SPEED_M_S) | (row_medians(size) > tuning.MAX_SPEED_M_S / 3)[:, None]] = np.inf
    calmest = np.where(size.min(0) < np.inf, own[size.argmin(0), np.arange(size.shape[1])], 0.0)
    return at_rest_m_s + np.where(np.abs(own - calmest) < tuning.AGREED_RATE_M_S, own, calmest)
