"""[[fit.data]] from a file, rewritten as the same entry with its times and values in lists."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from epithresh.errors import InputError
from epithresh.model.data_entry import COUNTS
from epithresh.model.document import Key
from epithresh.model.schema import DataTable, checked
from epithresh.model.sourced.bounds import usable_bounds
from epithresh.model.sourced.fetching import Fetched, Fetcher
from epithresh.model.sourced.points import Point, origin_of
from epithresh.model.sourced.tables import ConvertedTable, EntryTable
from epithresh.model.sourced.values import literal
from epithresh.sources.absent import MissingData, MissingSource
from epithresh.sources.selection import likely_missing_code, missing_code_error
from epithresh.sources.tidy import PLAIN

_HANDED_ON = DataTable.model_fields.keys() - ConvertedTable.model_fields.keys()
_PER_POINT = ("sd", "lower", "upper", "weight")


def resolve_entry(
    fetcher: Fetcher, key: Key, new_key: Key, raw: dict[str, Any], noise: object
) -> dict[str, Any] | None:
    """The inline entry, which will stand at ``new_key``; or None for an optional one without data."""
    entry = checked(EntryTable, raw, fetcher.document, *key)
    if entry.time or entry.value:
        raise InputError(
            "this entry has both a file and its own time or value", "Keep one. To choose rows, use year = ..."
        )
    noise = entry.noise or noise or ("negative-binomial" if entry.dispersion else None)
    own_noise = bool(entry.sd or entry.lower or entry.upper)
    try:
        fetched = fetcher.fetch(entry, key, entry.observable, totals=entry.period is not None)
        wanted = not own_noise and noise in (None, "normal", "log-normal")
        columns, steps = _columns(fetched, noise, entry) if wanted else ({}, [])
    except (MissingData, MissingSource) as error:
        if not entry.optional:
            raise
        fetcher.warnings.append(f"The optional data for {entry.observable} are left out, because {error.problem}.")
        return None
    series, points = fetched.series, fetched.points
    if entry.period is not None:
        fetcher.calendar.require_totals(fetched.unit, series, entry.period, entry.time_marks == "end")
        if "cumul" in series.indicator.name.casefold():
            fetcher.warnings.append(
                f'"{series.indicator.name}" is fitted as the new cases of each period, but its name says that it is '
                "cumulative. If so, this fit is wrong: use the differences between its rows."
            )
    times, warnings = fetcher.calendar.times(series, points)
    fetcher.warnings += warnings + _missing_code_warning(fetched, entry)
    result = {k: _in_order(v, points) if k in _PER_POINT else v for k, v in raw.items() if k in _HANDED_ON}
    # Where dividing is all there is to do, the entry keeps the file's numbers and unit, and the report shows those.
    divides_only = fetched.unit.divisor > 1 and set(fetched.factors) == {1} and (entry.unit or not own_noise)
    if entry.unit and fetched.unit.divisor != 1 and not divides_only and own_noise and noise != "log-normal":
        fetcher.warnings.append(
            f"The sd or bounds given for {entry.observable} are taken in model units, not in {entry.unit}."
        )
    for name, numbers in ({"value": [point.value for point in points]} | columns).items():
        kept = divides_only or (name == "sd" and noise == "log-normal")
        converted = numbers if kept else fetched.in_model_units(numbers)
        if name == "value" and entry.as_count and noise in COUNTS:
            converted, steps = [float(round(number)) for number in converted], [*steps, "rounded to whole counts"]
        result[name] = [literal(number) for number in converted]
    for index, point in enumerate(points):
        place = point.place
        fetcher.places |= {(*new_key, name, index): place for name in ("time", "value", *columns)}
    origin = origin_of(entry.observable, "data", series, points, [*fetched.steps, *steps])
    fetcher.origins += [origin, *fetched.population]
    unit = {"unit": fetched.unit.scale} if divides_only else {}
    return result | {"time": [literal(time) for time in times], "source": entry.source or origin.file} | unit


def _columns(fetched: Fetched, noise: object, entry: EntryTable) -> tuple[dict[str, list[float]], list[str]]:
    """What the file says about the size of the noise."""
    points = fetched.points
    if entry.sd_column:
        for point in points:
            if not point.sd > 0:
                raise InputError("this row has no standard deviation above 0", "Fill it in.", point.place)
        return {"sd": [point.sd for point in points]}, []
    # Where other places have bounds, their absence here is a gap in the data and not a mistake in the study.
    expected = noise is not None and len(fetched.series.table.lower.text.labels) > 1
    if not expected and all(math.isnan(point.lower + point.upper) for point in points):
        return {}, []
    points, notes = usable_bounds(points, logarithmic=noise == "log-normal")
    return {"lower": [point.lower for point in points], "upper": [point.upper for point in points]}, notes


def _in_order(given: Any, points: Sequence[Point]) -> Any:
    """A list with a number for each row of a plain table follows those rows when they are sorted by time."""
    if not isinstance(given, list) or len(given) != len(points) or points[0].table.layout != PLAIN:
        return given
    return [given[rank] for rank in np.argsort(np.argsort([point.row for point in points]))]


def _missing_code_warning(fetched: Fetched, entry: EntryTable) -> list[str]:
    """Other noise refuses negative values, but normal noise would fit them."""
    table = fetched.series.table
    if table.layout != PLAIN or "missing" in entry.model_fields_set:
        return []
    rows = likely_missing_code(table, fetched.series.rows)[:1]
    errors = [(table.line(row), missing_code_error(table, row)) for row in rows]
    return [f"On line {line} of {table.source}, {error.problem}. {error.remedy}" for line, error in errors]
