"""The stretch of time that a reported total covers."""

import datetime
from itertools import pairwise

from epithresh.errors import InputError, Place
from epithresh.model.clock import DAYS, Clock
from epithresh.model.scope import constant

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_LENGTHS = DAYS | {"quarter": 365.25 / 4}


class Periods:
    """Periods of one kind. The time beside a value marks the start or the end of its period."""

    def __init__(self, text: str, marks_end: bool, clock: Clock, place: Place) -> None:
        self._word, self._marks_end, self._clock, self._place = text.strip().casefold(), marks_end, clock, place
        if self._word in _LENGTHS and clock.unit:
            self._length, self.name = _LENGTHS[self._word] / DAYS[clock.unit], self._word
            return
        self._length = 0.0 if self._word.isalpha() else constant(text, place, "the period")
        if self._length <= 0:
            raise InputError(
                f'the period cannot be "{text}"',
                f"Give a length in model time or, in a study with a time_unit, one of: {', '.join(_LENGTHS)}.",
                place,
            )
        self.name = f"{self._length:g} {clock.unit or 'time unit'}{'s' * (self._length != 1)}"

    def around(self, time: float, date: datetime.date | None, place: Place) -> tuple[float, float]:
        if date is not None and self._word in _MONTHS:
            return self._in_calendar(date, place)
        if not self._marks_end:
            return time, time + self._length
        if date is not None and date.timetuple()[3:6] == (0, 0, 0):
            time = self._clock.time_of(date + datetime.timedelta(days=1))  # The last day belongs to the period.
        begin = time - self._length
        return (0.0 if abs(begin) < 1e-9 * self._length else begin), time

    def _in_calendar(self, date: datetime.date, place: Place) -> tuple[float, float]:
        months, index = _MONTHS[self._word], 12 * date.year + date.month - 1
        if months > 1 and date.day != 1 and not self._marks_end:
            raise InputError(
                f"a {self._word} cannot begin on {date.isoformat()}",
                'Give its first day, or add time_marks = "end" if the dates are last days.',
                place,
            )
        first = index + 1 - months if self._marks_end else index
        begin, end = (self._clock.time_of(datetime.date(i // 12, i % 12 + 1, 1)) for i in (first, first + months))
        return begin, end

    def require_apart(self, periods: list[tuple[float, float]]) -> None:
        """Periods that overlap show that the data were reported more often than the study says."""
        for earlier, later in pairwise(sorted(set(periods))):
            if earlier[1] - later[0] > 0.1 * self._length:
                raise InputError(
                    f"the periods from {self._clock.text(earlier[0])} and from {self._clock.text(later[0])} overlap",
                    "Set period to the time that each value covers.",
                    self._place,
                )
