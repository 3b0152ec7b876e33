"""Which names of an expanded model belong to which groups."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Grouping:
    pass
