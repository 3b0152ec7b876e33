"""How many people there were, to turn counts into values per person and back."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epithresh.errors import InputError
from epithresh.sources.absent import MissingData
from epithresh.sources.columns import Indices, joint_codes
from epithresh.sources.options import Query
from epithresh.sources.series import Series, read_series
from epithresh.sources.strata import ALL_AGES, BOTH_SEXES
from epithresh.sources.tidy import PLAIN, Tidy
from epithresh.sources.times import Time, year_of

POPULATION = ("SP.POP.TOTL", "population")
"""What is looked for among several indicators, unless another is named."""


def require_people(number: float) -> float:
    if not 0 < number < math.inf:
        raise InputError(f"the population cannot be {number:g}", "Give a number of people above 0, or a file.")
    return number


def population_series(table: Tidy, query: Query, age: str, sex: str) -> Series:
    """The population of the same age and sex as the counts, unless the query names others."""
    if not query.indicator and len(table.indicators) > 1:
        query = replace(query, indicator=POPULATION if any(map(table.catalogue.matching, POPULATION)) else ())
    for key, label, whole in (("age", age, ALL_AGES), ("sex", sex, BOTH_SEXES)):
        if getattr(query, key) is None and label != whole:
            if label not in getattr(table, key).labels:
                raise InputError(
                    f"the values are for {key} {label}, and {table.source} has no population of that {key}",
                    f'Use a file that has. In a study, {key} = "{whole}" inside population = {{ ... }} takes everyone.',
                )
            query = replace(query, age=label) if key == "age" else replace(query, sex=label)
    series = read_series(table, query)
    unit = series.unit
    if (unit.kind not in ("count", "as is") and (unit.kind, table.layout) != ("unknown", PLAIN)) or unit.period:
        raise InputError(
            f'{series.indicator.name} is not known to be a number of people: its unit is "{unit.reported}"',
            'Use the World Bank\'s SP.POP.TOTL or the like. In a study, add unit = "count" if it is one.',
        )
    return series


def people_by_year(series: Series, values: Sequence[tuple[Time, float]]) -> dict[float, float]:
    """``values`` are times with numbers in the unit of ``series``."""
    found = {year_of(time): require_people(value / series.unit.divisor) for time, value in values}
    if len(found) < len(values):
        raise InputError(f"{series.table.source} has several populations for one year", "Keep one for each year.")
    return found


def people_for_rows(counts: Tidy, rows: Indices, populations: Tidy) -> NDArray[np.float64]:
    """The population for each row's place, age, sex and year, or NaN where there is none."""
    people = np.full(len(rows), np.nan)
    keys = joint_codes(*(column.codes[rows] for column in (counts.location, counts.age, counts.sex)))
    order = np.argsort(keys, kind="stable")
    for positions in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        first = rows[positions[0]]
        place = counts.location[first]
        names = {each.name for each in populations.locations}
        if place.name and names and not place.iso3 and place.name not in names:
            continue
        query = Query((place.iso3 or place.name or None) if names else None)
        try:
            series = population_series(populations, query, counts.age[first], counts.sex[first])
        except MissingData:
            continue
        known = people_by_year(series, list(zip(series.times, populations.value.at(series.rows), strict=True)))
        people[positions] = [known.get(year_of(time), np.nan) for time in counts.times(rows[positions])]
    return people
