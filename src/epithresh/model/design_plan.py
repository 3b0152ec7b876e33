"""Reading [design]: the measurements that could be made next."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy as sp

from epithresh.errors import InputError, Place
from epithresh.model.periods import Periods
from epithresh.model.schema import Expression, Moments, Noise, Table, checked
from epithresh.model.scope import as_date, constant, moment
from epithresh.model.study import Observation, Study

DEFAULT_RELATIVE_SD = 0.1
MOST_CANDIDATES = 500
_MOST_DEFAULT_OUTPUTS = 16
_MOST_YEARS_AHEAD = 8
_MOST_SPANS_AHEAD = 1000


class CandidateTable(Table):
    observable: str | None = None
    parameter: str | None = None
    time: Moments | None = None
    period: Expression | None = None
    sd: Expression | None = None
    relative_sd: Expression | None = None


class DesignTable(Table):
    candidates: list[CandidateTable] = []  # noqa: RUF012


@dataclass(frozen=True)
class Candidate:
    """A measurement that could be made. A parameter is read at the start, though its time means nothing."""

    name: str
    is_parameter: bool
    expression: sp.Expr
    time: float
    period: tuple[float, float] | None = None
    period_name: str = ""
    noise: Noise = "log-normal"
    scale: float | str = DEFAULT_RELATIVE_SD
    """The standard deviation or dispersion, or the parameter that stands for it."""


def read_candidates(study: Study) -> tuple[Candidate, ...]:
    """The candidates that the study lists, each once."""
    document = study.document
    table = checked(DesignTable, document.tables.get("design", {}), document, "design")
    if sum(len(entry.time or [None]) for entry in table.candidates) > MOST_CANDIDATES:
        problem = f"there are more than {MOST_CANDIDATES} candidate measurements"
        raise InputError(problem, "List fewer of them, or fewer times.", document.place("design", "candidates"))
    entries = (_Entry(study, index, entry) for index, entry in enumerate(table.candidates))
    return tuple(dict.fromkeys(candidate for entry in entries for candidate in entry.candidates()))


def default_candidates(study: Study) -> tuple[Candidate, ...]:
    """Each estimated parameter; and what was measured, the observables and the compartments at two later times."""
    assert study.fit
    data, model = study.fit.observations, study.model
    last = _end_of_data(study)
    span = min(last - model.start or 1.0, _MOST_YEARS_AHEAD if study.clock.unit == "year" else math.inf)
    times = [math.ceil(last + step) if span >= 4 else last + step for step in (span / 4, span)]
    names = dict.fromkeys(
        [*(point.observable for point in data), *model.observables, *model.infected, *model.compartments]
    )
    parameters = [e.name for e in study.fit.estimates if e.name not in study.fit.noise_parameters]
    return (
        *(_like_the_data(study, name, float(time)) for name in list(names)[:_MOST_DEFAULT_OUTPUTS] for time in times),
        *(Candidate(name, True, model.quantity(name), model.start) for name in parameters),
    )


def _end_of_data(study: Study) -> float:
    data = study.fit.observations if study.fit else ()
    return max((point.end for point in data), default=study.model.start)


def _latest(study: Study, name: str) -> Observation | None:
    points = [point for point in (study.fit.observations if study.fit else ()) if point.observable == name]
    return max(points, key=lambda point: (point.weight > 0, point.time), default=None)


def _like_the_data(study: Study, name: str, time: float) -> Candidate:
    """A measurement made as the latest one of that name was, if there is one."""
    point = _latest(study, name)
    if point is None:
        return Candidate(name, False, study.model.quantity(name), time)
    period = (time, time + point.period[1] - point.period[0]) if point.period else None
    candidate = Candidate(name, False, point.expression, time, period, point.period_name)
    scale = point.noise_parameter or point.sd or point.dispersion or math.inf
    return candidate if point.noise == "relative" else replace(candidate, noise=point.noise, scale=scale)


class _Entry:
    def __init__(self, study: Study, index: int, entry: CandidateTable) -> None:
        self._study, self._key, self._entry = study, ("design", "candidates", index), entry

    def _place(self, *key: str | int) -> Place:
        return self._study.document.place(*self._key, *key)

    def candidates(self) -> Iterator[Candidate]:
        study, entry = self._study, self._entry
        if entry.parameter is not None and entry.observable is None:
            yield self._with_precision(self._parameter(entry.parameter))
        elif entry.observable is not None and entry.parameter is None:
            if entry.observable in study.parameters:
                remedy = f'Write parameter = "{entry.observable}", with no time.'
                raise InputError(f"{entry.observable} is a parameter", remedy, self._place("observable"))
            yield from map(
                self._with_precision, self._readings(study.output(entry.observable, self._place("observable")))
            )
        else:
            raise InputError(
                "a candidate must name either an observable or a parameter",
                'Give observable = "I" with a time, or parameter = "gamma". Each needs its own [[design.candidates]].',
                self._place(),
            )

    def _parameter(self, given: str) -> Candidate:
        model, entry = self._study.model, self._entry
        if entry.time is not None or entry.period is not None:
            place = self._place("time" if entry.time is not None else "period")
            raise InputError("a parameter is measured without a time or period", "Remove this line.", place)
        expression = model.quantity(given)
        if given in (*model.compartments, *model.definitions, *model.observables):
            if not expression.free_symbols <= set(model.parameter_symbols):
                remedy = f'Write observable = "{given}", with a time.'
                raise InputError(f"{given} changes over time", remedy, self._place("parameter"))
            return Candidate(given, True, expression, model.start)
        name = self._study.parameter(given, self._place("parameter"))
        return Candidate(name, True, model.quantity(name), model.start)

    def _readings(self, name: str) -> Iterator[Candidate]:
        study, entry = self._study, self._entry
        if not entry.time:
            remedy = "Add time, a number or date or a list of them."
            raise InputError(f"this measurement of {name} has no time", remedy, self._place("time"))
        for index, given in enumerate(entry.time):
            place = self._place("time", index)
            candidate = _like_the_data(study, name, moment(given, study.clock, place, "this time"))
            if candidate.time < study.model.start:
                problem = f"this time comes before the start of the study ({study.clock.text(study.model.start)})"
                raise InputError(problem, "Give a later one.", place)
            if entry.period is not None:
                kind = Periods(entry.period, False, study.clock, self._place("period"))
                period = kind.around(candidate.time, as_date(given, place) if isinstance(given, str) else given, place)
                candidate = replace(candidate, period=period, period_name=kind.name)
            self._require_in_reach(candidate, place)
            yield candidate

    def _require_in_reach(self, candidate: Candidate, place: Place) -> None:
        """A slip such as 20300 for 2030 would have thousands of draws solved that far, which looks like a hang."""
        start, last = self._study.model.start, _end_of_data(self._study)
        end = candidate.period[1] if candidate.period else candidate.time
        if end - start > _MOST_SPANS_AHEAD * max(last - start, 10):
            raise InputError(
                f"this measurement is over {_MOST_SPANS_AHEAD:,} times as far from the start as the data are",
                f"Check its time and period: the data end at {self._study.clock.text(last)}.",
                place,
            )

    def _with_precision(self, candidate: Candidate) -> Candidate:
        sd, relative = self._entry.sd, self._entry.relative_sd
        if sd is not None and relative is not None:
            raise InputError("sd and relative_sd are both given", "Keep one of them.", self._place("relative_sd"))
        if sd is not None:
            value = constant(sd, self._place("sd"), "the sd")
            if value <= 0:
                raise InputError(f"sd cannot be {value:g}", "Give a number above 0, in model units.", self._place("sd"))
            return replace(candidate, noise="normal", scale=value)
        if relative is not None:
            value = constant(relative, self._place("relative_sd"), "the relative_sd")
            if not 0 < value <= 1:
                remedy = "Give a fraction above 0 and at most 1: for 10%, write 0.1."
                raise InputError(f"relative_sd cannot be {value:g}", remedy, self._place("relative_sd"))
            return replace(candidate, noise="log-normal", scale=value)
        return candidate
