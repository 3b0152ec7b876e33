"""Proofs that an expression cannot be negative, from the signs of its coefficients."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from epithresh.model.expressions import exact, symbol
from epithresh.model.study import Study
from epithresh.theory.rational import Quotient, variables_of

Caps = Mapping[sp.Expr, sp.Expr]


def sign(expression: sp.Expr, caps: Caps | None = None) -> int | None:
    """1, 0 or -1 if the expression has that sign for all positive symbols below their ``caps``; else None.

    By continuity the weak inequality also holds where symbols are 0 or at their caps.
    """
    caps = caps or {}
    if expression.is_number:
        return int(sp.sign(expression)) if expression.is_real else None
    if expression.is_Symbol or isinstance(expression, sp.exp):
        return 1
    if expression.is_Pow:
        base = sign(expression.base, caps)
        return 1 if base == 1 else int(base**expression.exp) if base == -1 and expression.exp.is_Integer else None
    parts = [sign(argument, caps) for argument in expression.args if isinstance(argument, sp.Expr)]
    if isinstance(expression, sp.Min | sp.Max):
        return None if None in parts else (min if isinstance(expression, sp.Min) else max)(p or 0 for p in parts)
    if expression.is_Mul and None not in parts:
        return int(sp.Mul(*parts))
    if expression.is_Add and set(parts) in ({1}, {-1}):
        return parts[0]
    return _by_coefficients(expression, caps) if expression.is_Add or expression.is_Mul else None


def _by_coefficients(expression: sp.Expr, caps: Caps) -> int | None:
    # As u runs over the positive numbers, cap*u/(1 + u) covers the range of a capped quantity.
    changes = {}
    for variable in set(variables_of(expression)):
        if sign(variable, caps) != 1:
            return None
        decays = isinstance(variable, sp.exp) and sign(variable.args[0], caps) == -1
        if variable in caps or decays:
            free = sp.Dummy()
            changes[variable] = caps.get(variable, sp.S.One) * free / (1 + free)
    for candidate in (expression, expression.xreplace(changes)) if changes else (expression,):
        quotient = Quotient(candidate)
        top, bottom = _common_sign(quotient.numerator), _common_sign(quotient.denominator)
        if top is not None and bottom is not None:
            return top * bottom
    return None


def _common_sign(polynomial: Any) -> int | None:
    signs = {1 if coefficient > 0 else -1 for coefficient in polynomial.coeffs()}
    return None if len(signs) > 1 else sum(signs)


def proportions(study: Study) -> dict[sp.Expr, sp.Expr]:
    """Caps of 1 for the parameters that the model uses as 1 - q, and whose values lie between 0 and 1."""
    rates = (*study.model.rates, *(flow.rate for flow in study.model.flows))
    sums = {factor for rate in rates for product in rate.atoms(sp.Mul) for factor in product.args}
    return {
        symbol(name): sp.S.One
        for name, value in study.parameters.items()
        if 0 <= value <= 1 and (1 - symbol(name) in sums or symbol(name) - 1 in sums)
    }


def exact_values(study: Study) -> dict[sp.Symbol, sp.Expr]:
    return {symbol(name): exact(value) for name, value in study.parameters.items()}


def at_values(expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Put exact values in for symbols. Exponents get floating-point ones, as exact roots can take hours."""
    powers = {
        power: at_values(power.base, values) ** _rounded(power.exp.xreplace(values))
        for power in expression.atoms(sp.Pow)
        if not power.exp.is_number
    }
    return expression.xreplace({**values, **powers})


def _rounded(exponent: sp.Expr) -> sp.Expr:
    return exponent if not exponent.is_number or (exponent.is_Integer and abs(exponent) <= 60) else sp.Float(exponent)
