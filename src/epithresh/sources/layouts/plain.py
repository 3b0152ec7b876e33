"""Anyone's own table: a time column and columns of values, or a column for each year."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from epithresh.errors import InputError
from epithresh.sources.columns import Column, combined, constant, folded
from epithresh.sources.grid import CUT_SHORT, Grid
from epithresh.sources.layouts.common import locations, to_melt
from epithresh.sources.layouts.wide import YEAR, by_year, indicator_in_name
from epithresh.sources.numbers import is_blank, is_number
from epithresh.sources.options import Reading, setting
from epithresh.sources.places import NOWHERE, Location, iso3_of, locate
from epithresh.sources.strata import ALL_AGES, STANDARDIZED, UNKNOWN, age_of, is_standardized, sex_of
from epithresh.sources.tidy import Cells, Indicator, indicator_named, melted
from epithresh.sources.times import DATE_HEADINGS, MONTH_HEADINGS, WEEK_HEADINGS, YEAR_HEADINGS, month_number
from epithresh.sources.units import NO_UNIT, Unit, stated_unit, unit_in

TIME_HEADINGS = (
    *DATE_HEADINGS,
    "time",
    "day",
    "t",
    *WEEK_HEADINGS,
    *MONTH_HEADINGS,
    "quarter",
    "period",
    *YEAR_HEADINGS,
)
_COUNTRY = ("country", "country name", "pays", "pais")
_MAYBE_COUNTRY = ("entity", "location", "location name", "land", "nation", "area", "region")
_CODE = ("iso3", "iso3c", "iso code", "iso3 code", "iso", "iso2", "country code", "m49")
_AGE, _SEX = ("age", "age group", "agegroup", "age name"), ("sex", "gender", "sex name")
_INDICATOR = ("indicator", "indicator name", "variable", "measure", "series")
_LOWER, _UPPER = (
    ("lower", "low", "lower bound", "lower ci", "ci lower"),
    ("upper", "high", "upper bound", "upper ci", "ci upper"),
)
_PER_TIME = re.compile(r"\bper (day|week|month|year)\b|\bperson (day|week|month|year)s\b")
_MOST_GROUPS, _MOST_KINDS = 1000, 5


def read(grid: Grid, reading: Reading) -> Cells:
    used: set[int] = set()

    def claim(*names: str) -> Column[str] | None:
        """The first of these columns that is there, unless the user has given it another meaning."""
        position = grid.position(*names)
        if position is None or position in used:
            return None
        used.add(position)
        return grid.columns[position]

    used.update(map(grid.require, reading.columns))
    years = [i for i, key in enumerate(grid.keys) if re.fullmatch(YEAR, key)]
    wide = bool(years) and not (reading.time_column or reading.value_column or _time_columns(grid))
    times = [] if wide else [grid.require(name) for name in reading.time_column] or _time_columns(grid) or [0]
    used.update(years if wide else times)
    place = _places(grid, reading, used)
    age, sex = claim(*_AGE), claim(*_SEX)
    # A "series" may be a replicate's number, and a "unit" a hospital ward.
    named = None if _is_numeric(grid.get(*_INDICATOR)) else claim(*_INDICATOR)
    unit = claim("unit", "units") if any(_unit(text) != NO_UNIT for text in grid.get("unit", "units").labels) else None
    age = _stratum(age, age_of) or _standardization(grid, used)
    cells = replace(to_melt(grid, place), age=age, sex=_stratum(sex, sex_of))
    if reading.value_column:
        given = {"lower": reading.lower_column, "upper": reading.upper_column, "sd": reading.sd_column}
        lower, upper, sd = (grid.get(name) if name else None for name in given.values())
        values = [grid.require(reading.value_column)]
    else:
        values = years if wide else _value_columns(grid, used)
        ends = grid.position(*_LOWER), grid.position(*_UPPER)
        bounded = len(values) == 3 and set(ends) < set(values)
        values = [i for i in values if not bounded or i not in ends]
        lower, upper, sd = (claim(*_LOWER), claim(*_UPPER), None) if bounded else (None, None, None)
    cells = replace(cells, lower=lower, upper=upper, sd=sd, group=_groups(grid, used | set(values)))
    blank = constant("", len(grid))
    if wide:
        otherwise = indicator_in_name(grid.part.name).key
        return by_year(
            grid,
            replace(
                cells, indicator=combined(lambda n, u: _indicator(n or otherwise, u), named or blank, unit or blank)
            ),
        )
    for i in values:
        grid.require(grid.header[i])  # Refuses two columns of one name, whose values would be mixed.
    time = combined(partial(_joined, [grid.keys[i] for i in times]), *(grid.columns[i] for i in times))
    cells = replace(cells, time=time, time_columns=tuple(grid.header[i] for i in times))
    cells, heading = melted(grid, cells, [(i, grid.header[i]) for i in values])

    def indicator(column: str, name: str, its_unit: str) -> Indicator:
        return _indicator(name if name and len(values) == 1 else f"{name} {column}".strip(), its_unit)

    return replace(
        cells, indicator=combined(indicator, heading, *((c or blank).take(cells.row) for c in (named, unit)))
    )


def _stratum(column: Column[str] | None, spelling: Callable[[str], str]) -> Column[str] | None:
    """Beside other labels, an empty cell may mean everyone or "as above"."""
    if column is None or not any(column.labels):
        return None
    return column.map(lambda label: spelling(label) if label else UNKNOWN)


def _standardization(grid: Grid, used: set[int]) -> Column[str] | None:
    """The ages of a table that has no column for them, if a column of words or the title says "age-standardised"."""
    for i, column in enumerate(grid.columns):
        if i not in used and len(column.labels) <= _MOST_KINDS and any(map(is_standardized, column.labels)):
            used.add(i)
            return column.map(lambda label: STANDARDIZED if is_standardized(label) else ALL_AGES)
    if is_standardized(grid.title) and "crude" not in folded(grid.title) and not any(map(is_standardized, grid.header)):
        return constant(STANDARDIZED, len(grid))
    return None


def _unit(text: str) -> Unit:
    with suppress(InputError):
        return stated_unit(text)
    return _unit_in_heading(text)


def _unit_in_heading(text: str) -> Unit:
    """A rate is per year only if the heading says so, since the rows may be days or weeks."""
    unit, said = unit_in(text), _PER_TIME.search(folded(text.replace("/", " per ")))
    return unit if unit.kind == "duration" else replace(unit, period=said and (said[1] or said[2]))


def _indicator(name: str, unit_text: str) -> Indicator:
    found = indicator_named("", name, _unit(unit_text) if unit_text else _unit_in_heading(name))
    return replace(found, age=STANDARDIZED) if is_standardized(unit_text) else found


def _time_columns(grid: Grid) -> list[int]:
    """The time, or a year and the month or week within it."""
    date, year = grid.position(*DATE_HEADINGS[:3]), grid.position(*YEAR_HEADINGS)
    if date is not None:
        return [date]
    if year is not None:
        within = [
            i for names in (MONTH_HEADINGS, WEEK_HEADINGS, ("quarter",)) if (i := grid.position(*names)) is not None
        ]
        if not within:
            return [year]
        if all(len(label) <= 3 or month_number(folded(label)) for label in grid.columns[within[0]].labels):
            day = grid.position("day") if grid.keys[within[0]] in MONTH_HEADINGS else None
            return [year, within[0], *([] if day is None else [day])]
    exact = grid.position(*TIME_HEADINGS)
    worded = [
        i for i, key in enumerate(grid.keys) if set(key.split()) & set(TIME_HEADINGS) and "per" not in key.split()
    ]
    return worded[:1] if exact is None else [exact]


def _joined(headings: list[str], *parts: str) -> str:
    """A year, then a month, week or quarter, then perhaps a day, as one time."""
    cells = list(parts)
    if len(cells) == 1 or CUT_SHORT in cells:
        return CUT_SHORT if CUT_SHORT in cells else cells[0]
    words = headings[1].split()
    letter = "W" if set(words) & set(WEEK_HEADINGS) else "Q" if "quarter" in words else ""
    cells[1] = letter + cells[1] if cells[1].isdecimal() else cells[1]
    return " ".join(cells)


def _places(grid: Grid, reading: Reading, used: set[int]) -> Column[Location]:
    if reading.country_column:
        return locations(grid.get(reading.country_column), constant("", len(grid)))
    name, code = grid.position(*_COUNTRY), grid.position(*_CODE)
    if name is None and (maybe := grid.position(*_MAYBE_COUNTRY)) is not None:
        labels = [label for label in grid.columns[maybe].labels if label]
        name = (
            maybe
            if 2 * sum(len(label) > 2 and iso3_of(label) is not None for label in labels) >= len(labels) > 0
            else None
        )
    if code is None and name is not None:
        code = grid.position("code")
    found = [i for i in (name, code) if i is not None and i not in used]
    used.update(found)
    if not found:
        return constant(NOWHERE, len(grid))

    def place(first: str, its_code: str = "") -> Location:
        # A code of the user's own is no evidence of a region.
        return locate(first, its_code if iso3_of(its_code) and not (its_code.isdecimal() and iso3_of(first)) else "")

    return combined(place, *(grid.columns[i] for i in found))


def _is_numeric(column: Column[str]) -> bool:
    cells = [label for label in column.labels[:200] if not is_blank(label)]
    return 2 * sum(map(is_number, cells)) >= len(cells) > 0


def _value_columns(grid: Grid, used: set[int]) -> list[int]:
    found = [
        i
        for i, column in enumerate(grid.columns)
        if i not in used and grid.keys[i] and grid.keys[i] not in TIME_HEADINGS and _is_numeric(column)
    ]
    if not found:
        remedy = f"Check the table, or name its columns, as in {setting('value_column', grid.header[-1])}."
        raise InputError("the table has no column of values beside its times", remedy, grid.header_place)
    return found


def _groups(grid: Grid, used: set[int]) -> Column[str] | None:
    """The other columns of words, such as a district, by which rows can be chosen."""
    others = [
        c for i, c in enumerate(grid.columns) if i not in used and len(c.labels) <= _MOST_GROUPS and not _is_numeric(c)
    ]
    return combined(lambda *cells: "; ".join(c for c in cells if c and c != CUT_SHORT), *others) if others else None
