"""Who each receiver is: after a USB reset, two may come back under each other's name.

A port is a slot of the epochs that the solver is given. When several break off, their phases or clocks mostly show
who is back on which. Receivers that have restarted keep only the drift of their clocks, and the attitude must agree.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np

from gnss_attitude.arrays import Array
from gnss_attitude.gnss.epoch import Epoch
from gnss_attitude.gnss.signals import SPEED_OF_LIGHT_M_S
from gnss_attitude.gnss.time import GpsTime
from gnss_attitude.reasons import Reason
from gnss_attitude.rig.rig import Rig
from gnss_attitude.solver.signatures import Trace, clocks, fullest, owner_by_phases
from gnss_attitude.solver.solution import Solution

_CLOCK_STEP_M = SPEED_OF_LIGHT_M_S / 1000  # receivers step their clocks by whole milliseconds
_OFFSET_WANDER = (0.05, 2.0, 20.0)  # chosen for a TCXO: m, as a polynomial in the seconds of the gap
_DRIFT_WANDER_M_S = 5.0  # chosen for a TCXO, across a restart
_CLEARLY = 5.0  # chosen: tolerances by which a mismatch is beyond doubt
_OFFSET_KEPT_S, _DRIFT_KEPT_S = 120.0, 600.0  # chosen: after longer gaps they say nothing
_RESTART_S = 45.0  # chosen: a reset and a cold start take less; in a longer gap any turn is believed
_TURN_RAD_S = math.radians(30.0)  # chosen: how much faster than before a vehicle may turn in a gap
_NEARER = 1.5  # chosen: two antennas are this much nearer to each other's places after a rotation of 113 degrees

Group = Sequence[Epoch | None]


class Placement(NamedTuple):
    order: tuple[int, ...]  # the antenna on each port
    note: str = ""  # how it came to differ from the rig's
    doubt: str = ""  # why the fixes are withheld


@dataclass(slots=True)
class _Break:
    """One that the phases and clocks have not settled, so that the next fix must."""

    antennas: set[int]  # those that may have changed places
    gap_s: float = math.inf
    restarted: bool = False  # the clocks have broken too
    by_drift: bool = False  # they were put in a new order on that evidence alone


class ReceiverIdentity:
    def __init__(self, rig: Rig, body_m: Array) -> None:
        self._names, self._body_m = rig.antenna_names, body_m
        self._pinned = sum(not antenna.serial for antenna in rig.antennas) < 2 <= len(rig.antennas)
        self._start: GpsTime | None = None
        self._forget()

    def _forget(self) -> None:
        count = len(self._body_m)
        self._order = list(range(count))  # the antenna on each port
        self._traces = [Trace() for _ in range(count)]
        self._open: set[int] = set()  # ports that broke off, and whose receivers are not known yet
        self._latest: dict[int, Epoch] = {}  # by antenna
        self._before: Group = ()  # the last group of known receivers, by antenna
        self._earlier: Group = ()  # and the one before it
        self._fixes: tuple[Solution, ...] = ()  # the last two
        self._break: _Break | None = None
        self._note = self._doubt = ""

    @property
    def placement(self) -> Placement:
        """All that a solver needs in order to take over from this one."""
        return Placement(tuple(self._order), self._note, self._doubt)

    @placement.setter
    def placement(self, known: Placement) -> None:
        self._order, self._note, self._doubt = list(known.order), known.note, known.doubt

    def notice(self, epochs: Group) -> bool:
        """Sees every group first. True if all receivers are known, so that no fix can change their order."""
        for port, epoch in _present(epochs).items():
            if not self._traces[port].continues(epoch):
                self._open.add(port)
        return not (self._open or self._break)

    def arranged(self, epochs: Group) -> Group:
        """The epochs that were last noticed, in the order of the antennas that they come from."""
        if self._open:
            self._identify(epochs)
        placed = [epochs[self._order.index(antenna)] for antenna in range(len(epochs))] if self._note else epochs
        heard = {self._order[port]: epoch for port, epoch in _present(epochs).items() if port not in self._open}
        self._latest.update(heard)
        if len(heard) == len(epochs) or (len(heard) > 1 and not self._open and self._supersedes(heard)):
            self._earlier, self._before = self._before, placed
        return placed

    def review(self, solution: Solution) -> None:
        """Sees every finished solution, and may withhold its fix."""
        if solution.fixed:
            if self._break:
                self._judge(self._break, solution)
                self._break, self._open = None, set()
            self._fixes = *self._fixes[-1:], solution
        if self._doubt and (solution.fixed or solution.reason in (Reason.POOR_FIT, Reason.WRONG_GEOMETRY)):
            solution.rotation = solution.covariance_rad2 = solution.blind_axis_body = solution.enclosure_rpy_rad = None
            solution.reason, solution.detail = str(Reason.SWAPPED_RECEIVERS), self._doubt
            solution.baselines = ()
        elif self._note and not self._doubt:
            solution.detail = f"{solution.detail}; {self._note}" if solution.detail else self._note

    def _supersedes(self, heard: dict[int, Epoch]) -> bool:
        """A group that lacks an antenna takes the place of one that has it only when that is old."""
        old = {antenna: epoch for antenna, epoch in enumerate(self._before) if epoch}
        return old.keys() <= heard.keys() or abs(_time(heard.values()) - _time(old.values())) > _RESTART_S

    def _identify(self, epochs: Group) -> None:
        time = _time(epochs)
        self._start = self._start or time
        if abs(time - self._start) < 1e-3 and self._latest:  # a recording has looped
            self._forget()
        unknown = self._unknown(epochs)
        earlier = {antenna: epoch for antenna, epoch in self._latest.items() if antenna in unknown}
        if len(earlier) > 1:
            owners = {port: owner_by_phases(epoch, earlier) for port in self._open if (epoch := epochs[port])}
            known = {port: antenna for port, antenna in owners.items() if antenna is not None}
            if len(set(known.values())) == len(known):
                self._place(known, time, "phases")
            unknown = self._unknown(epochs)
        if len(unknown) < 2 or len(earlier) < 2:
            self._open.clear()
        elif ports := [port for port in self._open if epochs[port]]:
            self._by_clocks(epochs, ports, _Break(unknown), time)

    def _unknown(self, epochs: Group) -> set[int]:
        return {antenna for port, antenna in enumerate(self._order) if port in self._open or not epochs[port]}

    def _by_clocks(self, epochs: Group, ports: list[int], gap: _Break, time: GpsTime) -> None:
        unsettled, self._break = self._break, self._break or gap
        gap.gap_s = time - _time(self._before) if self._before else math.inf
        if not 0 < gap.gap_s < _DRIFT_KEPT_S:  # perhaps a wrong tag, so the next epoch is tried too
            return
        new, lead = clocks(epochs, fullest(epochs)), fullest(self._before)
        old = clocks(self._before, lead)
        heard = [port for port, antenna in enumerate(self._order) if np.isfinite(new[port, 0] + old[antenna, 0])]
        if len(heard) < 2 or not (ports := [port for port in ports if port in heard]):
            return
        orders = self._orders(ports, gap.antennas)[:, heard]
        drift_m_s, tolerance_m = old[:, 1], float(np.polyval(_OFFSET_WANDER, gap.gap_s))
        if np.isnan(drift_m_s[orders[0]]).any() and self._earlier:  # without Doppler
            step_s = _time(self._before) - _time(self._earlier) or math.nan
            drift_m_s = (old[:, 0] - clocks(self._earlier, lead)[:, 0]) / step_s
            tolerance_m += 2 * gap.gap_s / abs(step_s)
        miss_m = new[heard, 0] - (old[:, 0] + drift_m_s * gap.gap_s)[orders]
        miss_m = (miss_m - miss_m[:, :1] + _CLOCK_STEP_M / 2) % _CLOCK_STEP_M - _CLOCK_STEP_M / 2
        offsets = np.abs(miss_m).max(1) / tolerance_m
        drifts = np.ptp(new[heard, 1] - old[orders, 1], axis=1) / _DRIFT_WANDER_M_S
        gap.restarted = bool(offsets[0] > _CLEARLY)
        by_offset = _only(np.where(drifts > _CLEARLY, np.inf, offsets)) if gap.gap_s < _OFFSET_KEPT_S else None
        choice = by_offset if by_offset is not None else _only(drifts)
        if choice and by_offset is None and (self._pinned or not gap.restarted):
            choice = None
        if len(ports) == len(gap.antennas):  # else one that is still away may yet decide it
            self._open.difference_update(ports)
        if choice is not None:
            self._place(dict(zip(heard, orders[choice].tolist(), strict=True)), time, "clocks")
            gap.by_drift = bool(choice) and by_offset is None
        settled = choice is not None and not gap.by_drift
        self._break = (
            unsettled if unsettled and (unsettled.restarted or unsettled.by_drift) else None if settled else gap
        )

    def _orders(self, ports: list[int], antennas: set[int]) -> Array:
        """(n, A) every way in which these antennas can be on these ports. The first is the present order."""
        present = [self._order[port] for port in ports]
        choices = list(permutations([*present, *antennas.difference(present)], len(ports)))
        orders = np.tile(self._order, (len(choices), 1))
        orders[:, ports] = choices
        return orders

    def _place(self, antennas: dict[int, int], time: GpsTime, evidence: str) -> None:
        """`antennas` is by port. One that is displaced takes the port that comes free."""
        order = list(self._order)
        for port, antenna in antennas.items():
            order[order.index(antenna)], order[port] = order[port], antenna
        self._open.difference_update(antennas)
        if order != self._order:
            self._order, names = order, self._names
            moved = ", ".join(
                f"{names[own]} is on the port of {names[port]}" for port, own in enumerate(order) if own != port
            )
            self._note = (
                moved and f"by their {evidence}, receivers changed places at {time}, and were put right: {moved}"
            )

    def _judge(self, gap: _Break, fix: Solution) -> None:
        """By the first fix after a break."""
        last = self._fixes[-1] if self._fixes else None
        elapsed_s = fix.time - last.time if last else math.inf
        recent = 0 < elapsed_s < 2 * _RESTART_S and gap.gap_s < _RESTART_S
        if last and recent and not self._pinned and self._looks_swapped(last, fix, gap.antennas):
            rate_rad_s = _turn_rad(self._fixes[0], last) / (last.time - self._fixes[0].time or 1.0)
            turn_rad = _turn_rad(last, fix)
            if gap.restarted or turn_rad > (abs(rate_rad_s) + _TURN_RAD_S) * elapsed_s + math.pi / 8:
                self._suspect(
                    gap, fix, f"the attitude turned by {math.degrees(turn_rad):.0f} degrees in {elapsed_s:.1f} s"
                )
        elif gap.by_drift and not recent:
            self._suspect(gap, fix, "each clock now drifts as another did")

    def _looks_swapped(self, last: Solution, fix: Solution, antennas: set[int]) -> bool:
        """Whether the antennas are much nearer to each other's old places than to their own."""
        assert last.rotation is not None and fix.rotation is not None
        heard = [self._names.index(name) for name in fix.antennas]
        ports = [self._order.index(antenna) for antenna in antennas.intersection(heard)]
        orders = self._orders(ports, antennas)[:, [self._order.index(antenna) for antenna in heard]]
        moved_m = (self._body_m @ fix.rotation.T)[heard] - (self._body_m @ last.rotation.T)[orders]
        distance_m = np.sqrt(moved_m.var(1).sum(1))
        return bool(distance_m[0] > _NEARER * distance_m.min())

    def _suspect(self, gap: _Break, fix: Solution, evidence: str) -> None:
        names = " and ".join(self._names[antenna] for antenna in sorted(gap.antennas))
        self._doubt = self._doubt or (
            f"{names} may have changed places: they broke off before {fix.time}, and {evidence}. Check the ports and "
            "start the nodes again, or solve the data from then on by itself. A serial in the rig file prevents this"
        )


def _only(misfits: Array) -> int | None:
    """The one that is within its tolerance, if all others are clearly beyond theirs."""
    near = np.flatnonzero(~(misfits > _CLEARLY))
    return int(near[0]) if len(near) == 1 and misfits[near[0]] < 1 else None


def _present(epochs: Group) -> dict[int, Epoch]:
    return {port: epoch for port, epoch in enumerate(epochs) if epoch is not None and epoch.satellite.size}


def _time(epochs: Iterable[Epoch | None]) -> GpsTime:
    return next(epoch.time for epoch in epochs if epoch is not None)


def _turn_rad(first: Solution, second: Solution) -> float:
    assert first.rotation is not None and second.rotation is not None
    return math.acos(min(max((float(np.vdot(first.rotation, second.rotation)) - 1) / 2, -1.0), 1.0))
