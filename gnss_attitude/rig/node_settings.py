"""Parameters of the solver and replay nodes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NodeSettings:
    pass
