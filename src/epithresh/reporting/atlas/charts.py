"""Positions for the page's small SVG charts. In percent, so that a chart fills any width while text keeps its size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.ticker import MaxNLocator

from epithresh.model.clock import Clock
from epithresh.planning.atlas.record import Country, Series
from epithresh.reporting.outlook import amount

_MOST_DOTS = 300
_MOST_DECADES = 3

Ticks = list[tuple[float, str]]


@dataclass(frozen=True)
class R0Axis:
    """Logarithmic, between two powers of ten that have 1 between them. Values beyond an end are drawn at it."""

    low: int
    high: int

    @classmethod
    def of(cls, countries: Sequence[Country]) -> "R0Axis":
        ends = [end.value for country in countries if country.r0 for end in (country.r0.lower, country.r0.upper)]
        low, high = math.log10(max(min(ends, default=1), 1e-9)), math.log10(max(max(ends, default=1), 1e-9))
        return cls(max(min(math.floor(low), -1), -_MOST_DECADES), min(max(math.ceil(high), 1), _MOST_DECADES))

    def __call__(self, value: float) -> float:
        share = (math.log10(max(value, 1e-300)) - self.low) / (self.high - self.low)
        return round(100 * min(max(share, 0.0), 1.0), 1)

    @property
    def ticks(self) -> Ticks:
        return [(self(10.0**power), f"{10.0**power:g}") for power in range(self.low, self.high + 1)]


@dataclass(frozen=True)
class Chart:
    line: str
    dots: list[tuple[float, float, bool]]
    """Each with whether it was fitted."""
    times: Ticks
    levels: Ticks


def chart_of(series: Series, clock: Clock) -> Chart:
    points = series.points[:: math.ceil(len(series.points) / _MOST_DOTS)]
    times, values = [*series.time, *(p.time for p in points)], [0.0, *series.curve, *(p.data for p in points)]
    first, last = min(times), max(times)
    levels = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(min(values), max(values) or 1.0)

    def x(time: float) -> float:
        return round(100 * (time - first) / (last - first), 1) if last > first else 50.0

    def y(value: float) -> float:
        return round(float(100 * (levels[-1] - value) / (levels[-1] - levels[0])), 1)

    return Chart(
        " ".join(f"{x(time):g},{y(value):g}" for time, value in zip(series.time, series.curve, strict=True)),
        [(x(point.time), y(point.data), point.weight > 0) for point in points],
        [(x(time), clock.text(time)) for time in sorted({first, last})],
        [(y(level), amount(float(level)).replace(" million", "M").replace(" billion", "B")) for level in levels],
    )
