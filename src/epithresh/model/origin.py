"""Where a number in a study came from."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Origin:
    """One value or series that was read from a data file. Whatever does not apply is empty."""

    name: str
    role: str
    """One of parameter, initial value, data and population."""
    file: str
    lines: str = ""
    layout: str = ""
    indicator: str = ""
    place: str = ""
    age: str = ""
    """With the sex and any other group, unless that is everyone."""
    time: str = ""
    reported: str = ""
    """As the file prints it, with its bounds; for a series, the first and the last."""
    unit: str = ""
    conversion: str = ""
    value: float | None = None
    """In model units, where it is one number."""
    points: int = 0
    """0 where a default stands in."""
    missing: int = 0
