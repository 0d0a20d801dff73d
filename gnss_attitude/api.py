"""The Python interface: what `gnss-attitude solve` does, as an iterator."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import tee
from pathlib import Path
from typing import TYPE_CHECKING

from gnss_attitude.aiding.attitude import AidedAttitude
from gnss_attitude.errors import InputError
from gnss_attitude.formats.recording import Recording
from gnss_attitude.gnss.receiver_position import ReceiverPosition
from gnss_attitude.measurement.timing.coverage import Coverage
from gnss_attitude.measurement.timing.matching import Group
from gnss_attitude.reasons import Reason
from gnss_attitude.rig.geometry import antenna_positions
from gnss_attitude.rig.rig import Rig
from gnss_attitude.rig.rig_file import load_rig, rig_from_parameters, rig_parameters
from gnss_attitude.solver.solution import Solution
from gnss_attitude.solver.solver import Solver

if TYPE_CHECKING:
    from gnss_attitude.aiding.recorded import RecordedAiding
    from gnss_attitude.formats.imu.recorded import RecordedImu

__all__ = ["AidedAttitude", "InputError", "Reason", "Rig", "Solution", "load_rig", "solve"]

PathLike = str | os.PathLike[str]


def solve(
    rig: Rig | PathLike,
    observations: Iterable[PathLike] | PathLike,
    nav: Iterable[PathLike] | PathLike = (),
    parameters: Mapping[str, object] | None = None,
    imu: PathLike | None = None,
    on_aided: Callable[[AidedAttitude], object] | None = None,
) -> "Solutions":
    """One Solution for every epoch of a recording, computed as the iterator advances.

    `observations` is one file per antenna in the order of `antenna_names`, or one bag. `parameters` overrides the
    rig's, by their ROS names. Bad input raises InputError: at once, or when the iterator ends if it turns out that the
    files have no time in common or the orbits are of another day.

    `imu` is a CSV file or a bag, and turns gyro aiding on. `on_aided` is then called with the attitude at each of its
    samples, in order of time, as the iterator advances.
    """
    if not isinstance(rig, Rig):
        rig = load_rig(Path(rig), parameters or {})
    elif parameters:
        rig = rig_from_parameters({**rig_parameters(rig), **parameters})
    return Solutions(rig, _paths(observations), _paths(nav), None if imu is None else Path(imu), on_aided)


def _paths(given: Iterable[PathLike] | PathLike) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(path) for path in given]


class Solutions(Iterator[Solution]):
    """The iterator that `solve` returns."""

    def __init__(
        self,
        rig: Rig,
        observations: list[Path],
        nav: list[Path],
        imu: Path | None = None,
        on_aided: Callable[[AidedAttitude], object] | None = None,
    ) -> None:
        self.rig, self.on_aided, self._observations = rig, on_aided, observations
        self._recording = Recording(rig, observations, nav)
        self.body_m = antenna_positions(rig, self._recording.tree)
        self._solver = Solver(rig, self.body_m, self._recording.orbits)
        self._coverage = Coverage(rig, self._recording, observations, nav)
        self._imu_warnings: list[str] = []
        self._gyro = self._open_imu(imu, observations[0]) if imu or rig.aiding.imu_aiding else None
        self._solutions = self._solve()

    def __next__(self) -> Solution:
        return next(self._solutions)

    @property
    def progress(self) -> float:
        """The share of the recording that has been read, from 0 to 1."""
        return self._recording.progress

    @property
    def warnings(self) -> list[str]:
        """What was wrong with the files but did not stop the run. Complete once the iterator has ended."""
        of_imu = self._imu_warnings + (self._gyro[0].warnings if self._gyro else [])
        known = [*self._recording.warnings, *self._coverage.warnings]
        return known + [warning for warning in of_imu if warning not in known]

    @property
    def aiding(self) -> str:
        """What the gyro has given so far, in a line for people. Empty without one."""
        return self._gyro[0].summary if self._gyro else ""

    def _open_imu(self, path: Path | None, observations: Path) -> "tuple[RecordedAiding, RecordedImu] | None":
        from gnss_attitude.aiding.gyro_aiding import GyroAiding
        from gnss_attitude.aiding.recorded import RecordedAiding
        from gnss_attitude.formats.imu.log import NoImuError
        from gnss_attitude.formats.imu.recorded import RecordedImu

        try:
            imu = RecordedImu(self.rig, path, observations)
        except NoImuError as error:
            if path:
                raise
            self._imu_warnings.append(f"imu_aiding is set, but the solver runs unaided: {error}")
            return None
        self._imu_warnings = imu.warnings

        def deliver(attitude: AidedAttitude) -> None:
            if self.on_aided:  # in Unix time like the solutions, whatever clock the IMU was on
                self.on_aided(attitude._replace(stamp_ns=imu.unix_ns(attitude.time)))

        return RecordedAiding(GyroAiding(self.rig, self.body_m, imu.mount), imu.rows, deliver), imu

    def _steps(self, groups: Iterable[Group]) -> Iterator[Solution]:
        if self._gyro is None:
            yield from self._solver.steps(groups)
            return
        aiding, imu = self._gyro
        for group in groups:
            first = next(epoch for epoch in group if epoch is not None)
            yield aiding.step(first.time, imu.offset_ns(first), partial(self._solver.step, group))

    def receiver_positions(self, antenna: int) -> Iterator[ReceiverPosition]:
        """Those that the receiver of an antenna has logged, for the NMEA output."""
        from gnss_attitude.results.receiver_positions import recorded_positions

        return recorded_positions(self.rig, self._recording, self._observations, antenna)

    def _solve(self) -> Iterator[Solution]:
        had_orbits = False
        groups, again = tee(self._coverage.groups())
        for solution, group in zip(self._steps(groups), again, strict=True):
            paired = sum(epoch is not None for epoch in group) > 1
            had_orbits = had_orbits or (paired and solution.reason != Reason.NO_ORBITS)
            yield solution
        if not had_orbits:
            raise InputError(self._coverage.orbit_mismatch())
        if self._gyro:
            self._gyro[0].finish()
