"""Model time, and the calendar."""

import datetime
from dataclasses import dataclass

from epithresh.errors import InputError, Place

DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


@dataclass(frozen=True)
class Clock:
    """Model time. With a date as the start, time counts from 0 on that date."""

    unit: str | None
    date: datetime.date | None = None

    def time_of(self, date: datetime.date, place: Place | None = None) -> float:
        if self.date is None or self.unit is None:
            raise InputError(
                "a date can be used only when the study has a time_unit and starts on a date",
                'Give a number, or put start = 2020-01-31 and time_unit = "day" at the top of the study.',
                place,
            )
        return (_instant(date) - _instant(self.date)) / datetime.timedelta(days=DAYS[self.unit])

    def checked(self, time: float, place: Place | None = None) -> float:
        """A number given as a time. Counted from a date, 2020 would be that many years or months later."""
        if self.date and self.unit in ("year", "month") and max(self.date.year - 50, 1000) <= time <= 2300:
            raise InputError(
                f"{time:g} looks like a calendar year, but here it means {time:g} {self.unit}s after the start",
                f'Write a date, such as {int(time)}-01-01, or give start as a number, with time_unit = "year".',
                place,
            )
        return time

    def date_of(self, time: float) -> datetime.datetime | None:
        """The instant, to the second, at a model time, if the study starts on a date."""
        if self.date is None or self.unit is None or not abs(time * DAYS[self.unit]) < 500_000:
            return None
        return _instant(self.date) + datetime.timedelta(seconds=round(time * DAYS[self.unit] * 86400))

    def text(self, time: float) -> str:
        """A time as the user would write it."""
        instant = self.date_of(time)
        if instant is None:
            return f"{time:.8g}"
        return instant.isoformat(" ", "minutes") if instant.time() != datetime.time() else instant.date().isoformat()


def _instant(date: datetime.date) -> datetime.datetime:
    if isinstance(date, datetime.datetime):
        return date.replace(tzinfo=None)
    return datetime.datetime.combine(date, datetime.time())
