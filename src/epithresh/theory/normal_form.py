"""The centre-manifold eigenvectors and coefficients as formulas, and the condition for a backward bifurcation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import sympy as sp

from epithresh.model.expressions import symbol
from epithresh.theory.budget import GaveUp
from epithresh.theory.centre_manifold import threshold_at
from epithresh.theory.critical import with_column
from epithresh.theory.derivation import Derivation, require_match
from epithresh.theory.rational import factored, solve_linear
from epithresh.theory.signs import proportions, sign
from epithresh.theory.tidy import Formula, size

_LONGEST = 200


@dataclass(frozen=True)
class NormalForm:
    """Everything here is taken at the critical value of ``parameter``."""

    parameter: str
    critical: Formula
    right: Mapping[str, Formula]
    left: Mapping[str, Formula]
    a: Formula
    b: Formula
    always: Literal["forward", "backward"] | None
    """The direction, where it is proved the same for all positive values of the other parameters."""
    backward_if_positive: Formula | None
    """Otherwise, an expression that is positive exactly when the bifurcation is backward."""


def reduced_system(derivation: Derivation, near_disease_free: bool) -> tuple[sp.Matrix, list[sp.Symbol]]:
    """The rates of the free compartments, with each conserved total used to remove one of the others."""
    model, system = derivation.model, derivation.generation.disease_free.whole
    rates = [model.frozen_rates[i] for i in system.free]
    if near_disease_free:
        rates = list(map(derivation.near_disease_free, rates))
    return sp.Matrix(rates).xreplace(_pivots(derivation)), [model.state_symbols[i] for i in system.free]


def _pivots(derivation: Derivation) -> dict[sp.Symbol, sp.Expr]:
    model, system = derivation.model, derivation.generation.disease_free.whole
    pivots = [model.state_symbols[i] for i in system.pivots]
    return {x: x - total for x, total in zip(pivots, system.symbolic_totals(model.initial), strict=True)}


def normal_form(derivation: Derivation, name: str) -> NormalForm:
    model, parameter, tidier = derivation.model, symbol(name), derivation.tidier
    critical = derivation.critical(parameter)
    state = derivation.disease_free
    if not all(value.is_rational_function() for value in (critical, *state.values())):
        raise GaveUp
    rates, unknowns = reduced_system(derivation, near_disease_free=True)

    def at_threshold(expression: sp.Expr) -> sp.Expr:
        return factored(expression.xreplace(state).xreplace({parameter: critical}))

    slopes = rates.jacobian(unknowns)
    jacobian, last = slopes.applyfunc(at_threshold), sp.Matrix([0] * len(unknowns) + [1])
    pivots = _pivots(derivation)
    infected_total = sp.Add(*map(symbol, model.infected)).xreplace(pivots)
    right = solve_linear(jacobian.col_join(sp.Matrix([infected_total]).jacobian(unknowns)), last)
    left = solve_linear(jacobian.T.col_join(right.T), last)

    # The eigenvectors stay as placeholders while differentiating, since they are constants at the threshold.
    v, w = (sp.Matrix([sp.Dummy() if entry != 0 else 0 for entry in vector]) for vector in (right, left))
    entries = {d: entry for d, entry in zip([*v, *w], [*right, *left], strict=True) if d != 0}
    growth = (w.T * slopes * v)[0]
    a = at_threshold((sp.Matrix([growth]).jacobian(unknowns) * v)[0].xreplace(entries) / 2)
    b = at_threshold(growth.xreplace(state).diff(parameter).xreplace(entries))

    value = derivation.critical_at_guide(name)
    numeric = threshold_at(derivation.guide, name, value)
    point = derivation.point_at(with_column(derivation.p, model.parameters.index(name), np.array([value]))[0])
    if numeric.a is None or numeric.b is None:
        raise GaveUp
    require_match(a, point, numeric.a)
    require_match(b, point, numeric.b)

    vector = dict(zip(unknowns, right, strict=True))
    vector |= {x: sum(total.diff(y) * vector[y] for y in unknowns) for x, total in pivots.items()}
    general = min(derivation.study.parameters.values()) >= 0
    undecided, direction = _undecided_part(factored(a, tidier.point), proportions(derivation.study))
    result = NormalForm(
        name,
        tidier.formula(critical),
        {x.name: tidier.formula(vector[x]) for x in model.state_symbols if x in vector},
        {x.name: tidier.formula(entry) for x, entry in zip(unknowns, left, strict=True)},
        tidier.formula(a),
        tidier.formula(b),
        ("backward" if direction > 0 else "forward") if general and direction and undecided == 1 else None,
        tidier.formula(direction * undecided) if general and undecided != 1 else None,
    )
    if size(result.a.compact) > _LONGEST:
        raise GaveUp
    return result


def _undecided_part(product: sp.Expr, caps: Mapping[sp.Expr, sp.Expr]) -> tuple[sp.Expr, int]:
    """The product of the factors whose signs are not proved, and the sign of the rest."""
    undecided, direction = sp.S.One, 1
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        known = 1 if power.is_even else sign(factor, caps)
        if known is None:
            undecided *= base
        else:
            direction *= known
    return undecided, direction
