"""Where a number in a study came from."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Origin:
    name: str
