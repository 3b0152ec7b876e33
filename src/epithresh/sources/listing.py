"""What a data file holds, as tidy rows."""

import datetime
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epithresh.errors import InputError
from epithresh.results import INTERNAL, Result
from epithresh.sources import selection
from epithresh.sources.absent import MissingData
from epithresh.sources.columns import Indices, joint_codes
from epithresh.sources.options import Query, Reading, Years, YearsLike, setting, several
from epithresh.sources.places import by_kind
from epithresh.sources.population import people_for_rows, require_people
from epithresh.sources.reading import read_table
from epithresh.sources.strata import STANDARDIZED, UNKNOWN
from epithresh.sources.tidy import PLAIN, Indicator, Tidy
from epithresh.sources.times import Time, ordinal
from epithresh.sources.units import UNIT_CHOICES, Unit

_ROWS_AT_A_TIME = 10_000


@dataclass(frozen=True, slots=True)
class Row:
    """One value. Percentages and rates are fractions per person; where ``unit`` is "unknown", it is as reported."""

    location: str | None
    iso3: str | None
    """None for a region, and for a place that is not recognised."""
    time: float | str
    """A year or other number, or a date as year-month-day."""
    indicator: str
    age: str
    sex: str
    group: str | None
    unit: str
    value: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class Held:
    """What the chosen rows hold of one indicator."""

    indicator: str
    name: str
    reported_unit: str
    unit: str
    ages: tuple[str, ...]
    sexes: tuple[str, ...]
    first: float | str
    last: float | str
    values: int
    bounds: bool


@dataclass(frozen=True, eq=False, repr=False)
class Data(Result):
    """What ``data`` returns. ``rows`` holds the values, and ``pandas.DataFrame(result.rows)`` makes a table of them."""

    file: str
    layout: str
    indicators: tuple[Held, ...]
    countries: tuple[str, ...]
    regions: tuple[str, ...]
    unrecognised: tuple[str, ...]
    ambiguous: tuple[str, ...]
    """Indicators of which rows were left out, because several stand for one place and time."""
    missing: int
    warnings: tuple[str, ...]
    table: Tidy = field(metadata=INTERNAL)
    chosen: Indices = field(metadata=INTERNAL)
    units: dict[Indicator, Unit] = field(metadata=INTERNAL)
    people: NDArray[np.float64] | None = field(metadata=INTERNAL)
    """For each row of the table, the population that its count is divided by, or 1."""
    query: Query = field(metadata=INTERNAL)
    reading: Reading = field(metadata=INTERNAL)

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        return tuple(Row(*cells) for batch in self.batches() for cells in batch)

    def to_dict(self) -> dict[str, Any]:
        return self.summary() | {"rows": [row for batch in self.batches() for row in as_records(batch)]}

    def summary(self) -> dict[str, Any]:
        """The JSON without its rows."""
        return Result.to_dict(self)

    def batches(self) -> Iterator[list[tuple[Any, ...]]]:
        """The fields of the rows, some thousands at a time, so that a large file need not be held twice."""
        table = self.table
        units = table.indicator.map(lambda each: self.units.get(each, each.unit))
        divisors, unit_names = (
            np.array([unit.divisor for unit in units.labels]),
            units.map(lambda unit: _converted(unit, self.people is not None)),
        )
        times = table.time.map(lambda time: "" if isinstance(time, tuple) else _plain_time(time))
        for start in range(0, len(self.chosen), _ROWS_AT_A_TIME):
            rows = self.chosen[start : start + _ROWS_AT_A_TIME]
            places = table.location.at(rows)
            divisor = divisors[units.codes[rows]] * (1.0 if self.people is None else self.people[rows])
            numbers = (selection.divided(c.at(rows), divisor) for c in (table.value, table.lower, table.upper))
            columns: list[list[Any]] = [
                [place.name or None for place in places],
                [place.iso3 for place in places],
                times.at(rows),
                [each.key for each in table.indicator.at(rows)],
                table.age.at(rows),
                table.sex.at(rows),
                [group or None for group in table.group.at(rows)],
                unit_names.at(rows),
                *([value if value == value else None for value in values.tolist()] for values in numbers),
            ]
            yield list(zip(*columns, strict=True))


