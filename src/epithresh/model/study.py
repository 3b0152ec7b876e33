"""A study: a model with parameter values, and what the file says to do with it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epithresh.errors import InputError, Place
from epithresh.model.clock import Clock
from epithresh.model.document import Document
from epithresh.model.evaluation import evaluate
from epithresh.model.expressions import exact, symbol
from epithresh.model.model import Model
from epithresh.model.names import Names
from epithresh.model.schema import Noise, Part


@dataclass(frozen=True)
class Estimate:
    name: str
    lower: float
    upper: float
    prior: str
    profiled: bool


@dataclass(frozen=True)
class Observation:
    """One data point. ``value`` and ``sd`` are in model units; ``reported`` is in ``unit``."""

    observable: str
    time: float
    value: float
    noise: Noise
    sd: float | None
    weight: float
    reported: float
    unit: str
    source: str
    expression: sp.Expr
    """What is measured: the observable, times any reporting fraction."""
    period: tuple[float, float] | None = None
    """If given, the value is the total of the expression between these times."""
    period_name: str = ""
    interval: tuple[float, float] | None = None
    """The source's own 95% interval, in model units."""
    dispersion: float | None = None
    noise_parameter: str | None = None
    """The parameter that stands for ``sd`` or ``dispersion``, if one does."""

    @property
    def end(self) -> float:
        """The last time that the value depends on."""
        return self.period[1] if self.period else self.time


@dataclass(frozen=True)
class FitPlan:
    estimates: tuple[Estimate, ...]
    observations: tuple[Observation, ...]
    threshold: float | None
    threshold_multiple: float | None
    hold_out: float | None = None

    @property
    def noise_parameters(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(point.noise_parameter for point in self.observations if point.noise_parameter))

    @property
    def series(self) -> list[list[int]]:
        """The positions of the data points that measure the same thing, in the order of time."""
        found: dict[object, list[int]] = {}
        for index, point in sorted(enumerate(self.observations), key=lambda pair: pair[1].time):
            found.setdefault((point.observable, point.expression, point.period_name), []).append(index)
        return sorted(found.values(), key=min)


@dataclass(frozen=True)
class PublishedFigure:
    label: str
    quantity: tuple[str, ...] | None
    """The kind of quantity and the names that select it, or None when nothing computed corresponds."""
    scenario: str | None
    value: float
    printed: str
    tolerance: float
    note: str


@dataclass(frozen=True)
class ReportPlan:
    scenario: str | None = None
    vary: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    until: float | None = None
    spread: float = 0.2
    samples: int | None = None
    sensitivity: tuple[tuple[str, str | None], ...] = ()
    omit: tuple[Part, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What ``load`` returns and every analysis takes.

    ``name``, ``compartments``, ``infected``, ``parameters``, ``with_values`` and ``scenario`` are public.
    """

    name: str
    model: Model
    parameters: Mapping[str, float]
    clock: Clock
    document: Document
    description: str = ""
    source: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    sources: Mapping[str, str] = field(default_factory=dict)
    limits: tuple[str, ...] = ()
    fit: FitPlan | None = None
    scenarios: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    report: ReportPlan = field(default_factory=ReportPlan)
    published: tuple[PublishedFigure, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.model.compartments

    @property
    def infected(self) -> tuple[str, ...]:
        return self.model.infected

    @property
    def vector(self) -> NDArray[np.float64]:
        """The parameter values in the model's order."""
        return np.array([self.parameters[name] for name in self.model.parameters], dtype=float)

    def parameter(self, name: str, place: Place | None = None) -> str:
        """The declared name of a parameter, or an error that says why ``name`` is not one."""
        if name in self.model.definitions:
            raise InputError(
                f'"{name}" is computed from other quantities, so it cannot be varied on its own',
                "Vary one of the parameters in its expression, or give it a number under [parameters].",
                place,
            )
        return Names(self.parameters).require(name, "parameter", place)

    def ranges(self, vary: Mapping[str, Sequence[float]]) -> dict[str, tuple[float, float]]:
        """Ranges of parameters, checked and under their declared names."""
        for name, ends in vary.items():
            if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
                raise InputError(f"the range of {name} is reversed or empty", "Give two numbers, the smaller first.")
        return {self.parameter(name): (float(low), float(high)) for name, (low, high) in vary.items()}

    def base(self, name: str) -> str:
        """The declared name that one group's name was expanded from, or else the name itself."""
        return self.document.grouping.base(name) if self.document.grouping else name

    def output(self, name: str, place: Place | None = None) -> str:
        """The declared name of a compartment, observable or definition."""
        known = Names([*self.compartments, *self.model.observables, *self.model.definitions])
        return known.require(name, "compartment or observable", place)

    def with_values(self, values: Mapping[str, float]) -> "Study":
        """The same study with other values for some parameters or initial values."""
        known = Names([*self.parameters, *self.compartments])
        changes = {known.require(name, "parameter or compartment"): float(value) for name, value in values.items()}
        for name, value in changes.items():
            if not math.isfinite(value):
                raise InputError(f"{name} cannot be {value}", "Give a finite number.")
        model = self.model
        if not changes.keys() <= self.parameters.keys():
            pairs = zip(model.compartments, model.initial, strict=True)
            model = replace(model, initial=tuple(exact(changes[n]) if n in changes else old for n, old in pairs))
        changed = replace(self, model=model, parameters={n: changes.get(n, v) for n, v in self.parameters.items()})
        for name, value in changed.initial_values().items():
            if not value >= 0:
                raise InputError(
                    f"the initial value of {name} would be {value:g}", "Keep initial values at 0 or above."
                )
        return changed

    def scenario(self, name: str | None) -> "Study":
        """The study with a named scenario's values; itself for None."""
        if name is None:
            return self
        return self.with_values(self.scenarios[Names(self.scenarios).require(name, "scenario")])

    def at(self, time: float) -> "Study":
        """The same study, with R0 and equilibria taken from the rates as they are at that time."""
        return self if time == self.model.as_of else replace(self, model=replace(self.model, as_of=time))

    def same_problem(self, other: "Study") -> bool:
        """Whether a fit of one holds for the other: the same equations, data and bounds, and values not estimated."""
        estimated = {estimate.name for estimate in self.fit.estimates} if self.fit else set()
        mine, theirs = (
            (
                study.fit,
                (study.model.parameters, study.model.rates, study.model.events, study.model.initial, study.model.start),
                {name: value for name, value in study.parameters.items() if name not in estimated},
            )
            for study in (self, other)
        )
        return mine == theirs

    def initial_values(self) -> dict[str, float]:
        values = {symbol(name): value for name, value in self.parameters.items()}
        return {n: evaluate(e, values) for n, e in zip(self.compartments, self.model.initial, strict=True)}

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {len(self.compartments)} compartments, {len(self.parameters)} parameters>"
