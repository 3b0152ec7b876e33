"""Reading [fit]: what to estimate, and the data converted to model units."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from epithresh.errors import InputError, Place
from epithresh.model.schema import DataTable, EstimateTable, FitTable, Noise
from epithresh.model.scope import constant, moment
from epithresh.model.series import read_series
from epithresh.model.study import Estimate, FitPlan, Observation, Study

_WIDTH_OF_95_PERCENT = 2 * 1.959963984540054


def read_fit(study: Study, table: FitTable) -> FitPlan:
    document = study.document
    estimates = tuple(_estimate(study, name, entry) for name, entry in table.estimate.items())
    observations = tuple(
        observation
        for index, entry in enumerate(table.data)
        for observation in _Series(study, index, entry, entry.noise or table.noise).observations()
    )
    if len({observation.noise == "relative" for observation in observations}) > 1:
        raise InputError(
            'the "relative" objective is not a likelihood, so it cannot be mixed with other noise models',
            'Use "relative" for all of the data or for none.',
            document.place("fit", "data"),
        )
    if observations and not any(observation.weight for observation in observations):
        raise InputError("every data point has weight 0", "Give some a weight above 0.", document.place("fit", "data"))
    threshold, multiple = (
        None if text is None else constant(text, document.place("fit", key), f"the {key}")
        for key, text in (("threshold", table.threshold), ("threshold_multiple", table.threshold_multiple))
    )
    if multiple is not None and (threshold is not None or multiple <= 1):
        raise InputError(
            "threshold_multiple must be above 1, and cannot be combined with threshold",
            "Give either threshold, a value of the objective, or threshold_multiple, such as 10.",
            document.place("fit", "threshold_multiple"),
        )
    return FitPlan(estimates, observations, threshold, multiple)


def _estimate(study: Study, key: str, entry: EstimateTable) -> Estimate:
    where = ("fit", "estimate", key)
    if key in study.compartments:
        raise InputError(
            f"{key} is a compartment, and only parameters can be estimated",
            f'Add a parameter {key}_start, write {key} = "{key}_start" under [compartments], and estimate that.',
            study.document.key_place(*where),
        )
    name = study.parameter(key, study.document.key_place(*where))
    lower = constant(entry.min, study.document.place(*where, "min"), f"the lower bound of {name}")
    upper = constant(entry.max, study.document.place(*where, "max"), f"the upper bound of {name}")
    place = study.document.place(*where, "min")
    if lower >= upper:
        raise InputError(
            f"the bounds of {name} are reversed or equal: min = {lower:g}, max = {upper:g}",
            "Make min smaller than max. To fix a parameter, remove it from [fit.estimate].",
            place,
        )
    if entry.prior == "log-uniform" and lower <= 0:
        raise InputError(f"the log-uniform prior of {name} needs min above 0", "Raise min, or drop the prior.", place)
    return Estimate(name, lower, upper, entry.prior, entry.profile)


class _Series:
    """One [[fit.data]] entry."""

    def __init__(self, study: Study, index: int, entry: DataTable, noise: Noise | None) -> None:
        self._study, self._key, self._entry = study, ("fit", "data", index), entry
        self._noise: Noise = noise or ("normal" if entry.sd or entry.lower else "relative")

    def _place(self, *key: str | int) -> Place:
        return self._study.document.place(*self._key, *key)

    def _points(self) -> list[tuple[float, float, Place]]:
        entry, clock = self._entry, self._study.clock
        if entry.file and entry.time_column and entry.value_column and not (entry.time or entry.value):
            path = Path(self._place("file").source).parent / entry.file
            points = list(read_series(path, (entry.time_column, entry.value_column), clock, self._place("file")))
            if not points:
                raise InputError(f"{path} holds no values", "Check the file and its columns.", self._place("file"))
            return points
        if entry.file or not entry.time or not entry.value or len(entry.time) != len(entry.value):
            raise InputError(
                "this data entry is incomplete, or its lists differ in length",
                "Give either time and value (numbers, or lists of one length), or file, time_column and value_column.",
                self._place(),
            )
        return [
            (
                moment(time, clock, self._place("time", i), "this time"),
                constant(value, self._place("value", i), "this value"),
                self._place("value", i),
            )
            for i, (time, value) in enumerate(zip(entry.time, entry.value, strict=True))
        ]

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

    def _divisor(self) -> float:
        unit = self._entry.unit.strip().casefold()
        per = re.fullmatch(r"per ([1-9]\d{0,2}(?:[ ,_]?\d{3}){0,3})", unit)
        if per:
            return float(re.sub(r"\D", "", per[1]))
        if unit not in ("", "percent", "%"):
            raise InputError(
                f'unknown unit "{self._entry.unit}"',
                'Use "percent", "per 1000" or "per 100000", or leave it out for values in model units.',
                self._place("unit"),
            )
        return 100.0 if unit else 1.0

    def _deviations(self, points: list[tuple[float, float, Place]], divisor: float) -> list[float] | None:
        """Standard deviations in model units, or of the logarithm for log-normal noise."""
        sd, lower, upper = (self._column(key, len(points)) for key in ("sd", "lower", "upper"))
        logarithmic = self._noise == "log-normal"
        if lower or upper:
            triples = list(zip(lower or [], points, upper or [], strict=False))
            if not triples or not all(low <= point[1] <= high and low < high for low, point, high in triples):
                raise InputError(
                    "lower and upper are reversed, or do not both stand around the value",
                    "Give both ends of the value's 95% interval, with lower < upper.",
                    self._place("lower" if lower else "upper"),
                )
            if logarithmic and min(low for low, _, _ in triples) <= 0:
                raise InputError("log-normal noise needs lower above 0", "Give sd instead.", self._place("lower"))
            widths = [math.log(high / low) if logarithmic else high - low for low, _, high in triples]
            sd = sd or [width / _WIDTH_OF_95_PERCENT for width in widths]
        if self._noise in ("relative", "poisson"):
            return None
        if sd is None or min(sd) <= 0:
            raise InputError(
                f"{self._noise} noise needs a standard deviation above 0",
                'Add sd, or lower and upper (a 95% interval), or use noise = "relative".',
                self._place("sd"),
            )
        return [value if logarithmic else value / divisor for value in sd]

    def observations(self) -> Iterator[Observation]:
        entry, noise, start = self._entry, self._noise, self._study.model.start
        observable = self._study.output(entry.observable, self._place("observable"))
        points, divisor = self._points(), self._divisor()
        deviations = self._deviations(points, divisor)
        weights = self._column("weight", len(points)) or [1.0] * len(points)
        if min(weights) < 0:
            raise InputError("a weight is negative", "Give 0 or more.", self._place("weight"))
        for i, (time, reported, place) in enumerate(points):
            value = reported / divisor
            if time < start:
                raise InputError(
                    f"this data point, at time {time:g}, comes before the start of the study ({start:g})",
                    "Set start to the time of the initial values, or remove the point.",
                    place if entry.file else self._place("time", i),
                )
            if value < 0 and noise != "normal":
                raise InputError(f"a negative value does not suit {noise} noise", "Correct it, or remove it.", place)
            if value == 0 and noise in ("relative", "log-normal"):
                raise InputError(f"a value of 0 has no {noise} error", 'Use "normal" or "poisson" noise.', place)
            if noise == "poisson" and value != round(value):
                raise InputError(f"Poisson noise needs whole counts, not {value:g}", 'Use "normal" noise.', place)
            sd = None if deviations is None else deviations[i]
            yield Observation(observable, time, value, noise, sd, weights[i], reported, entry.unit, entry.source)
