"""The one series that a study means: a single indicator, place, age and sex. Anything left open is asked for."""

from dataclasses import dataclass

import numpy as np

from epithresh.errors import InputError
from epithresh.sources.absent import MissingData
from epithresh.sources.columns import Column, Indices
from epithresh.sources.options import Query
from epithresh.sources.places import Location
from epithresh.sources.selection import (
    in_years,
    indicators_for,
    is_label,
    latest,
    one_of_each,
    quoted,
    repeat_error,
    repeated,
    replicates_warning,
    rows_of_place,
    unit_of,
    wanted_strata,
)
from epithresh.sources.strata import ALL_AGES, BOTH_SEXES, STANDARDIZED, UNKNOWN
from epithresh.sources.tidy import PLAIN, Indicator, Tidy
from epithresh.sources.times import Time, ordinal, year_of
from epithresh.sources.units import Unit


@dataclass(frozen=True, eq=False)
class Series:
    table: Tidy
    rows: Indices
    """Those with a value, in the order of time."""
    blank: Indices
    """Those without one."""
    unit: Unit
    warnings: tuple[str, ...]

    @property
    def indicator(self) -> Indicator:
        return self.table.indicator[self.rows[0]]

    @property
    def location(self) -> Location:
        return self.table.location[self.rows[0]]

    @property
    def times(self) -> list[Time]:
        return self.table.times(self.rows)


def read_series(table: Tidy, query: Query) -> Series:
    indicator = _one_indicator(table, query)
    rows = _one_place(table, query)
    where = f" for {table.location[rows[0]].name}" if table.locations else ""
    rows = table.indicator.where(rows, lambda each: each == indicator)
    chosen, warnings = [], []
    for key, wanted in wanted_strata(query).items():
        unlabelled = getattr(table, key).where(rows[table.value.filled(rows)], UNKNOWN.__eq__)
        rows, label = _stratum(table, rows, indicator, key, wanted)
        if table.layout == PLAIN and len(unlabelled) and unlabelled[0] not in rows:
            warnings += [f"Rows of {table.source} with no {key}, as on line {table.line(unlabelled[0])}, are left out."]
        chosen += [f"{key} {label}"] if label not in ("", ALL_AGES, BOTH_SEXES) else []
    available = rows[table.value.filled(rows)]
    rows = in_years(table, rows, query.years)
    filled = table.value.filled(rows)
    rows, blank = rows[filled], rows[~filled]
    table.check(rows)
    rows = latest(table, rows) if query.years.latest else rows
    absent = sorted(set(query.years.single) - set(map(year_of, table.times(rows))))
    if absent or not len(rows):
        years = sorted({year_of(time) for time in table.times(available)})
        when = ", ".join(map(str, absent)) or str(query.years)
        held = ", ".join(f"{y:g}" for y in years) if len(years) < 7 else f"{years[0]:g} to {years[-1]:g}"
        which = ", ".join([indicator.key + where, *chosen]) + (when and f" in {when}")
        raise MissingData(
            f"{table.source} has no value of {which}",
            f'It has values for {held}. Choose among those, or give year = "latest".'
            if years
            else "Use another source.",
        )
    rows = one_of_each(table, rows, query.duplicates, grouped=False)
    warnings += _check_repeats(table, rows, query) + _check_ages(table, rows, query)
    unit = unit_of(table, rows, query.unit)
    order = np.argsort([ordinal(time) for time in table.times(rows)], kind="stable")
    return Series(table, rows[order], blank, unit, tuple(warnings))


def _one_indicator(table: Tidy, query: Query) -> Indicator:
    found = indicators_for(table, query.indicator)
    if len(found) > 1:
        keys = [each.key for each in found]
        if len(set(keys)) == 1:
            raise InputError(f"{keys[0]} has several names or units in {table.source}", "Keep the rows of one.")
        problem = (
            f"{quoted(query.indicator)} fits several indicators in"
            if query.indicator
            else "there are several indicators in"
        )
        raise InputError(f"{problem} {table.source}", f"Give indicator = one of {quoted(keys)}.")
    return found[0]


