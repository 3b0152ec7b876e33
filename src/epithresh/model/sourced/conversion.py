"""From a file's unit and calendar to the study's."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace

from epithresh.errors import InputError
from epithresh.model.clock import DAYS, Clock
from epithresh.model.sourced.points import Point
from epithresh.model.sourced.tables import ConvertedTable
from epithresh.sources.absent import MissingData
from epithresh.sources.columns import folded
from epithresh.sources.series import Series
from epithresh.sources.tidy import PLAIN
from epithresh.sources.times import YEAR_HEADINGS, Time, shown, year_of
from epithresh.sources.units import UNIT_CHOICES, Unit, period_in, stated_unit

_LEAST_SERIAL_DATE = 10_000  # Spreadsheets count days from 1900, so this is 1927.
_YEARS = range(1500, 2301)


def usable_unit(series: Series, entry: ConvertedTable) -> tuple[Unit, list[str]]:
    """The unit to convert from, and any warning. A column named by value_column is in model units unless it says so."""
    unit, name = series.unit, series.indicator.name
    if entry.value_column:
        unit = replace(unit, period=(stated_unit(entry.unit).period if entry.unit else None) or "")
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
        published = series.table.layout != PLAIN
        events = not published and self._by_year(series, series.times) and period_in(series.indicator.name) == "year"
        if unit.period is None and mine not in (None, "year") and (published or events):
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

    def unconverted(self, unit: Unit, series: Series, entry: ConvertedTable) -> list[str]:
        """A warning if a column is taken as it stands, although its heading gives another unit of time."""
        own, mine = series.indicator.unit, self.clock.unit
        if unit.period or not own.period or mine in (None, own.period) or (entry.unit and unit.kind == "as is"):
            return []
        said = own.reported if own.kind != "unknown" else f"count per {own.period}"
        return [
            f'The column "{series.indicator.name}" is not converted to {mine}s, although its heading speaks of '
            f'{own.period}s. Give unit = "{said}" to convert it, or unit = "as is" to confirm.'
        ]

    def require_totals(self, unit: Unit, series: Series, period: str, marks_end: bool) -> None:
        """Refuse a period that contradicts what the file says about its values or times."""
        dated_years = (self.clock.date or series.table.layout != PLAIN) and self._by_year(series, series.times)
        if marks_end and (dated_years or series.table.names_periods):
            raise InputError(
                f"the times in {series.table.source} name whole periods, so they cannot mark the ends of periods",
                "Leave out time_marks.",
            )
        word = period.strip().casefold()
        if unit.kind != "duration" and unit.period and word in (*DAYS, "quarter") and word != unit.period:
            raise InputError(
                f"{series.indicator.name} is per {unit.period}, and so is not a total over a {word}",
                f'Give period = "{unit.period}", or leave out period to fit it as a rate.',
            )

    def _by_year(self, series: Series, times: Sequence[Time]) -> bool:
        """Whether these times are calendar years."""
        numbers = [time for time in times if isinstance(time, float)]
        if series.table.layout != PLAIN or not numbers:
            return bool(numbers)
        named = bool(set(folded(series.table.time_columns[0]).split()) & set(YEAR_HEADINGS))
        return all(int(n) in _YEARS for n in numbers) and (named or self.clock.unit == "year")

    def _other_unit(self, heading: str) -> list[str]:
        """A warning if the heading of a column of numbers names another unit of time than the study's."""
        named = [unit for unit in DAYS if {unit, f"{unit}s"} & set(folded(heading).split())]
        if not named or self.clock.unit in (None, *named):
            return []
        return [
            f'The numbers in the column "{heading}" are taken as {self.clock.unit}s, the time_unit, and not as '
            f'{named[0]}s. If that is wrong, give dates, or write the model with time_unit = "{named[0]}".'
        ]

    def times(self, series: Series, points: Sequence[Point]) -> tuple[list[Time], list[str]]:
        """Times as the study takes them, and any warning. A year is its first day in a study that starts on a date."""
        table, times = series.table, [point.time for point in points]
        numbers = [time for time in times if isinstance(time, float)]
        if not numbers:
            return times, []
        years = self._by_year(series, times)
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
        return times, [] if years else self._other_unit(table.time_columns[0])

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
