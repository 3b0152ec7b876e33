"""The value of one expression at one point, for reading and checking a study."""

import math
from collections.abc import Mapping

import sympy as sp

from epithresh.model.timeline import Series, exact


def evaluate(expression: sp.Expr, values: Mapping[sp.Symbol, float]) -> float:
    """The expression's value in floating point, or NaN where it has no real value.

    Sums are exact in the decimals that the user typed, so that 1 - 0.9 - 0.1 is 0 and not a tiny negative number.
    """
    try:
        if expression.is_Add and all(term.as_coeff_Mul()[1].is_Atom for term in expression.args):
            return float(expression.xreplace({s: exact(values[s]) for s in expression.free_symbols}))
        return _walk(expression, values)
    except (TypeError, ValueError, ArithmeticError):
        return math.nan


def _walk(expression: sp.Basic, values: Mapping[sp.Symbol, float]) -> float:
    if expression.is_Symbol:
        return float(values[expression])
    if expression.is_Atom:
        return float(expression)
    if isinstance(expression, Series):
        return float(Series(sp.Float(_walk(expression.args[0], values)), expression.args[1]))
    if expression.is_Piecewise:
        known = {s: sp.Float(values[s]) for s in expression.free_symbols}
        return next(_walk(value, values) for value, condition in expression.args if condition.xreplace(known))
    arguments = [_walk(argument, values) for argument in expression.args]
    if expression.is_Add:
        return math.fsum(arguments)
    if expression.is_Mul:
        return math.prod(arguments)
    if expression.is_Pow:
        return math.pow(*arguments)
    return math.exp(arguments[0]) if expression.func is sp.exp else float(expression.func(*arguments))
