"""Solving equilibrium equations as one would by hand, guided by a numerical solution.

Each equation is factored, and only the factor that vanishes at the known solution is kept. An unknown that appears
linearly is then eliminated, until none is left or one satisfies a polynomial of higher degree.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from epithresh.model.evaluation import evaluate
from epithresh.theory.budget import GaveUp
from epithresh.theory.rational import Point, Quotient, coefficients, factored


@dataclass(frozen=True)
class Solution:
    values: Mapping[sp.Symbol, sp.Expr]
    """The eliminated unknowns, in terms of the parameters and of those in ``polynomials``."""
    polynomials: Mapping[sp.Symbol, list[sp.Expr]]
    """For each remaining unknown, the coefficients of the polynomial that it is a root of."""


def _smallness(polynomial: sp.Expr, point: Point) -> float:
    terms = [evaluate(term, point) for term in sp.Add.make_args(polynomial)]
    return abs(sum(terms)) / (sum(map(abs, terms)) or 1.0)


def _vanishing_factor(equation: sp.Expr, unknowns: Sequence[sp.Symbol], point: Point) -> sp.Expr | None:
    quotient = Quotient(equation)
    if quotient.numerator.is_zero():
        return None
    factors = [factor for factor, power in quotient.factors()[1] if power > 0 and factor.has(*unknowns)]
    best = min(factors, key=lambda factor: _smallness(factor, point), default=None)
    if best is None or not _smallness(best, point) < 1e-6:
        raise GaveUp
    return best


def eliminate(equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], point: Point) -> Solution:
    """Formulas for the solution at ``point``. Unknowns late in the list are kept to the last."""
    left, polynomials = list(unknowns), {}
    values: dict[sp.Symbol, sp.Expr] = {}
    pending = [_vanishing_factor(equation, left, point) for equation in equations]
    while left:
        options = []
        for equation in filter(None, pending):
            present = [unknown for unknown in left if equation.has(unknown)]
            for unknown in present:
                try:
                    terms = coefficients(equation, unknown)
                except GaveUp:
                    continue
                if (len(terms) == 2 and _smallness(terms[0], point) > 1e-6) or len(present) == 1:
                    rank = len(terms), len(present) > 1, terms[0].has(*left), left.index(unknown), len(equation.args)
                    options.append((rank, equation, unknown, terms))
        if not options:
            raise GaveUp
        _, equation, unknown, terms = min(options, key=lambda option: option[0])
        left.remove(unknown)
        pending.remove(equation)
        if len(terms) > 2:
            polynomials[unknown] = terms
            continue
        change = {unknown: factored(-terms[1] / terms[0])}
        values = {name: factored(value.xreplace(change)) for name, value in values.items()} | change
        pending = [
            _vanishing_factor(other.xreplace(change), left, point) if other.has(unknown) else other
            for other in filter(None, pending if left else [])
        ]
    return Solution(values, polynomials)