def as_records(batch: Sequence[tuple[Any, ...]]) -> list[dict[str, Any]]:
    return [dict(zip(Row.__match_args__, cells, strict=True)) for cells in batch]


def _converted(unit: Unit, per_person: bool) -> str:
    return (replace(unit, kind="fraction") if per_person and unit.kind == "count" else unit).converted


def _plain_time(time: Time) -> float | str:
    return time.isoformat() if isinstance(time, datetime.date) else int(time) if time.is_integer() else time


def data(
    file: str | os.PathLike[str],
    *,
    country: str | int | None = None,
    indicator: str | None = None,
    age: str | None = None,
    sex: str | None = None,
    group: str | None = None,
    year: YearsLike = None,
    unit: str | None = None,
    population: str | os.PathLike[str] | float | None = None,
    duplicates: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    time_column: str | Sequence[str] | None = None,
    value_column: str | None = None,
    country_column: str | None = None,
) -> Data:
    """Read a download from WHO, the World Bank, GBD, WUENIC or Our World in Data, or a plain table.

    ``country`` to ``year`` choose rows. ``population``, a file or a number, turns counts into values per person. The
    rest settle what a file leaves open; an error names the one that is needed. See docs/data.md.
    """
    columns = {"value_column": value_column, "country_column": country_column}
    reading = Reading(encoding, sheet, decimal, date_order, several(missing), several(time_column), **columns)
    place = None if country is None else str(country)
    query = Query(place, several(indicator), age, sex, group, Years.of(year), duplicates, unit)
    table = read_table(Path(file).expanduser(), reading)
    rows, blank = _chosen(table, query)
    rows, ambiguous, warnings = _unambiguous(table, rows, query)
    by_indicator = {each: table.indicator.where(rows, each.__eq__) for each in table.indicator.distinct(rows)}
    if unit and len({each.unit.reported for each in by_indicator}) > 1:
        raise InputError("unit is given, but these indicators have different units", "Choose one with --indicator.")
    units = {each: selection.unit_of(table, its, unit) for each, its in by_indicator.items()}
    people = None
    if population is not None:
        people = _people(table, by_indicator, units, population)
        if lacking := int(np.isnan(people[rows]).sum()):
            warnings.append(
                f"{lacking:,} counts are left out, because there is no population for their place and year."
            )
        rows = rows[~np.isnan(people[rows])]
        by_indicator = {each: kept for each, its in by_indicator.items() if len(kept := its[~np.isnan(people[its])])}
    return Data(
        os.fspath(file),
        table.layout,
        tuple(_held(table, its, units[each], people is not None) for each, its in by_indicator.items()),
        *by_kind(table.location.distinct(rows)),
        ambiguous,
        blank,
        (*table.notes, *warnings, *_cautions(table, by_indicator, units)),
        table,
        _in_order(table, rows),
        units,
        people,
        query,
        reading,
    )


def _chosen(table: Tidy, query: Query) -> tuple[Indices, int]:
    """The rows asked for that have a value, and the number that have none."""
    wanted = set(selection.indicators_for(table, query.indicator))
    rows = np.arange(len(table.row)) if query.country is None else selection.rows_of_place(table, query.country)
    rows = table.indicator.where(rows, wanted.__contains__)
    for key, label in selection.wanted_strata(query).items():
        if label is not None:
            column, before = getattr(table, key), rows
            rows = column.where(rows, lambda its, label=label: selection.is_label(its, label) or its == UNKNOWN)
            if len(before) and not len(rows):
                held = selection.quoted(column.distinct(before))
                raise MissingData(f'{table.source} has no such rows for {key} "{label}"', f"It has {held}.")
    rows = selection.in_years(table, rows, query.years)
    filled = rows[table.value.filled(rows)]
    if not len(filled):
        raise MissingData(
            f"{table.source} has no values for this choice", "Leave out the year or the indicator to see what it holds."
        )
    table.check(filled)
    return selection.latest(table, filled) if query.years.latest else filled, len(rows) - len(filled)


