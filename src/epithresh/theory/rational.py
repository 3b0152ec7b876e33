"""Cancelling and factoring rational expressions with FLINT, which is far faster at it than SymPy.

Roots, exponentials and other functions are treated as further variables.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import flint
import sympy as sp

from epithresh.model.evaluation import evaluate
from epithresh.model.expressions import exact
from epithresh.theory.budget import GaveUp

Point = Mapping[sp.Symbol, float]

# FLINT cannot be interrupted, so its work is bounded by size instead of by time.
_MOST_PRODUCTS = 400_000
_MOST_TERMS = 4_000
_MOST_TERMS_TO_SHOW = 400
_MOST_DEGREE = 60


def variables_of(expression: sp.Expr) -> Iterator[sp.Expr]:
    """The symbols and non-rational parts in which the expression is rational."""
    if expression.is_Add or expression.is_Mul:
        for argument in expression.args:
            yield from variables_of(argument)
    elif expression.is_Pow and expression.exp.is_Integer:
        yield from variables_of(expression.base)
    elif expression in (sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise GaveUp
    elif not expression.is_Number:
        yield expression


class Quotient:
    """An expression as a numerator and a denominator with no common factor."""

    def __init__(self, expression: sp.Expr, also: Iterable[sp.Expr] = ()) -> None:
        """``also`` holds expressions that will be substituted into it."""
        self.variables = sorted(
            {v for part in (expression, *also) for v in variables_of(part)}, key=sp.default_sort_key
        )
        self._ring = flint.fmpz_mpoly_ctx.get(("x", max(len(self.variables), 1)), "lex")
        self._one = self._ring.constant(1)
        self._known = {
            v: (generator, self._one) for v, generator in zip(self.variables, self._ring.gens(), strict=False)
        }
        self.numerator, self.denominator = self._convert(expression)

    def _convert(self, expression: sp.Expr) -> tuple[Any, Any]:
        if expression not in self._known:
            self._known[expression] = self._build(expression)
        return self._known[expression]

    def _build(self, expression: sp.Expr) -> tuple[Any, Any]:
        if expression.is_Number:
            number = expression if expression.is_Rational else exact(float(expression))
            return self._ring.constant(int(number.p)), self._ring.constant(int(number.q))
        if expression.is_Pow:
            base, power = self._convert(expression.base), int(expression.exp)
            if abs(power) > _MOST_DEGREE or (power < 0 and base[0].is_zero()):
                raise GaveUp
            parts = [base if power > 0 else base[::-1]] * abs(power)
        else:
            parts = [self._convert(argument) for argument in expression.args]
        top, bottom = parts[0]
        for above, below in parts[1:]:
            if not expression.is_Add:
                top, bottom = _times(top, above), _times(bottom, below)
            elif below == bottom:
                top = top + above
            else:
                shared = bottom.gcd(below)
                top, bottom = (
                    _times(top, below / shared) + _times(above, bottom / shared),
                    _times(bottom, below / shared),
                )
        shared = top.gcd(bottom)
        return top / shared, bottom / shared

    def is_polynomial(self, expression: sp.Expr) -> bool:
        return bool(self._convert(expression)[1].is_one())

    def substitution(self, old: sp.Symbol, new: sp.Expr) -> Callable[[Any], Any]:
        """A function that replaces ``old`` in a polynomial by ``new``, which has whole coefficients."""
        arguments = [self._convert(new if variable == old else variable)[0] for variable in self.variables]
        return lambda polynomial: polynomial.compose(*arguments)

    def to_expression(self, polynomial: Any) -> sp.Expr:
        if len(polynomial) > _MOST_TERMS_TO_SHOW:
            raise GaveUp
        return sp.Add(
            *(
                sp.Mul(int(coefficient), *(v ** int(n) for v, n in zip(self.variables, powers, strict=False) if n))
                for powers, coefficient in polynomial.terms()
            )
        )

    def factors(self) -> tuple[sp.Rational, list[tuple[sp.Expr, int]]]:
        """A number, and the irreducible factors with their powers, which are negative in the denominator."""
        (top, above), (bottom, below) = (_factor(polynomial) for polynomial in (self.numerator, self.denominator))
        pairs = [(f, int(power)) for f, power in above] + [(f, -int(power)) for f, power in below]
        return sp.Rational(int(top), int(bottom)), [(self.to_expression(f), power) for f, power in pairs]


def _factor(polynomial: Any) -> tuple[Any, list[tuple[Any, int]]]:
    # The rational ring gives the same factors, and can sort them however large their coefficients are.
    ring = flint.fmpq_mpoly_ctx.get(polynomial.context().names(), "lex")
    number, factors = ring.from_dict(polynomial.to_dict()).factor()
    return number, list(factors)


def _times(first: Any, second: Any) -> Any:
    if len(first) * len(second) > _MOST_PRODUCTS:
        raise GaveUp
    product = first * second
    if len(product) > _MOST_TERMS or product.total_degree() > _MOST_DEGREE:
        raise GaveUp
    return product


def factored(expression: sp.Expr, point: Point | None = None) -> sp.Expr:
    """The expression in lowest terms and factored. Each factor is turned so that it is positive at ``point``."""
    if expression.is_Atom:
        return expression
    number, factors = Quotient(expression).factors()
    parts = []
    for factor, power in factors:
        if factor.is_Add and point is not None and factor.free_symbols <= point.keys() and evaluate(factor, point) < 0:
            number, factor = number * (-1) ** abs(power), -factor
        parts.append(factor**power)
    return sp.Mul(number, *parts)


def solve_linear(matrix: sp.Matrix, right: sp.Matrix) -> sp.Matrix:
    """Gauss-Jordan elimination. The system may have extra rows, but must have exactly one solution."""
    rows = [[factored(entry) for entry in row] for row in matrix.row_join(right).tolist()]
    for column in range(matrix.cols):
        candidates = [i for i in range(column, len(rows)) if rows[i][column] != 0]
        if not candidates:
            raise GaveUp
        best = min(candidates, key=lambda i: sum(entry != 0 for entry in rows[i]))
        rows[column], rows[best] = rows[best], rows[column]
        pivot = rows[column] = [factored(entry / rows[column][column]) for entry in rows[column]]
        for i, row in enumerate(rows):
            if i != column and row[column] != 0:
                rows[i] = [a if b == 0 else factored(a - row[column] * b) for a, b in zip(row, pivot, strict=True)]
    return sp.Matrix([row[matrix.cols :] for row in rows[: matrix.cols]])


def coefficients(polynomial: sp.Expr, unknown: sp.Symbol) -> list[sp.Expr]:
    """The coefficients of a multiplied-out polynomial in ``unknown``, highest power first."""
    by_power: dict[int, list[sp.Expr]] = {}
    for term in sp.Add.make_args(polynomial):
        coefficient, power = term.as_coeff_exponent(unknown)
        if coefficient.has(unknown) or not power.is_Integer or power < 0:
            raise GaveUp
        by_power.setdefault(int(power), []).append(coefficient)
    return [sp.Add(*by_power.get(power, [])) for power in range(max(by_power), -1, -1)]
