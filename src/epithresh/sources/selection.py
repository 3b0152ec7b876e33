"""Choosing rows by indicator, place, age, sex, group and year."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epithresh.errors import InputError, Place, suggest
from epithresh.sources.absent import MissingData, MissingSource
from epithresh.sources.columns import Column, Indices, folded, joint_codes
from epithresh.sources.numbers import Fault
from epithresh.sources.options import Query, Years, setting
from epithresh.sources.places import country_name, country_names, either_of, iso3_of
from epithresh.sources.strata import UNKNOWN, age_of, sex_of
from epithresh.sources.tidy import PLAIN, Indicator, Tidy
from epithresh.sources.times import Time, shown, year_of
from epithresh.sources.units import PERCENT, Unit, stated_unit


def quoted(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f'"{name}"' for name in names[:most]) + more


def indicators_for(table: Tidy, wanted: Sequence[str]) -> list[Indicator]:
    if not table.indicators:
        raise InputError("the table holds no values", "Check the file and its columns.", Place(table.source))
    found = next(filter(None, map(table.catalogue.matching, wanted)), []) if wanted else table.indicators
    if not found:
        remedy = suggest(wanted[0], [each.key for each in table.indicators])
        raise MissingSource(f"{table.source} has no indicator {quoted(wanted)}", remedy)
    return found


def rows_of_place(table: Tidy, country: str) -> Indices:
    """The rows of a country, or of any other place by its name or code in the file."""
    if "places" not in table.remembered:
        index: dict[str, list[int]] = {}
        for code, place in enumerate(table.location.labels):
            for key in {place.iso3} if place.iso3 else {folded(place.name), folded(place.code)}:
                index.setdefault(key, []).append(code)
        _require_every_place(table)
        table.remembered["places"] = index
    iso3, labels = iso3_of(country), table.location.labels
    codes = table.remembered["places"].get(iso3 or folded(country) or None)
    if not codes and not iso3:
        codes = [code for code, place in enumerate(labels) if folded(place.name) == folded(country) != ""]
    if codes:
        return np.sort(np.concatenate([table.rows_by_location[code] for code in codes]))
    if not table.locations:
        remedy = f"Leave out the country, or name that column, as in {setting('country_column', 'place')}."
        raise InputError(f"{table.source} has no column of countries", remedy)
    if either := either_of(country):
        raise InputError(f'"{country}" may be {" or ".join(either)}', "Give the full name or the ISO code.")
    names = [place.name for place in table.locations]
    if iso3:
        others = [place.name for place in table.locations if not place.iso3 and not place.region]
        hint = f" These places in it were not recognised: {quoted(others, 5)}." if others else ""
        raise MissingData(
            f"{table.source} has no rows for {country_name(iso3)}", f"Choose a country that it holds.{hint}"
        )
    otherwise = "Give a country's name, its ISO or M49 code, or a region as the file names it."
    raise InputError(f'unknown country "{country}"', suggest(country, [*country_names().values(), *names], otherwise))


def _require_every_place(table: Tidy) -> None:
    """Merged cells leave a country's name on its first row only, and the rest would be lost without a word."""
    unnamed = table.location.where(table.filled, lambda place: not place.name)
    if table.layout == PLAIN and table.locations and len(unnamed):
        raise InputError(
            "this row has a value but no country", "Name the country on every row.", table.place(unnamed[0])
        )


def wanted_strata(query: Query) -> dict[str, str | None]:
    age, sex = query.age and age_of(query.age), query.sex and sex_of(query.sex)
    return {"age": age, "sex": sex, "group": query.group}


def is_label(label: str, wanted: str) -> bool:
    """A group is chosen by its whole label or by one of its parts."""
    return wanted.casefold() in (label.casefold(), *label.casefold().split("; "))


def in_years(table: Tidy, rows: Indices, years: Years) -> Indices:
    """Rows whose time cannot be read are kept, so that they are refused rather than lost."""

    def wanted(time: Time | Fault) -> bool:
        if isinstance(time, tuple):
            return True
        year = year_of(time)
        return year in years.single or any(first <= year <= last for first, last in years.ranges)

    return table.time.where(rows, wanted) if years.single or years.ranges else rows


def latest(table: Tidy, rows: Indices) -> Indices:
    return in_years(table, rows, Years((int(max(map(year_of, table.times(rows)))),))) if len(rows) else rows


def _keys(table: Tidy, rows: Indices, grouped: bool) -> Indices:
    if "country codes" not in table.remembered:
        table.remembered["country codes"] = table.location.map(lambda place: place.iso3 or place).codes
    columns: list[Column[Any]] = [
        table.indicator,
        table.time,
        table.age,
        table.sex,
        *([table.group] if grouped else []),
    ]
    return joint_codes(table.remembered["country codes"][rows], *(column.codes[rows] for column in columns))


