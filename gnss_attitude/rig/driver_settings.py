"""Parameters of the receiver drivers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DriverSettings:
    pass
