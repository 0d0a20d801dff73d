"""Parameters of the least-squares resolvers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LeastSquaresSettings:
    pass
