"""What a user can say about a file: how to read it, and which of its rows are meant."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from epithresh.errors import InputError

YearsLike = int | str | Sequence[int | str] | None


def setting(key: str, value: str) -> str:
    """A setting as it is written in a study and on the command line, for a remedy."""
    return f'{key} = "{value}" (or --{key.replace("_", "-")} "{value}")'


def several(value: object) -> tuple[str, ...]:
    """Nothing, one value or a list of them, as texts."""
    if value is None:
        return ()
    return tuple(map(str, value)) if isinstance(value, list | tuple | range) else (str(value),)


def _require_among(key: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InputError(f'{key} cannot be "{value}"', "Give " + " or ".join(f'"{c}"' for c in choices) + ".")


@dataclass(frozen=True)
class Reading:
    """Settings that change how a file is parsed. Naming a time or value column makes it a plain table."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    missing: tuple[str, ...] = ()
    time_column: tuple[str, ...] = ()
    value_column: str | None = None
    lower_column: str | None = None
    upper_column: str | None = None
    sd_column: str | None = None
    country_column: str | None = None

    def __post_init__(self) -> None:
        _require_among("decimal", self.decimal, (".", ","))
        _require_among("date_order", self.date_order, ("dmy", "mdy", "ymd"))
        if (self.lower_column is None) != (self.upper_column is None):
            raise InputError("only one of lower_column and upper_column is given", "Give both ends of the interval.")
        if (self.lower_column or self.sd_column) and not self.value_column:
            raise InputError("it is not said which column these bounds belong to", "Give value_column too.")

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that was named."""
        others = (self.value_column, self.lower_column, self.upper_column, self.sd_column, self.country_column)
        return (*self.time_column, *filter(None, others))


@dataclass(frozen=True)
class Years:
    """Single years, which must all be there; ranges, of which any part will do; or the latest year with a value."""

    single: tuple[int, ...] = ()
    ranges: tuple[tuple[int, int], ...] = ()
    latest: bool = False

    @classmethod
    def of(cls, given: YearsLike) -> "Years":
        texts = [piece.strip().casefold() for text in several(given) for piece in text.split(",")]
        if texts == ["latest"]:
            return cls(latest=True)
        single, ranges = [], []
        for text in texts:
            match = re.fullmatch(r"([0-9]{1,4})(?:\s*(?:[-–:]|to|\.\.)\s*([0-9]{4}))?", text)
            if not match or int(match[2] or match[1]) < int(match[1]):
                raise InputError(
                    f'"{text}" is not a year', 'Give a year, a list of years, a range such as "2000-2020", or "latest".'
                )
            if match[2]:
                ranges.append((int(match[1]), int(match[2])))
            else:
                single.append(int(match[1]))
        return cls(tuple(single), tuple(ranges))

    @property
    def one(self) -> bool:
        return self.latest or (len(self.single) == 1 and not self.ranges)

    def __str__(self) -> str:
        return ", ".join([*map(str, self.single), *(f"{first}-{last}" for first, last in self.ranges)])


@dataclass(frozen=True)
class Query:
    """Which rows are meant, and their unit where the file does not give it."""

    country: str | None = None
    indicator: tuple[str, ...] = ()
    """Alternatives, of which the first that the file holds is taken."""
    age: str | None = None
    sex: str | None = None
    group: str | None = None
    years: Years = Years()
    duplicates: str | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        _require_among("duplicates", self.duplicates, ("keep", "first", "last"))
