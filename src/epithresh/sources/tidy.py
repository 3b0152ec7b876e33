"""The one form that every layout is brought into: a row for each place, time, indicator and group."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epithresh.errors import InputError, Place
from epithresh.sources import limits
from epithresh.sources.columns import Column, Indices, combined, constant, folded, stacked
from epithresh.sources.grid import Grid
from epithresh.sources.numbers import Fault, Numbers
from epithresh.sources.places import Location
from epithresh.sources.reference import reference
from epithresh.sources.strata import ALL_AGES, BOTH_SEXES, STANDARDIZED, age_in, is_standardized
from epithresh.sources.times import Time
from epithresh.sources.units import Unit, unit_in

PLAIN = "plain table"


@dataclass(frozen=True)
class Indicator:
    key: str
    """The publisher's code, or else the name."""
    name: str
    unit: Unit
    age: str = ALL_AGES
    sex: str = BOTH_SEXES
    """The age and sex that the name itself gives, which need not be asked for again."""
    also: str = ""
    """More words to find it by."""

    @cached_property
    def words(self) -> frozenset[str]:
        return frozenset(folded(f"{self.key} {self.name} {self.also}").split())


class Catalogue:
    """A file's indicators, to be found by code, by name, or by some words of the name."""

    def __init__(self, indicators: Sequence[Indicator]) -> None:
        self.indicators = indicators
        self._found: dict[str, tuple[list[Indicator], list[Indicator]]] = {}

    def matching(self, text: str, exactly: bool = False) -> list[Indicator]:
        if text not in self._found:
            key = folded(text)
            same = [each for each in self.indicators if text in (each.key, each.name)]
            same = same or [each for each in self.indicators if key in (folded(each.key), folded(each.name))]
            # A code is not a list of words: SP.POP.TOTL is not SP.POP.TOTL.FE.IN.
            words = set() if re.fullmatch(r"\S+[._]\S+", text.strip()) else set(key.split())
            self._found[text] = same, [each for each in self.indicators if words and words <= each.words]
        same, worded = self._found[text]
        return same or ([] if exactly else worded)


def indicator_named(code: str, name: str = "", unit: Unit | None = None) -> Indicator:
    """An indicator whose unit, unless the layout gives it, is what its name or code spells out."""
    name = name or reference("indicators")["names"].get(code.upper(), code)
    if unit is None:
        unit = next((found for text in (name, code) if (found := unit_in(text)).kind != "unknown"), unit_in(name))
    sexes = set(re.findall(r"\b((?:fe)?male)s?\b", name.casefold()))
    sex = sexes.pop() if len(sexes) == 1 else BOTH_SEXES
    return Indicator(code or name, name, unit, STANDARDIZED if is_standardized(name) else ALL_AGES, sex)


def with_named_age(indicator: Indicator) -> Indicator:
    """For layouts that never have a column of ages. WHO's do, and their names contradict it."""
    return replace(indicator, age=age_in(indicator.name)) if indicator.age == ALL_AGES else indicator


@dataclass(frozen=True, eq=False)
class Cells:
    """A table's cells by their meaning, still as text. ``row`` is the table's row that each came from."""

    row: Indices
    location: Column[Location]
    time: Column[str]
    indicator: Column[Indicator]
    value: Column[str]
    lower: Column[str] | None = None
    upper: Column[str] | None = None
    sd: Column[str] | None = None
    age: Column[str] | None = None
    sex: Column[str] | None = None
    group: Column[str] | None = None
    time_columns: tuple[str, ...] = ("year",)

    def columns(self) -> dict[str, Column[Any]]:
        """Every column, with those that the layout lacks filled in."""
        present = {f.name: value for f in fields(self) if isinstance(value := getattr(self, f.name), Column)}
        blank = dict.fromkeys(("lower", "upper", "sd", "group"), constant("", len(self.row)))
        found = blank | {"sex": self.indicator.map(lambda each: each.sex)} | present
        found["age"] = combined(_age, self.age or constant(ALL_AGES, len(self.row)), self.indicator)
        return found


