"""How a parameter is declared: once, as a dataclass field with its unit, range and meaning."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Description:
    meaning: str
    unit: str = ""
    low: float | None = None  # inclusive
    high: float | None = None  # inclusive
    choices: tuple[str, ...] = ()  # for a string, or for each string of a list


def parameter(default: Any, meaning: str, **details: Any) -> Any:
    """A field of a settings class. Its name is the ROS name, and its annotation gives the type.

    Types are bool, int, float, str, tuple[str, ...] and tuple[float, ...], each optionally `| None`.
    """
    return field(default=default, metadata={"description": Description(meaning, **details)})
