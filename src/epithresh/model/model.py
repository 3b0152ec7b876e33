"""The symbolic model that every analysis is derived from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar, TypeVarTuple

import sympy as sp

from epithresh.model.clock import Clock
from epithresh.model.expressions import TIME, exact, symbol
from epithresh.model.names import Names

_T = TypeVar("_T")
_Keys = TypeVarTuple("_Keys")


@dataclass(frozen=True)
class Flow:
    """A flow per unit time. ``rate`` has definitions written out; ``written`` keeps their names."""

    source: str | None
    target: str | None
    rate: sp.Expr
    written: sp.Expr
    infection: bool
    stated: bool = False
    """Whether the user, rather than the convention, settled ``infection``."""


@dataclass(frozen=True)
class Event:
    """Compartments jump to new values at a time given by the parameters."""

    time: sp.Expr
    changes: Mapping[str, sp.Expr]


@dataclass(frozen=True, eq=False)
class Model:
    """Structure without parameter values. Expressions hold only compartments, parameters and time."""

    compartments: tuple[str, ...]
    parameters: tuple[str, ...]
    infected: tuple[str, ...]
    clock: Clock
    start: float
    as_of: float
    """The time whose rates R0 and the equilibria are computed from."""
    initial: tuple[sp.Expr, ...]
    rates: tuple[sp.Expr, ...]
    """The derivative of each compartment."""
    new_infections: Mapping[str, sp.Expr]
    """The rate at which new infections enter each infected compartment."""
    written_infections: Mapping[str, sp.Expr]
    """The same in terms of the user's definitions, for the compartments that have any."""
    flows: tuple[Flow, ...]
    flows_inferred: bool
    definitions: Mapping[str, sp.Expr]
    observables: Mapping[str, sp.Expr]
    written: Mapping[str, sp.Expr]
    """Derivatives, definitions and observables by name, in terms of the user's definitions."""
    events: tuple[Event, ...]
    stepped: Mapping[str, sp.Expr]
    """Each parameter that events change, as a function of time."""
    disease_free: Mapping[str, sp.Expr]
    derived: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def state_symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(symbol, self.compartments))

    @cached_property
    def parameter_symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(symbol, self.parameters))

    @cached_property
    def names(self) -> Names:
        """Every name that ``quantity`` knows."""
        return Names([*self.compartments, *self.parameters, *self.definitions, *self.observables])

    @property
    def in_calendar_years(self) -> bool:
        """Whether a time such as 2020 is that year."""
        return self.clock.unit == "year" and self.start > 1000

    @cached_property
    def infected_indices(self) -> list[int]:
        return [self.compartments.index(name) for name in self.infected]

    @cached_property
    def depends_on_time(self) -> bool:
        return bool(self.events) or any(rate.has(TIME) for rate in self.rates)

    @cached_property
    def frozen_rates(self) -> tuple[sp.Expr, ...]:
        return tuple(map(self.frozen, self.rates))

    def frozen(self, expression: sp.Expr) -> sp.Expr:
        """Threshold theory needs an autonomous system, so it freezes time at ``as_of``."""
        return expression.xreplace({TIME: exact(self.as_of)}) if self.depends_on_time else expression

    def quantity(self, name: str) -> sp.Expr:
        """The expression for a compartment, observable, definition or parameter."""
        return self.observables.get(name, self.definitions.get(name, self.stepped.get(name, symbol(name))))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"derived": {}}


def per_model(build: Callable[[Model, *_Keys], _T]) -> Callable[[Model, *_Keys], _T]:
    """Keep a function's result on the model, so that it is built once and freed with the model."""

    @wraps(build)
    def cached(model: Model, /, *keys: *_Keys) -> _T:
        if (build, keys) not in model.derived:
            model.derived[build, keys] = build(model, *keys)
        result: _T = model.derived[build, keys]
        return result

    return cached
