"""Chooses the faults of a simulation, and keeps those that last."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnss_attitude.arrays import Array
from gnss_attitude.errors import InputError
from gnss_attitude.gnss.signals import code_name, satellite_name
from gnss_attitude.simulation.scenario import EVENT_KINDS, Event, Scenario

_DURATIONS_S = {
    "flagged_half_cycle": (1.0, 6.0),
    "silent_half_cycle": (1.0, 6.0),
    "phase_outlier": (0.0, 2.0),
    "code_outlier": (0.0, 2.0),
    "multipath_burst": (3.0, 15.0),
    "antenna_outage": (1.0, 6.0),
    "sky_outage": (1.0, 4.0),
}
_OF_A_RECEIVER = ("clock_jump", "antenna_outage")
_OF_A_SATELLITE = ("multipath_burst", "sky_outage")
_SLIP_CYCLES = (1, 1, 1, 1, 2, 2, 3, 5, 17, 200)


class Fault(NamedTuple):
    """An event with its blanks filled in, and the signals that it strikes."""

    event: Event
    antenna: int
    columns: Array
    size: float
    until_s: float


class Faults:
    def __init__(self, scenario: Scenario, satellite: Array, code: Array) -> None:
        for kind in (*scenario.event_rates_hz, *(event.kind for event in scenario.events)):
            if kind not in EVENT_KINDS:
                raise InputError(f"there is no event '{kind}'; there are {', '.join(EVENT_KINDS)}")
        self._rng = np.random.default_rng([scenario.seed, 3])  # its own stream, so faults leave the noise as it is
        self._antennas = len(scenario.body_m)
        self._satellite = np.array([satellite_name(one) for one in satellite])
        self._code = np.array([code_name(one) for one in code])
        self._script = deque(sorted(scenario.events, key=lambda event: event.time_s))
        self._per_epoch = {
            kind: rate_hz / scenario.rate_hz * (1 if kind == "sky_outage" else self._antennas)
            for kind, rate_hz in scenario.event_rates_hz.items()
        }
        self.active: list[Fault] = []

    def step(self, time_s: float, tracked: Array, elevation_rad: Array) -> list[Fault]:
        """The faults that begin now. `tracked` (A, S) are the signals that can be struck."""
        due = [Event(time_s, kind) for kind, mean in self._per_epoch.items() for _ in range(self._rng.poisson(mean))]
        while self._script and self._script[0].time_s <= time_s + 1e-9:
            due.append(replace(self._script.popleft(), time_s=time_s))
        begun = [fault for event in due if (fault := self._fill(event, tracked, elevation_rad))]
        self.active = [fault for fault in self.active if time_s < fault.until_s - 1e-9] + begun
        return begun

    def _fill(self, event: Event, tracked: Array, elevation_rad: Array) -> Fault | None:
        """None if the event has nothing to strike."""
        rng, kind = self._rng, event.kind
        antenna = int(rng.integers(self._antennas)) if event.antenna is None else event.antenna
        columns, satellite, code = np.arange(len(self._code)), "", ""
        if kind not in _OF_A_RECEIVER and (event.satellite or kind != "sky_outage"):
            possible = tracked[antenna] & ((self._code == event.code) if event.code else True)
            if event.satellite not in ("", "highest"):
                possible &= self._satellite == event.satellite
            columns = np.flatnonzero(possible)
            if not len(columns):
                return None
            highest = event.satellite == "highest"
            column = columns[elevation_rad[columns].argmax()] if highest else rng.choice(columns)
            satellite = str(self._satellite[column])
            if kind in _OF_A_SATELLITE:
                columns = np.flatnonzero(self._satellite == satellite)
            else:
                columns, code = np.array([column]), str(self._code[column])
        size = self._draw_size(kind) if event.size is None else event.size
        duration_s = rng.uniform(*_DURATIONS_S.get(kind, (0, 0))) if event.duration_s is None else event.duration_s
        filled = Event(event.time_s, kind, None if kind == "sky_outage" else antenna, satellite, code, size, duration_s)
        return Fault(filled, antenna, columns, size, event.time_s + duration_s)

    def _draw_size(self, kind: str) -> float:
        rng = self._rng
        sizes = {
            "flagged_slip": rng.choice(_SLIP_CYCLES),
            "silent_slip": rng.choice(_SLIP_CYCLES),
            "flagged_half_cycle": rng.choice((0.0, 0.5)),
            "silent_half_cycle": 0.5,
            "phase_outlier": rng.uniform(0.15, 0.5),
            "code_outlier": math.exp(rng.uniform(math.log(5.0), math.log(300.0))),
            "multipath_burst": rng.uniform(0.1, 0.25),
            "clock_jump": 0.001,
        }
        return float(sizes.get(kind, 0.0) * rng.choice((-1, 1))) + 0.0  # the sum turns -0 into 0