def repeated(table: Tidy, rows: Indices, grouped: bool = True) -> NDArray[np.bool_]:
    """Which rows share their place, time, indicator and group with another."""
    _, inverse, counts = np.unique(_keys(table, rows, grouped), return_inverse=True, return_counts=True)
    return counts[inverse] > 1


def one_of_each(table: Tidy, rows: Indices, which: str | None, grouped: bool = True) -> Indices:
    """Only the first or the last of repeated rows, if that is asked for."""
    if which not in ("first", "last"):
        return rows
    ordered = rows if which == "first" else rows[::-1]
    return np.sort(ordered[np.unique(_keys(table, ordered, grouped), return_index=True)[1]])


def repeat_error(table: Tidy, rows: Indices, grouped: bool = True) -> InputError:
    """``rows`` are repeated ones."""
    keys = _keys(table, rows, grouped)
    same = rows[keys == keys[0]]
    first = same[0]
    found = " and ".join(f"{table.value.text[row]} on line {table.line(row)}" for row in same[:3])
    where = " in ".join(filter(None, [table.location[first].name, shown(table.times(same)[0])]))
    settle = f'say which to use with {setting("duplicates", "first")}, "last", or "keep" for replicates.'
    if len(groups := table.group.distinct(same)) > 1:
        remedy = f"Choose among {quoted(groups)}, as in {setting('group', max(groups))}. Or {settle}"
    elif table.age[first] == UNKNOWN:
        remedy = (
            "The rows are probably for different ages, but the age column was dropped, and their order tells nothing. "
            'Download the indicator again with its age column, and choose with age = "all" (or --age all).'
        )
    else:
        remedy = f"If a column such as age or sex was dropped, restore it. Otherwise remove a row, or {settle}"
    count = "two" if len(same) == 2 else len(same)
    return InputError(
        f"{table.indicator[first].key} is ambiguous: there are {count} rows for {where} ({found})",
        remedy,
        table.place(same[1]),
    )


def replicates_warning(table: Tidy, rows: Indices) -> str:
    """``rows`` are repeated ones, in a table without countries."""
    return (
        f"In {table.source}, {repeat_error(table, rows, grouped=False).problem}. They are taken as replicates. "
        f'Confirm this with {setting("duplicates", "keep")}, or choose "first" or "last".'
    )


def unit_of(table: Tidy, rows: Indices, given: str | None) -> Unit:
    """The unit of rows of one indicator: the one given, if the file does not contradict it, or else the file's."""
    own = table.indicator[rows[0]].unit
    signed = table.value.percent(rows)
    if signed.any():
        own = replace(PERCENT, period=own.period, certain=True)
        bare = rows[~signed & (table.value.at(rows) != 0)]
        if len(bare) and not given and table.indicator[rows[0]].unit.divisor != 100:
            raise InputError(
                f'"{table.value.text[bare[0]]}" has no percent sign, and other values in its column have one',
                f"Write them alike or, if all are percentages, give {setting('unit', 'percent')}.",
                table.place(bare[0]),
            )
    if not given:
        return own
    unit = stated_unit(given)
    if own.certain and (
        unit.divisor != own.divisor
        or unit.kind not in (own.kind, "as is", "fraction" if own.kind == "share" else own.kind)
    ):
        raise InputError(
            f'unit = "{given}" contradicts the file, whose unit is "{own.reported}"',
            "Leave out unit: the values are converted by what the file says.",
            table.place(rows[0]),
        )
    inherited = own.period if own.kind != "duration" else None
    return replace(unit, period=inherited or "") if unit.period is None else unit


def likely_missing_code(table: Tidy, rows: Indices) -> Indices:
    """The rows that hold the only negative value among counts or rates, if it is whole: -99 seldom means -99."""
    values = table.value.at(rows)
    negative = np.unique(values[values < 0])
    suspect = len(negative) == 1 and negative[0] == round(negative[0])
    return rows[values < 0] if suspect else rows[:0]


def missing_code_error(table: Tidy, row: int) -> InputError:
    text = table.value.text[row]
    return InputError(
        f"the negative value {text} looks like a code for a missing value",
        f"If it is one, give {setting('missing', text)}. Otherwise correct it.",
        table.place(row),
    )


def divided(values: NDArray[np.float64], divisor: float | NDArray[np.float64]) -> NDArray[np.float64]:
    """The quotients, at 15 digits, so that 1.63 percent is 0.0163 and not a neighbour of it."""
    result, changed = values / divisor, np.broadcast_to(divisor != 1, values.shape) & ~np.isnan(values)
    result[changed] = [float(f"{value:.15g}") for value in result[changed].tolist()]
    return result
