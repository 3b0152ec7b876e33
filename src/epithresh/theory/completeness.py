"""All endemic equilibria by exact elimination, as a proof that the numerical search missed none.

The equations, with the parameters as exact fractions, are joined by one that keeps the infected total and every
denominator away from 0. Their Gröbner basis gives each compartment as a polynomial in one unknown, whose real roots
are then enclosed in interval arithmetic.
"""

from typing import Any

import flint
import numpy as np
import sympy as sp

from epithresh.engine.arrays import Floats
from epithresh.model.study import Study
from epithresh.theory.budget import GaveUp
from epithresh.theory.rational import Quotient
from epithresh.theory.signs import at_values, exact_values
from epithresh.theory.steady import Steady

_MOST_UNKNOWNS = 9


def exact_endemic_states(study: Study, system: Steady) -> list[Floats]:
    """Every non-negative equilibrium with some infection. Gives up unless the rates are rational."""
    model, values = study.model, exact_values(study)
    unknowns = [model.state_symbols[i] for i in system.variables]
    if len(unknowns) > _MOST_UNKNOWNS:
        raise GaveUp
    equations = [model.frozen_rates[i] for i in system.free] + system.symbolic_totals(model.initial)
    polynomials, nonzero = [], {sp.Add(*(model.state_symbols[i] for i in model.infected_indices))}
    for equation in equations:
        quotient = Quotient(at_values(equation, values))
        if not set(quotient.variables) <= set(unknowns):
            raise GaveUp
        polynomials.append(quotient.to_expression(quotient.numerator))
        nonzero |= {factor for factor, power in quotient.factors()[1] if power < 0}
    inverses, mix = [sp.Dummy() for _ in nonzero], sp.Dummy()
    polynomials += [w * f - 1 for w, f in zip(inverses, sorted(nonzero, key=sp.default_sort_key), strict=True)]
    polynomials.append(mix - sum((k * k + 1) * unknown for k, unknown in enumerate(unknowns)))
    basis = sp.groebner(polynomials, *inverses, *unknowns, mix, order="grevlex", domain="QQ")
    if basis.exprs == [1]:
        return []
    if not basis.is_zero_dimensional:
        raise GaveUp
    *linear, last = basis.fglm("lex").exprs
    shapes = {g: g - e for e in linear for g in unknowns if (g - e).free_symbols <= {mix}}
    if len(shapes) != len(unknowns):
        raise GaveUp
    states = []
    for coordinates in _non_negative_roots(_univariate(last, mix), [_univariate(shapes[g], mix) for g in unknowns]):
        state = np.zeros(len(model.compartments))
        state[system.variables] = coordinates
        states.append(state)
    return states


def _univariate(expression: sp.Expr, unknown: sp.Symbol) -> Any:
    terms = sp.Poly(expression, unknown).all_coeffs()[::-1]
    return flint.fmpq_poly([flint.fmpq(int(term.p), int(term.q)) for term in terms])


def _non_negative_roots(polynomial: Any, shapes: list[Any]) -> list[list[float]]:
    found = []
    with flint.ctx.workprec(2000):
        for factor, _ in polynomial.factor()[1]:
            remainders = [shape % factor for shape in shapes]
            for root, _ in factor.complex_roots():
                if root.imag.is_zero():
                    balls = [flint.arb_poly([flint.arb(c) for c in r.coeffs()])(root.real) for r in remainders]
                    if any(ball < 0 for ball in balls):
                        continue
                    if not all(ball.is_zero() or ball.rel_accuracy_bits() > 60 for ball in balls):
                        raise GaveUp
                    found.append([float(ball) for ball in balls])
    return found
