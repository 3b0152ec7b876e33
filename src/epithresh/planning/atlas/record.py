"""What is kept of one country. It is small, whatever the search cost, and its fields are keys of the atlas's JSON.

Saved countries are read back into these classes, so a field that is added later needs a default.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from epithresh.model.origin import Origin

Status = Literal["fitted", "poor fit", "missing data", "failed"]
Verdict = Literal["above", "below", "undetermined"]


@dataclass(frozen=True)
class Limit:
    """One end of the interval of R0, as "epithresh profile" reports it."""

    value: float
    status: Literal["crossed", "bound", "unfinished"]
    parameters: Mapping[str, float]
    at_bounds: Mapping[str, str]


@dataclass(frozen=True)
class Reproduction:
    value: float
    lower: Limit
    upper: Limit


@dataclass(frozen=True)
class Reading:
    time: float
    data: float
    model: float | None
    residual: float | None
    """The deviance residual, data less model, where the noise is a likelihood."""
    weight: float


@dataclass(frozen=True)
class Series:
    """One series of data beside the model's curve, which is kept only finely enough to draw."""

    observable: str
    period: str
    points: tuple[Reading, ...]
    time: tuple[float, ...]
    curve: tuple[float, ...]


@dataclass(frozen=True)
class Range:
    """At the best fit, and the least and most over a sample of the parameter sets that fit the data."""

    value: float | None
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class Prospect:
    """One scenario: outputs at the end, sums of flows, what it averts, and for how much of the sample targets hold."""

    levels: Mapping[str, Range]
    totals: Mapping[str, Range]
    averted: Mapping[str, Range]
    targets: Mapping[str, Literal["all", "some", "none"]]


@dataclass(frozen=True)
class Outlook:
    start: float
    until: float
    scenarios: Mapping[str, Prospect]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Country:
    iso3: str
    name: str
    status: Status
    reason: str = ""
    """Why the status is not "fitted"."""
    verdict: Verdict | None = None
    rests_on_bounds: tuple[str, ...] = ()
    """The parameters whose bounds set the end of the interval that decides the verdict."""
    r0: Reproduction | None = None
    estimates: Mapping[str, float] = field(default_factory=dict)
    objective: float | None = None
    series: tuple[Series, ...] = ()
    projection: Outlook | None = None
    notes: tuple[str, ...] = ()
    sources: tuple[Origin, ...] = ()


def data_points(country: Country) -> int:
    """How many were fitted. Repeated measurements of one thing count once."""
    return sum(len({point.time for point in series.points if point.weight}) for series in country.series)


@dataclass(frozen=True)
class Outcome:
    """What a worker hands back, and what is saved."""

    country: Country
    compatible: tuple[tuple[float, ...], ...] = ()
    """Values of the estimated parameters that fit the data, the best first. With them a scenario needs no new fit."""
