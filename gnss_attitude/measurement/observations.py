"""One instant's observations from all antennas, ready to be differenced (algorithm.md, 2)."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import lru_cache
from operator import attrgetter

import numpy as np

from gnss_attitude.arrays import Array
from gnss_attitude.gnss.time import GpsTime


def renumbered(group: Array) -> Array:
    """From 0 and without gaps, in the order in which they first appear."""
    numbers: dict[int, int] = {}
    return np.array([numbers.setdefault(each, len(numbers)) for each in group.tolist()], np.intp)


def indices_of(mask: Array) -> list[tuple[int, int]]:
    """Antenna's row and signal of each true element of a mask (A, S)."""
    rows, columns = mask.nonzero()
    return list(zip(rows.tolist(), columns.tolist(), strict=True))


@dataclass(slots=True, eq=False)
class DoubleDifferences:
    """m double differences of one baseline: (tip - base) x (signal - reference signal).

    phase_cycles * wavelength_m = design @ baseline_enu_m + ambiguity * wavelength_m + noise
    code_m                      = design @ baseline_enu_m + noise
    """

    base: int  # rows of the antennas
    tip: int
    columns: Array  # (m,) the signals
    references: Array  # (m,) the reference signal of each
    design: Array  # (m, 3)
    wavelength_m: Array  # (m,)
    phase_cycles: Array  # (m,)
    code_m: Array  # (m,)
    phase_covariance_m2: Array  # (m, m)
    code_covariance_m2: Array  # (m, m)

    def __len__(self) -> int:
        return len(self.columns)


@dataclass(slots=True, eq=False)
class Lock:
    """How well the receivers hold each of the aligned observations."""

    identity: Array  # (A, S) signal_id, each antenna's own
    slipped: Array  # (A, S)
    lock_time_s: Array  # (A, S)
    doppler_hz: Array  # (A, S)
    cn0_dbhz: Array  # (A, S)
    computed_range_m: Array  # (S,) from the orbit and the point position
    computed_rate_m_s: Array  # (S,) likewise, for a receiver at rest


@dataclass(slots=True, eq=False)
class AlignedObservations:
    """A antennas by S signals, slid to one instant. With `offset` an antenna's position in east, north, up:

        phase_cycles[a, s] = gradient[s] @ offset[a] / wavelength_m[s] + clock[a, group[s]] + common[s] + integer
        code_m[a, s]       = gradient[s] @ offset[a] + clock[a, group[s]] + common[s]

    Clocks and common terms are arbitrary, so only double differences within a group have meaning.
    An observation is NaN where its phase cannot be used, and a usable phase always has a code beside it.
    """

    time: GpsTime
    antennas: tuple[int, ...]  # (A,) each row's index in antenna_names; silent antennas have no row
    body_m: Array  # (A, 3) phase centres in the body frame
    satellite: Array  # (S,)
    code: Array  # (S,)
    group: Array  # (S,) from 0, ascending: signals that share the receivers' biases
    wavelength_m: Array  # (S,)
    gradient: Array  # (S, 3) metres of range per metre of offset: about minus the line of sight
    elevation_rad: Array  # (S,)
    phase_cycles: Array  # (A, S)
    code_m: Array  # (A, S)
    phase_sigma_m: Array  # (A, S) finite everywhere
    code_sigma_m: Array  # (A, S) finite everywhere

    @property
    def usable(self) -> Array:
        return np.isfinite(self.phase_cycles)

    @property
    def span_m(self) -> float:
        """About the size of the array."""
        return _span_m(np.asarray(self.body_m, float).tobytes())

    @property
    def group_starts(self) -> Array:
        """The first signal of each group."""
        return self.group.searchsorted(np.arange(self.group[-1] + 1))

    def fixed(self, ambiguity_cycles: Array) -> AlignedObservations:
        """The same with ambiguities (A, S) taken out of the phases. NaN drops an observation."""
        fixed = self.copy()
        fixed.phase_cycles = self.phase_cycles - ambiguity_cycles
        return fixed

    def copy(self) -> AlignedObservations:
        """It shares the arrays. `dataclasses.replace` takes several times as long."""
        return AlignedObservations(*_fields_of(self))

    def of_antennas(self, rows: list[int]) -> AlignedObservations:
        """For some of the antennas, with the signals that at least two of them share."""
        columns = np.flatnonzero(self.usable[rows].sum(0) > 1)
        picked = np.array(rows)[:, None], columns
        return AlignedObservations(
            self.time,
            tuple(self.antennas[row] for row in rows),
            self.body_m[rows],
            self.satellite[columns],
            self.code[columns],
            renumbered(self.group[columns]),
            self.wavelength_m[columns],
            self.gradient[columns],
            self.elevation_rad[columns],
            self.phase_cycles[picked],
            self.code_m[picked],
            self.phase_sigma_m[picked],
            self.code_sigma_m[picked],
        )

    def double_differences(self, base: int, tip: int) -> DoubleDifferences:
        """Over the signals that two rows share. Each group's reference is its least noisy signal."""
        rows = [base, tip]
        shared = np.flatnonzero(self.usable[rows].all(0))
        phase_variance = (self.phase_sigma_m[rows] ** 2).sum(0)
        order = shared[np.lexsort((-self.elevation_rad[shared], phase_variance[shared], self.group[shared]))]
        leads = np.diff(self.group[order], prepend=-1) != 0
        columns, references = order[~leads], order[leads][np.cumsum(leads) - 1][~leads]

        def difference(values: Array) -> Array:
            return values[columns] - values[references]

        def covariance(variance: Array) -> Array:
            return np.diag(variance[columns]) + (references[:, None] == references) * variance[references]

        return DoubleDifferences(
            base,
            tip,
            columns,
            references,
            difference(self.gradient),
            self.wavelength_m[columns],
            difference(self.phase_cycles[tip] - self.phase_cycles[base]),
            difference(self.code_m[tip] - self.code_m[base]),
            covariance(phase_variance),
            covariance((self.code_sigma_m[rows] ** 2).sum(0)),
        )


_fields_of = attrgetter(*(field.name for field in fields(AlignedObservations)))


@lru_cache(64)
def _span_m(positions: bytes) -> float:
    body_m = np.frombuffer(positions).reshape(-1, 3)
    return float(np.abs(body_m - body_m[0]).max())
