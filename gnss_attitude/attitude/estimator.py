"""The interface that every attitude estimator has."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from gnss_attitude.arrays import Array
from gnss_attitude.measurement.table import Table
from gnss_attitude.rig.rig import Rig


@dataclass(slots=True, eq=False)
class Attitude:
    rotation: Array  # (3, 3) body to east, north, up
    covariance_rad2: Array  # (3, 3) of a small rotation about the east, north and up axes
    blind_axis_body: Array | None = None  # (3,) for antennas in a line: the turn about it is assumed


def worst_sigma_m(attitude: Attitude, body_m: Array) -> float:
    """How uncertain the attitude leaves one antenna's place against another's, at worst."""
    if attitude.blind_axis_body is not None:
        body_m = (body_m @ attitude.blind_axis_body)[:, None] * attitude.blind_axis_body
    spans_m = ((body_m[:, None] - body_m) @ attitude.rotation.T).reshape(-1, 3)
    covariance = attitude.covariance_rad2
    return max(float(((spans_m * covariance.trace() - spans_m @ covariance) * spans_m).sum(1).max()), 1e-12) ** 0.5


class Estimator(ABC):
    def __init__(self, rig: Rig, body_m: Array) -> None:
        """`body_m` (n, 3) holds all antennas. Raises InputError if the method cannot serve this rig."""
        self.rig = rig
        self.body_m = body_m

    @abstractmethod
    def estimate(self, fixed: Table) -> Attitude | None:
        """From phases without ambiguities (Table.fixed). None if they do not determine an attitude."""
