"""The interface that every integer resolver has."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from gnss_attitude.arrays import Array
from gnss_attitude.measurement.motion import Motion
from gnss_attitude.measurement.observations import AlignedObservations, Lock
from gnss_attitude.measurement.slips import Continuity
from gnss_attitude.rig.rig import Rig


class AttitudePrior(NamedTuple):
    """An attitude that is predicted without this epoch's phases, as by a gyro."""

    rotation: Array  # (3, 3) body to east, north, up
    covariance_rad2: Array  # (3, 3) of a small rotation about east, north, up


class Context(NamedTuple):
    """What is known beside this epoch's observations. A resolver takes what it can use."""

    slipped: Array  # (A, S) true where a phase does not continue that of the previous call
    continuity: Continuity | None = None
    lock: Lock | None = None
    velocity_enu_m_s: Array | None = None
    prior: AttitudePrior | None = None


@dataclass(slots=True, eq=False)
class Resolution:
    """A resolver's best answer, and its verdict on it."""

    # (A, S) for AlignedObservations.fixed, NaN where an observation is left out. Only double differences matter, so a
    # baseline-by-baseline method puts 0 at the base antenna and for each reference signal.
    # Given even when refused, so that benchmarks can count how often the best candidate is right.
    ambiguity_cycles: Array | None = None
    reason: str = ""  # empty when accepted, else a value of Reason
    detail: str = ""  # for people: what failed, with figures
    risk: float = float("nan")  # probability that the answer is wrong; NaN if the method has none
    unaided_risk: float = float("nan")  # the same without the attitude prior; NaN if there was none
    enclosure_rpy_rad: Array | None = None  # (3, 2) guaranteed lower and upper bounds
    offsets_m: Array | None = None  # (A, 3) east, north, up by the best candidate, from a method that has them
    aided_sigma_m: float = float("inf")  # of those offsets, where the attitude prior has gone into them
    bent: float = 0.0  # the fraction of the signals that reflections have bent of late, if the method can tell
    elsewhere: float = 1.0  # the prior odds of an attitude that is WRONG_M from this one, along its weakest axis
    motion: Motion | None = None  # the explanation of the slips that the answer bears out


class Resolver(ABC):
    def __init__(self, rig: Rig, body_m: Array) -> None:
        """`body_m` (n, 3) holds all antennas. Raises InputError if the method cannot serve this rig."""
        self.rig = rig
        self.body_m = body_m

    @abstractmethod
    def resolve(self, aligned: AlignedObservations, context: Context) -> Resolution: ...

    def shortage(self, aligned: AlignedObservations, prior: AttitudePrior | None) -> str:
        """Why an epoch holds too little to be worth a call, so that it is passed over; or ""."""
        return ""

    def reset(self) -> None:  # noqa: B027 (most methods keep nothing)
        """Forget earlier epochs. Called after gaps, and before every epoch in instantaneous mode."""
