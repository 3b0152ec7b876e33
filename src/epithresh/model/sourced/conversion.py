"""From a file's unit and calendar to the study's."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

from epithresh.errors import InputError
from epithresh.model.clock import DAYS, Clock
from epithresh.model.sourced.points import Point
from epithresh.model.sourced.tables import ConvertedTable
from epithresh.sources.absent import MissingData
from epithresh.sources.columns import folded
from epithresh.sources.series import Series
from epithresh.sources.tidy import PLAIN
from epithresh.sources.times import YEAR_HEADINGS, Time, shown, year_of
from epithresh.sources.units import UNIT_CHOICES, Unit

_LEAST_SERIAL_DATE = 10_000  # Spreadsheets count days from 1900, so this is 1927.
_YEARS = range(1500, 2301)


def usable_unit(series: Series, entry: ConvertedTable) -> tuple[Unit, list[str]]:
    """The unit to convert from, and any warning. A column named by value_column is in model units unless it says so."""
    unit, name = series.unit, series.indicator.name
    if entry.value_column and not entry.unit and not unit.certain:
        plain = Unit("count" if entry.population is not None and not entry.as_count else "as is")
        if unit.divisor == 1:
            return plain, []
        return plain, [
            f'The column "{name}" is taken to be in model units, although its heading says {unit.scale}. '
            f'Add unit = "{unit.scale}" to convert it, or unit = "as is" to confirm.'
        ]
    if unit.kind == "unknown":
        raise InputError(
            f"the unit of {name} is not known", f"Look it up at the source, and add unit = one of {UNIT_CHOICES}."
        )
    if unit.kind == "share":
        raise InputError(
            f"{name} is a share of all causes, not of the population",
            'Download the metric Rate or Number. To use the share all the same, add unit = "fraction".',
        )
    own = series.indicator.unit
    if entry.unit and own.kind != "unknown" and unit.divisor != own.divisor and unit.kind != "as is":
        return unit, [f'{name} is read with unit = "{entry.unit}", although its name says {own.scale}.']
    return unit, []


@dataclass(frozen=True)
class Calendar:
    clock: Clock
    start: float

    def factor(self, unit: Unit, series: Series) -> tuple[float, list[str]]:
        """What turns a rate or a duration into the study's time unit."""
        mine = self.clock.unit
        if unit.period is None and mine not in (None, "year") and series.table.layout != PLAIN:
            raise InputError(
                f"it is not known whether {series.indicator.name} is per year, and the study counts in {mine}s",
                f'Add unit = "{unit.scale} per year" if it counts events in a year, or else unit = "{unit.scale}".',
            )
        if not unit.period or unit.period == mine:
            return 1.0, []
        if mine is None:
            return 1.0, [f"the study has no time_unit, so its time is taken to be in {unit.period}s"]
        ratio = DAYS[unit.period] / DAYS[mine]
        if unit.kind == "duration":
            return ratio, [f"{unit.period}s to {mine}s"]
        return 1 / ratio, [f"per {unit.period} to per {mine}"]

    def times(self, series: Series, points: Sequence[Point]) -> tuple[list[Time], list[str]]:
        """Times as the study takes them, and any warning. A year is its first day in a study that starts on a date."""
        table, times = series.table, [point.time for point in points]
        numbers = [time for time in times if isinstance(time, float)]
        if not numbers:
            return times, []
        published = table.layout != PLAIN
        named = bool(set(folded(table.time_columns[0]).split()) & set(YEAR_HEADINGS))
        years = published or (all(int(n) in _YEARS for n in numbers) and (named or self.clock.unit == "year"))
        if self.clock.date and years:
            return [_date_in(year) for year in numbers], []
        if self.clock.date and numbers[-1] > _LEAST_SERIAL_DATE:
            raise InputError(
                f'"{shown(numbers[-1])}" cannot be read safely as a time',
                "Write dates as 2020-03-31, not as a spreadsheet's day number, or give the model's time.",
                points[-1].place,
            )
        if years and self.clock.unit not in (None, "year"):
            raise InputError(
                f"these values are by calendar year, and the study counts {self.clock.unit}s from a number",
                f'Give the study a date to start on, as in start = {numbers[0]:.0f}-01-01, or time_unit = "year".',
            )
        if years and self.start == 0:
            return times, [
                f"The study starts at time 0, so the year {shown(numbers[0])} comes that many years after its "
                "initial values. Set start to the year of those values, unless that is meant."
            ]
        return times, []

    def at_start(self, series: Series, points: Sequence[Point]) -> list[Point]:
        """The points at the start of the study or, among yearly values, in its year."""
        start = self.clock.date or self.start
        found = [
            p for p, time in zip(points, self.times(series, points)[0], strict=True) if time in (start, self.start)
        ]
        found = found or [p for p in points if p.time == year_of(start) and int(year_of(start)) in _YEARS]
        if not found:
            raise MissingData(
                f"{series.table.source} has no value of {series.indicator.key} at the study's start, {shown(start)}",
                f"Its values run from {shown(points[0].time)} to {shown(points[-1].time)}. Choose one with year = ...",
            )
        return found


def _date_in(year: float) -> datetime.date:
    first = datetime.date(max(int(year), 1), 1, 1)
    return first + datetime.timedelta(days=round(year % 1 * DAYS["year"]))