def _age(age: str, indicator: Indicator) -> str:
    return indicator.age if age == ALL_AGES else age


def melted(grid: Grid, cells: Cells, values: Sequence[tuple[int, Any]]) -> tuple[Cells, Column[Any]]:
    """A row for each cell of several columns, given as positions with labels; and each new row's label."""
    if not values:
        raise InputError("the table has no column of numbers", "Download or save it again.", grid.header_place)
    limits.require_within(len(grid) * len(values), limits.VALUES, "the number of values", grid.part.source)
    rows = np.tile(cells.row, len(values))
    repeated = {f.name: v.take(rows) for f in fields(cells) if isinstance(v := getattr(cells, f.name), Column)}
    varying = Column(np.repeat(np.arange(len(values)), len(grid)), ()).relabelled([label for _, label in values])
    changes: dict[str, Any] = repeated | {"value": stacked([grid.columns[i] for i, _ in values])}
    return replace(cells, row=rows, **changes), varying


@dataclass(frozen=True, eq=False)
class Measured:
    """A column of numbers, with the text of each."""

    text: Column[str]
    numbers: Numbers

    def at(self, rows: Indices) -> NDArray[np.float64]:
        return self.numbers.values[self.text.codes[rows]]

    def percent(self, rows: Indices) -> NDArray[np.bool_]:
        return self.numbers.percent[self.text.codes[rows]]

    def faulty(self, rows: Indices) -> NDArray[np.bool_]:
        faults = self.numbers.faults
        return np.isin(self.text.codes[rows], list(faults)) if faults else np.zeros(len(rows), dtype=bool)

    def filled(self, rows: Indices) -> NDArray[np.bool_]:
        """Which of the rows hold something, readable or not."""
        return ~np.isnan(self.at(rows)) | self.faulty(rows)


@dataclass(frozen=True, eq=False)
class Tidy:
    source: str
    layout: str
    grids: Sequence[Grid]
    part: Indices
    row: Indices
    location: Column[Location]
    time: Column[Time | Fault]
    indicator: Column[Indicator]
    age: Column[str]
    sex: Column[str]
    group: Column[str]
    value: Measured
    lower: Measured
    upper: Measured
    sd: Measured
    time_columns: tuple[str, ...]
    notes: tuple[str, ...]
    names_periods: bool
    """Whether its times are weeks or quarters, which are held as their first days."""
    remembered: dict[Any, Any] = field(default_factory=dict)
    """Answers that are the same for every country."""

    def place(self, row: int | np.integer[Any]) -> Place:
        return self.grids[int(self.part[row])].place(int(self.row[row]))

    def line(self, row: int | np.integer[Any]) -> int:
        return int(self.grids[self.part[row]].lines[self.row[row]])

    def check(self, rows: Indices) -> None:
        """Refuse the first of these rows that has a cell which cannot be read."""
        for row in self.time.where(rows, lambda time: isinstance(time, tuple))[:1]:
            fault = self.time[row]
            assert isinstance(fault, tuple)
            raise InputError(*fault, self.place(row))
        for column in (self.value, self.lower, self.upper, self.sd):
            for row in rows[column.faulty(rows)][:1]:
                raise InputError(*column.numbers.faults[int(column.text.codes[row])], self.place(row))

    def times(self, rows: Indices) -> list[Time]:
        return [time for time in self.time.at(rows) if not isinstance(time, tuple)]

    @cached_property
    def filled(self) -> Indices:
        rows = np.arange(len(self.row))
        return rows[self.value.filled(rows)]

    @cached_property
    def locations(self) -> list[Location]:
        """The places that have any value."""
        return [place for place in self.location.distinct(self.filled) if place.name]

    @cached_property
    def indicators(self) -> list[Indicator]:
        """Those that have any value, which leaves out the notes at the foot of a table."""
        return self.indicator.distinct(self.filled)

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue(self.indicators)

    @cached_property
    def rows_by_location(self) -> list[Indices]:
        order = np.argsort(self.location.codes, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.location.codes, minlength=len(self.location.labels)))[:-1])