def _one_place(table: Tidy, query: Query) -> Indices:
    if query.country is not None:
        return rows_of_place(table, query.country)
    if len({place.iso3 or place.name for place in table.locations}) > 1:
        raise InputError(
            f"{table.source} holds {len(table.locations)} places, and the study names none",
            f'Put a line such as country = "{table.locations[0].name}" at the top of the study, or give --country.',
        )
    return np.arange(len(table.row))


def _labels(table: Tidy, indicator: Indicator, key: str, age: str | None = None) -> list[str]:
    """The ages, sexes or groups that an indicator has anywhere in the file, at one age if that is given."""
    if (indicator, key, age) not in table.remembered:
        rows = table.indicator.where(table.filled, lambda each: each == indicator)
        rows = table.age.where(rows, lambda its: age in (None, its))
        table.remembered[indicator, key, age] = getattr(table, key).distinct(rows)
    return list(table.remembered[indicator, key, age])


def _stratum(table: Tidy, rows: Indices, indicator: Indicator, key: str, wanted: str | None) -> tuple[Indices, str]:
    """The rows of the age, sex or group that is asked for. Only the whole population goes without saying."""
    column: Column[str] = getattr(table, key)
    if not len(rows):
        return rows, wanted or ""
    # A group may only restate the age, as "children" does.
    labels = _labels(table, indicator, key, table.age[rows[0]] if key == "group" and table.layout != PLAIN else None)
    if labels == [UNKNOWN] and key == "age":
        return rows, ""
    if wanted is None:
        own = column.distinct(rows)
        if key == "group":
            # In a plain table these are only remarks, until rows are chosen by them.
            if table.layout == PLAIN or (len(own) <= 1 and "" not in labels):
                return rows, ""
            wanted = ""
        else:
            wanted = BOTH_SEXES if key == "sex" else ALL_AGES
            if labels == [getattr(indicator, key)] != [STANDARDIZED]:
                return rows, labels[0]
        if wanted not in labels:
            if table.layout == PLAIN and not table.locations and STANDARDIZED not in labels:
                return rows, ""
            raise _unchosen(table, indicator, key, labels)
    elif not any(is_label(label, wanted) for label in labels):
        raise MissingData(
            f'{table.source} has no rows of {indicator.key} for {key} "{wanted}"', f"It has {quoted(labels)}."
        )
    return column.where(rows, lambda label: is_label(label, wanted)), wanted


def _unchosen(table: Tidy, indicator: Indicator, key: str, labels: list[str]) -> InputError:
    if STANDARDIZED in labels:
        return InputError(
            f"{table.source} has age-standardised values of {indicator.key}, and none for all ages. They describe a "
            "standard population and not this one, so they do not suit a whole-population model",
            f'Download the age "All ages". To use these all the same, give age = "{STANDARDIZED}".',
        )
    return InputError(
        f"{table.source} has {indicator.key} only by {key}, and not for the whole population",
        f"If the model describes one of these, say so with {key} = one of {quoted(labels)}.",
    )


def _check_repeats(table: Tidy, rows: Indices, query: Query) -> tuple[str, ...]:
    """Repeated times are replicates in a table without countries, and otherwise a doubt."""
    if query.duplicates == "keep":
        return ()
    twice = rows[repeated(table, rows, grouped=False)]
    if len(twice) and table.locations:
        raise repeat_error(table, twice, grouped=False)
    for key in ("age", "sex", "group"):
        if len(labels := getattr(table, key).distinct(twice if key == "group" else rows)) > 1:
            return (
                f"The rows of {table.source} differ in {key} ({quoted(labels, 4)}), and are all taken as measurements "
                f'of the same thing. Choose some with {key} = "...", or confirm this with duplicates = "keep".',
            )
    return (replicates_warning(table, twice),) if len(twice) else ()


def _check_ages(table: Tidy, rows: Indices, query: Query) -> tuple[str, ...]:
    age, name = table.age[rows[0]], table.indicator[rows[0]].key
    if age == UNKNOWN and table.layout != PLAIN and query.age is None:
        raise InputError(
            f"{name} is published for several ages, and {table.source} does not say which these rows are for",
            'Download it again with its age column or, if you know, say so, as in age = "all".',
        )
    if age == STANDARDIZED:
        return (f"{name} is age-standardised, so it describes a standard population and not the one modelled.",)
    return ()
