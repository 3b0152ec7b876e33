"""The values that an entry selects, from one file or from several that agree."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from epithresh.errors import InputError, Place
from epithresh.model.origin import Origin
from epithresh.model.sourced.finding import Found
from epithresh.sources.absent import MissingData
from epithresh.sources.options import Query, Years
from epithresh.sources.selection import quoted
from epithresh.sources.series import Series, read_series
from epithresh.sources.strata import BOTH_SEXES
from epithresh.sources.tidy import PLAIN, Tidy
from epithresh.sources.times import Time, ordinal, shown, year_of


@dataclass(frozen=True)
class Point:
    """One row, in the file's unit. A bound or sd that the file lacks is NaN."""

    time: Time
    value: float
    lower: float
    upper: float
    sd: float
    table: Tidy
    row: int

    @property
    def place(self) -> Place:
        return self.table.place(self.row)

    @property
    def printed(self) -> str:
        value, lower, upper = (c.text[self.row] for c in (self.table.value, self.table.lower, self.table.upper))
        return value if math.isnan(self.lower + self.upper) else f"{value} ({lower} to {upper})"


def points_of(series: Series) -> list[Point]:
    table, rows = series.table, series.rows
    numbers = [column.at(rows).tolist() for column in (table.value, table.lower, table.upper, table.sd)]
    cells = zip(series.times, *numbers, rows.tolist(), strict=True)
    return [Point(time, value, lower, upper, sd, table, row) for time, value, lower, upper, sd, row in cells]


def gather(
    found: Found, query: Query, read: Callable[[Tidy, Query], Series] = read_series
) -> tuple[Series, list[Point]]:
    """Several files are taken together only if they hold one indicator and never differ, as parts of a download do."""

    def for_table(table: Tidy, years: Years) -> Query:
        country = query.country if table.locations else None
        return replace(query, indicator=found.indicator, country=country, years=years)

    if len(found.tables) == 1:
        series = read(found.tables[0], for_table(found.tables[0], query.years))
        return series, points_of(series)
    # Each part may hold only some of the years.
    years = replace(query.years, single=(), ranges=query.years.ranges + tuple((y, y) for y in query.years.single))
    parts, absences = [], []
    for table in found.tables:
        try:
            parts.append(read(table, for_table(table, years)))
        except MissingData as error:
            absences.append(error)
    if not parts:
        raise absences[0]
    points = _merged(parts)
    held = [year_of(point.time) for point in points]
    if absent := sorted(set(query.years.single) - set(held)):
        raise MissingData(f"no file has a value of {parts[0].indicator.key} in {absent[0]}", "Choose another year.")
    return parts[0], [p for p, year in zip(points, held, strict=True) if not query.years.latest or year == held[-1]]


def _merged(parts: Sequence[Series]) -> list[Point]:
    names = [Path(part.table.source).name for part in parts]
    remedy = 'Name the one that you mean with file = "...", or move the others away.'
    kinds = {(part.indicator.key, part.unit.reported, part.table.age[part.rows[0]]) for part in parts}
    if len(parts) > 1 and (len(kinds) > 1 or any(part.table.layout == PLAIN for part in parts)):
        raise InputError(f"several files fit this entry: {quoted(names)}", remedy)
    points: list[Point] = []
    for part in parts:
        earlier = {point.time: point for point in points}
        for point in points_of(part):
            other = earlier.get(point.time)
            if other is None:
                points.append(point)
            elif not math.isclose(other.value, point.value, rel_tol=1e-9):
                raise InputError(
                    f"two files differ on {part.indicator.key} in {shown(point.time)}: "
                    f"{other.printed} in {other.table.source} and {point.printed} in {point.table.source}",
                    remedy,
                )
    return sorted(points, key=lambda point: ordinal(point.time))


def _spans(numbers: Sequence[int]) -> str:
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    if len(runs) > 4:
        return f"between {runs[0][0]} and {runs[-1][1]}"
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def origin_of(name: str, role: str, series: Series, points: Sequence[Point], steps: Sequence[str]) -> Origin:
    table, row, indicator = series.table, series.rows[0], series.indicator
    lines: dict[str, list[int]] = {}
    for point in points:
        file, part = Path(point.table.source).name, point.table.grids[point.table.part[point.row]].part.name
        lines.setdefault(file if part == file else f"{file} [{part}]", []).append(point.table.line(point.row))
    groups = [table.age[row], table.sex[row], table.group[row] if table.layout != PLAIN else ""]
    ends = [points[0], points[-1]][: len(points)]
    place = series.location
    return Origin(
        name,
        role,
        "; ".join(lines),
        "; ".join(map(_spans, lines.values())),
        table.layout,
        indicator.name if indicator.name == indicator.key else f"{indicator.name} [{indicator.key}]",
        f"{place.name} ({place.iso3})" if place.iso3 else place.name,
        ", ".join(label for label in groups if label not in ("", BOTH_SEXES)),
        (" and " if len(points) == 2 else " to ").join(shown(point.time) for point in ends),
        ("; " if len(points) == 2 else " … ").join(point.printed for point in ends),
        "" if series.unit.kind == "unknown" else series.unit.reported,
        "; ".join(steps),
        points=len(points),
        missing=len(series.blank),
    )
