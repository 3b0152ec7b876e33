"""Parameters and initial values from a file: one number, or a series over time."""

import datetime
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np

from epithresh.errors import InputError
from epithresh.model.document import Key
from epithresh.model.origin import Origin
from epithresh.model.schema import checked
from epithresh.model.sourced.fetching import Fetched, Fetcher
from epithresh.model.sourced.points import origin_of
from epithresh.model.sourced.tables import ValueTable
from epithresh.sources.absent import MissingData, MissingSource
from epithresh.sources.options import Years
from epithresh.sources.selection import likely_missing_code, missing_code_error
from epithresh.sources.tidy import PLAIN
from epithresh.sources.times import Time, ordinal, shown, year_of


def literal(value: Time) -> int | Decimal | datetime.date:
    """A number or date as a study file would hold it."""
    if isinstance(value, datetime.date):
        return value
    return int(value) if value.is_integer() and abs(value) < 1e15 else Decimal(repr(value))


def resolve_value(fetcher: Fetcher, heading: str, name: str, raw: dict[str, Any]) -> Any:
    key = (heading, name)
    entry = checked(ValueTable, raw, fetcher.document, *key)
    role = "parameter" if heading == "parameters" else "initial value"
    single = heading == "compartments" or Years.of(entry.year).one
    if (entry.between or entry.before) and single:
        raise InputError(
            "between and before belong to a series, and this is one value", "Leave them out, or give a range of years."
        )
    try:
        fetched = fetcher.fetch(entry, key, name)
    except (MissingData, MissingSource) as error:
        if entry.default is None:
            raise
        fetcher.warnings.append(f"{name} takes its default, {entry.default}, because {error.problem}.")
        fetcher.origins.append(
            Origin(name, role, "", conversion=f"The default, {entry.default}, because {error.problem}")
        )
        fetcher.places[key] = fetcher.document.place(*key, "default")
        return raw["default"]
    values, steps = _values(fetched, entry)
    if single:
        if len(values) > 1:
            raise InputError(
                f"{name} needs one value, and this choice has {len(values)}",
                "Give one year, in a file that has one row for that year.",
            )
        fetcher.places[key] = fetched.points[0].place
        result: Any = literal(values[0])
    else:
        result = _series(fetcher, key, entry, fetched, values, steps) | {
            k: raw[k] for k in ("between", "before") if k in raw
        }
    origin = origin_of(name, role, fetched.series, fetched.points, steps)
    fetcher.origins += [replace(origin, value=values[0] if len(values) == 1 else None), *fetched.population]
    return result


def _values(fetched: Fetched, entry: ValueTable) -> tuple[list[float], list[str]]:
    table = fetched.series.table
    if table.layout == PLAIN and "missing" not in entry.model_fields_set:
        for row in likely_missing_code(table, np.array([point.row for point in fetched.points]))[:1]:
            raise missing_code_error(table, row)
    values = fetched.in_model_units([point.value for point in fetched.points])
    if not entry.reciprocal:
        return values, list(fetched.steps)
    if 0 in values:
        raise InputError("0 has no reciprocal", "Correct the value.", fetched.points[values.index(0)].place)
    return [1 / value for value in values], [*fetched.steps, "reciprocal"]


def _series(
    fetcher: Fetcher, key: Key, entry: ValueTable, fetched: Fetched, values: list[float], steps: list[str]
) -> dict[str, Any]:
    """The inline form of a series. Adds to ``steps`` what holds before it begins."""
    series, points, calendar = fetched.series, fetched.points, fetcher.calendar
    for earlier, later in pairwise(points):
        if earlier.time == later.time:
            remedy = 'Remove one, or say which to use with duplicates = "first" or "last".'
            raise InputError(
                f"a parameter needs one value at each time, and there are two for {shown(later.time)}",
                remedy,
                later.place,
            )
    times, warnings = calendar.times(series, points)
    fetcher.warnings += warnings
    for index, point in enumerate(points):
        fetcher.places[(*key, "times", index)] = fetcher.places[(*key, "values", index)] = point.place
    result: dict[str, Any] = {
        "times": [literal(time) for time in times],
        "values": [literal(value) for value in values],
    }
    if entry.before is not None:
        return result
    first = shown(points[0].time)
    blank_years = map(year_of, series.table.times(series.blank))
    if series.table.layout == "WUENIC" and min(blank_years, default=9999) < year_of(points[0].time):
        steps.append(f"0 before {first}, when the vaccine had not been introduced")
        return result | {"before": 0}
    if values[0] != 0 and ordinal(times[0]) > ordinal(calendar.clock.date or calendar.start):
        steps.append(f"the first value also holds before {first}")
        fetcher.warnings.append(
            f"The values of {key[-1]} begin in {first}, after the study starts, and the first is used until then. "
            "Give before = ... to say what held earlier: 0 for a vaccine that had not been introduced."
        )
    return result