def _unambiguous(table: Tidy, rows: Indices, query: Query) -> tuple[Indices, tuple[str, ...], list[str]]:
    """Leave out each series that has two rows for one time. Refuse if that is all that was asked for."""
    if query.duplicates:
        return selection.one_of_each(table, rows, query.duplicates), (), []
    twice = selection.repeated(table, rows)
    if not twice.any():
        return rows, (), []
    if not table.locations:
        return rows, (), [selection.replicates_warning(table, rows[twice])]
    series = joint_codes(table.indicator.codes[rows], table.location.codes[rows])
    doubtful = np.isin(series, series[twice])
    indicators = table.indicator.distinct(rows[twice])
    # Where ages were dropped, a place with a single row is as doubtful as the others.
    doubtful |= np.isin(rows, table.age.where(table.indicator.where(rows, indicators.__contains__), UNKNOWN.__eq__))
    if doubtful.all() or table.layout == PLAIN or (query.indicator and query.country):
        raise selection.repeat_error(table, rows[twice])
    errors = [
        selection.repeat_error(table, table.indicator.where(rows[twice], each.__eq__)) for each in indicators[:20]
    ]
    warnings = [f"{error.problem}. Such rows are left out. {error.remedy}" for error in errors]
    return rows[~doubtful], tuple(each.key for each in indicators), warnings


def _people(
    table: Tidy,
    rows: dict[Indicator, Indices],
    units: dict[Indicator, Unit],
    population: str | os.PathLike[str] | float,
) -> NDArray[np.float64]:
    counts = [its for each, its in rows.items() if units[each].kind == "count"]
    if not counts:
        remedy = f"Leave it out or, if the values are counts, give {setting('unit', 'count')}."
        raise InputError("a population is given, but these values are not known to be counts", remedy)
    people, counted = np.ones(len(table.row)), np.concatenate(counts)
    if isinstance(population, int | float):
        people[counted] = require_people(population)
        return people
    people[counted] = people_for_rows(table, counted, read_table(Path(population).expanduser(), Reading()))
    if np.isnan(people[counted]).all():
        raise MissingData(f"{population} has no population for these places and years", "Use a file that has.")
    return people


def _in_order(table: Tidy, rows: Indices) -> Indices:
    def ranks(keys: Sequence[Any], codes: Indices) -> Indices:
        return np.unique(np.array(keys), return_inverse=True)[1][codes[rows]]

    times = ranks([0.0 if isinstance(time, tuple) else ordinal(time) for time in table.time.labels], table.time.codes)
    ages, sexes = (ranks(list(column.labels), column.codes) for column in (table.age, table.sex))
    spelling = {place.iso3: place.name for place in table.location.labels if place.iso3}
    places = ranks([spelling.get(each.iso3 or "", each.name) for each in table.location.labels], table.location.codes)
    return rows[np.lexsort((times, sexes, ages, table.indicator.codes[rows], places))]


def _held(table: Tidy, rows: Indices, unit: Unit, per_person: bool) -> Held:
    indicator = table.indicator[rows[0]]
    times = sorted((time for time in table.time.distinct(rows) if not isinstance(time, tuple)), key=ordinal)
    return Held(
        indicator.key,
        indicator.name,
        unit.reported,
        _converted(unit, per_person),
        tuple(sorted(table.age.distinct(rows))),
        tuple(sorted(table.sex.distinct(rows))),
        _plain_time(times[0]),
        _plain_time(times[-1]),
        len(rows),
        bool(table.lower.filled(rows).any()),
    )


def _cautions(table: Tidy, rows: dict[Indicator, Indices], units: dict[Indicator, Unit]) -> Iterator[str]:
    unknown = [each.key for each, unit in units.items() if unit.kind == "unknown"]
    if unknown and table.layout != PLAIN:
        yield (
            f"The file does not give the unit of {selection.quoted(unknown, 4)}, so the values are as reported. "
            f"Look it up at the source, and give unit (or --unit) as one of {UNIT_CHOICES}."
        )
    for each, its in rows.items():
        if table.layout == PLAIN and len(suspects := selection.likely_missing_code(table, its)):
            error = selection.missing_code_error(table, suspects[0])
            yield f"In {each.key}, on line {table.line(suspects[0])}, {error.problem}. {error.remedy}"
    if any(STANDARDIZED in table.age.distinct(its) for its in rows.values()):
        yield "Age-standardised values describe a standard population, and do not suit a whole-population model."
