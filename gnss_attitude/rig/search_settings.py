"""Parameters of the search, geometric and interval resolvers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchSettings:
    pass
