"""Parameters of the IMU comparison."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ComparisonSettings:
    pass
