"""Reading one [[fit.data]] entry: its points in model units, what they measure, and their noise."""

import datetime
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from epithresh.errors import InputError, Place
from epithresh.model.names import NAME
from epithresh.model.periods import Periods
from epithresh.model.schema import DataTable, Noise
from epithresh.model.scope import as_date, constant, expression_in, moment
from epithresh.model.study import Observation, Study

COUNTS = ("poisson", "negative-binomial")
_WIDTH_OF_95_PERCENT = 2 * 1.959963984540054


@dataclass(frozen=True)
class _Point:
    time: float
    date: datetime.date | None
    reported: float
    time_place: Place
    place: Place


class DataEntry:
    def __init__(self, study: Study, index: int, entry: DataTable, noise: Noise | None) -> None:
        self._study, self._key, self._entry = study, ("fit", "data", index), entry
        implied: Noise = (
            "negative-binomial" if entry.dispersion else "normal" if entry.sd or entry.lower else "relative"
        )
        self._noise = noise or implied

    def _place(self, *key: str | int) -> Place:
        return self._study.document.place(*self._key, *key)

    def _points(self) -> list[_Point]:
        entry, clock = self._entry, self._study.clock
        if not entry.time or not entry.value or len(entry.time) != len(entry.value):
            raise InputError(
                "this data entry is incomplete, or its lists differ in length",
                "Give either time and value (numbers, or lists of one length), or file, time_column and value_column.",
                self._place(),
            )
        points = []
        for i, (time, value) in enumerate(zip(entry.time, entry.value, strict=True)):
            at, place = self._place("time", i), self._place("value", i)
            date = as_date(time, at) if isinstance(time, str) else time
            points.append(
                _Point(moment(time, clock, at, "this time"), date, constant(value, place, "this value"), at, place)
            )
        return points

    def _column(self, key: str, count: int) -> list[float] | None:
        texts = getattr(self._entry, key)
        if texts is None:
            return None
        if len(texts) not in (1, count):
            raise InputError(
                f"{key} has {len(texts)} values for {count} data points", "Give one, or one each.", self._place(key)
            )
        values = [constant(text, self._place(key, i), f"this {key}") for i, text in enumerate(texts)]
        return values if len(values) == count else values * count

    def _noise_parameter(self) -> str | None:
        """The parameter that is named in place of a number for sd or dispersion."""
        entry, noise = self._entry, self._noise
        if (noise == "negative-binomial") != (entry.dispersion is not None):
            raise InputError(
                "negative-binomial noise and dispersion go together",
                'Give noise = "negative-binomial" with dispersion = 10, or with the name of a parameter to estimate.',
                self._place("dispersion" if entry.dispersion else "noise"),
            )
        key, texts = ("dispersion", [entry.dispersion]) if entry.dispersion else ("sd", entry.sd or [])
        if noise in ("relative", "poisson") or len(texts) != 1 or not re.fullmatch(NAME, texts[0].strip()):
            return None
        name = self._study.parameter(texts[0].strip(), self._place(key))
        if self._study.parameters[name] <= 0:
            place = self._study.document.place("parameters", name)
            raise InputError(f"{name} sets the size of the noise, so it must be above 0", "Raise it.", place)
        return name

    def _dispersion(self, text: str) -> float:
        value = constant(text, self._place("dispersion"), "the dispersion")
        if value <= 0:
            remedy = "Give k above 0, where the variance is mean + mean^2/k."
            raise InputError(f"the dispersion cannot be {value:g}", remedy, self._place("dispersion"))
        return value

    def _intervals(self, points: list[_Point]) -> list[tuple[float, float]] | None:
        lower, upper = (self._column(key, len(points)) for key in ("lower", "upper"))
        if not (lower or upper):
            return None
        triples = list(zip(lower or [], points, upper or [], strict=False))
        if not triples or not all(low <= point.reported <= high and low < high for low, point, high in triples):
            raise InputError(
                "lower and upper are reversed, or do not both stand around the value",
                "Give both ends of the value's 95% interval, with lower < upper.",
                self._place("lower" if lower else "upper"),
            )
        return [(low, high) for low, _, high in triples]

    def _deviations(
        self, count: int, intervals: list[tuple[float, float]] | None, divisor: float
    ) -> list[float] | None:
        """Standard deviations in model units, or of the logarithm for log-normal noise."""
        sd, logarithmic = self._column("sd", count), self._noise == "log-normal"
        if self._noise in ("relative", *COUNTS):
            return None
        if intervals and not sd:
            if logarithmic and min(low for low, _ in intervals) <= 0:
                raise InputError("log-normal noise needs lower above 0", "Give sd instead.", self._place("lower"))
            sd = [
                (math.log(high / low) if logarithmic else high - low) / _WIDTH_OF_95_PERCENT for low, high in intervals
            ]
        if sd is None or min(sd) <= 0:
            raise InputError(
                f"{self._noise} noise needs a standard deviation above 0",
                "Add sd (a number, or the name of a parameter to estimate), or lower and upper (a 95% interval).",
                self._place("sd"),
            )
        return [value if logarithmic else value / divisor for value in sd]

    def _expression(self, observable: str) -> sp.Expr:
        model, text = self._study.model, self._entry.reporting or "1"
        return model.quantity(observable) * expression_in(
            model, text, self._place("reporting"), "the reporting fraction"
        )

    def _periods(self, points: list[_Point]) -> tuple[list[tuple[float, float] | None], str]:
        entry = self._entry
        if entry.period is None:
            return [None] * len(points), ""
        kind = Periods(entry.period, entry.time_marks == "end", self._study.clock, self._place("period"))
        periods = [kind.around(point.time, point.date, point.time_place) for point in points]
        kind.require_apart(periods)
        return [*periods], kind.name

    def _check(self, point: _Point, value: float, begins: float) -> None:
        noise, model = self._noise, self._study.model
        if begins < model.start:
            raise InputError(
                f"this data point, {'from' if self._entry.period else 'at'} time {model.clock.text(begins)}, comes "
                f"before the start of the study ({model.clock.text(model.start)})",
                "Set start to the time of the initial values, or remove the point.",
                point.time_place,
            )
        if value < 0 and noise != "normal":
            remedy = f"Correct it, or remove it. If it stands for a missing value in a file, add missing = {value:g}."
            raise InputError(f"a negative value does not suit {noise} noise", remedy, point.place)
        if value == 0 and noise in ("relative", "log-normal"):
            remedy = 'Use "normal" noise, or "poisson" or "negative-binomial" for counts.'
            raise InputError(f"a value of 0 has no {noise} error", remedy, point.place)
        if noise in COUNTS and value != round(value):
            problem = f"{noise.replace('poisson', 'Poisson')} noise needs whole counts, not {value:g}"
            raise InputError(problem, 'Use "normal" or "log-normal" noise.', point.place)

    def observations(self) -> Iterator[Observation]:
        entry = self._entry
        observable = self._study.output(entry.observable, self._place("observable"))
        points, divisor, parameter = (
            self._points(),
            unit_divisor(entry.unit, self._place("unit")),
            self._noise_parameter(),
        )
        intervals = self._intervals(points)
        deviations = None if parameter else self._deviations(len(points), intervals, divisor)
        dispersion = self._dispersion(entry.dispersion) if entry.dispersion and not parameter else None
        weights = self._column("weight", len(points)) or [1.0] * len(points)
        if min(weights) < 0:
            raise InputError("a weight is negative", "Give 0 or more.", self._place("weight"))
        expression, (periods, period_name) = self._expression(observable), self._periods(points)
        for i, (point, period) in enumerate(zip(points, periods, strict=True)):
            self._check(point, point.reported / divisor, period[0] if period else point.time)
            yield Observation(
                observable=observable,
                time=point.time,
                value=point.reported / divisor,
                noise=self._noise,
                sd=None if deviations is None else deviations[i],
                weight=weights[i],
                reported=point.reported,
                unit=entry.unit,
                source=entry.source,
                expression=expression,
                interval=(intervals[i][0] / divisor, intervals[i][1] / divisor) if intervals else None,
                period=period,
                period_name=period_name,
                dispersion=dispersion,
                noise_parameter=parameter,
            )


def unit_divisor(unit: str, place: Place) -> float:
    """What a value in this unit is divided by to give model units."""
    folded = unit.strip().casefold()
    if per := re.fullmatch(r"per ([1-9]\d{0,2}(?:[ ,_]?\d{3}){0,3})", folded):
        return float(re.sub(r"\D", "", per[1]))
    if folded not in ("", "percent", "%"):
        remedy = 'Use "percent", "per 1000" or "per 100000", or leave it out for values in model units.'
        raise InputError(f'unknown unit "{unit}"', remedy, place)
    return 100.0 if folded else 1.0
