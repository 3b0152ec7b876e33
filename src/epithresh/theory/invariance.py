"""Positivity and boundedness of solutions, and the feasible region that follows from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Floats
from epithresh.engine.functions import rates
from epithresh.model.evaluation import evaluate
from epithresh.model.expressions import symbol
from epithresh.model.study import Study
from epithresh.theory.budget import Budget, GaveUp
from epithresh.theory.rational import factored
from epithresh.theory.signs import Caps, at_values, exact_values, proportions, sign
from epithresh.theory.structure import counters, populations
from epithresh.theory.tidy import Formula, collected

Evidence = Literal["proved", "proved for these values", "proved in the feasible region", "sampled", "fails"]


@dataclass(frozen=True)
class Boundary:
    """A compartment stays non-negative if its derivative is not negative when it is empty."""

    derivative: Formula | None
    evidence: Evidence
    counterexample: Mapping[str, float] | None = None


@dataclass(frozen=True)
class Population:
    """The total N of compartments joined by flows. It never exceeds the larger of its start and ``bound``."""

    members: tuple[str, ...]
    kind: Literal["conserved", "non-increasing", "bounded", "not established"]
    derivative: Formula | None = None
    comparison: Formula | None = None
    """An expression in N that the derivative never exceeds."""
    bound: Formula | None = None
    bound_value: float | None = None
    evidence: Evidence | None = None


@dataclass(frozen=True)
class Invariance:
    boundaries: Mapping[str, Boundary]
    populations: tuple[Population, ...]


TOTAL = sp.Symbol("N", nonnegative=True)


class _Prover:
    def __init__(self, study: Study) -> None:
        self.model, self.values, self._proportions = study.model, exact_values(study), proportions(study)
        self.point = {symbol(name): value for name, value in study.parameters.items()}
        self._general = all(value >= 0 for value in study.parameters.values())

    def non_negative(self, expression: sp.Expr, caps: Caps | None = None) -> Evidence | None:
        if self._general and sign(expression, self._proportions) in (0, 1):
            return "proved"
        numeric = at_values(expression, self.values)
        if sign(numeric) in (0, 1):
            return "proved for these values"
        return "proved in the feasible region" if caps and sign(numeric, caps) in (0, 1) else None

    def population(self, members: list[int], bounds: Caps) -> Population:
        """Compare the total's derivative with a + r N - c N², other populations being at their bounds."""
        model = self.model
        names, states = tuple(model.compartments[i] for i in members), [model.state_symbols[i] for i in members]
        change = sp.expand(factored(sp.Add(*(model.frozen_rates[i] for i in members))), power_base=False)
        start = sp.Add(*(model.initial[i] for i in members))
        derivative = Formula(collected(change) if len(change.args) < 30 else change)
        if shrinks := self.non_negative(-change):
            kind: Literal["conserved", "non-increasing"] = (
                "conserved" if at_values(change, self.values) == 0 else "non-increasing"
            )
            return Population(names, kind, derivative, None, Formula(start), evaluate(start, self.point), shrinks)
        outside = change.free_symbols & set(model.state_symbols) - set(states)
        unknown = Population(names, "not established", derivative)
        if not all(x in bounds and self.non_negative(change.diff(x)) for x in outside) or not change.is_polynomial(
            *states
        ):
            return unknown
        change, empty = change.xreplace(bounds), dict.fromkeys(states, sp.S.Zero)

        def largest(order: int) -> sp.Expr:
            terms = (change.diff(x, order).xreplace(empty) / order for x in states)
            return max(terms, key=lambda term: evaluate(term, self.point))

        inflow, growth, crowding = change.xreplace(empty), largest(1), -largest(2)
        comparison = inflow + growth * TOTAL - crowding * TOTAL**2
        evidence = self.non_negative(comparison.xreplace({TOTAL: sp.Add(*states)}) - change)
        if crowding == 0 or inflow == 0:
            bound = factored(-inflow / growth if crowding == 0 else growth / crowding, self.point)
        else:
            bound = (growth + sp.sqrt(growth**2 + 4 * inflow * crowding)) / (2 * crowding)
        value = evaluate(bound, self.point)
        if (
            not evidence
            or not 0 <= value < math.inf
            or evaluate(-growth if crowding == 0 else crowding, self.point) <= 0
        ):
            return unknown
        return Population(names, "bounded", derivative, Formula(comparison), Formula(bound), value, evidence)

    def boundary(self, index: int, caps: Caps) -> Boundary:
        derivative = self.model.frozen_rates[index].xreplace({self.model.state_symbols[index]: sp.S.Zero})
        evidence = self.non_negative(derivative, caps)
        if evidence is None:
            raise GaveUp
        return Boundary(Formula(derivative), evidence)


def bounds_of(found: tuple[Population, ...]) -> dict[sp.Expr, sp.Expr]:
    """An upper bound for each compartment in the feasible region."""
    return {symbol(name): group.bound.expression for group in found if group.bound for name in group.members}


def invariance(study: Study, scale: Floats, budget: Budget) -> Invariance:
    model, prover = study.model, _Prover(study)
    groups = []
    for members in populations(model):
        # A counter stays in its population's total only where nothing enters, so that it cannot grow for ever.
        fed = any(
            flow.source is None and model.compartments.index(flow.target or "") in members for flow in model.flows
        )
        groups.append([i for i in members if not (fed and i in counters(model))])
    found: tuple[Population, ...] = ()
    # Reservoirs come last, as their bounds follow from those of their hosts.
    for members in sorted(filter(None, groups), key=lambda group: set(group) <= set(model.infected_indices)):
        unknown = Population(tuple(model.compartments[i] for i in members), "not established")
        found += (
            budget.attempt("a bound on a total", partial(prover.population, members, bounds_of(found))) or unknown,
        )
    caps = {state: at_values(bound, prover.values) for state, bound in bounds_of(found).items()}
    boundaries = {
        name: budget.attempt("a proof of positivity", partial(prover.boundary, i, caps))
        or _sampled(study, i, found, scale)
        for i, name in enumerate(model.compartments)
    }
    return Invariance(boundaries, found)


def _sampled(study: Study, index: int, found: tuple[Population, ...], scale: Floats) -> Boundary:
    """Look for a state of the feasible region from which the compartment would turn negative."""
    model, generator = study.model, np.random.default_rng(0)
    count = max(4, min(500, 20_000 // len(scale) ** 2))
    states = scale * 10 ** generator.uniform(-3, 0, (count, len(scale)))
    for group in found:
        members = [model.compartments.index(name) for name in group.members]
        limit = group.bound_value or scale[members[0]]
        states[:, members] *= (
            limit * generator.uniform(0, 1, (count, 1)) / states[:, members].sum(axis=1, keepdims=True)
        )
    states[:, index] = 0
    change = rates(model)(states, study.vector)
    bad = np.flatnonzero(change[:, index] < -1e-12 * np.abs(change).max(axis=1))
    if not len(bad):
        return Boundary(None, "sampled")
    return Boundary(None, "fails", dict(zip(model.compartments, states[bad[0]].tolist(), strict=True)))
