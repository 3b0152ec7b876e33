"""Writing formulas as an author would: factored, with repeated sums named and R0 standing for its formula."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from epithresh.model.equations import multiplied_out
from epithresh.model.expressions import symbol
from epithresh.model.model import Model
from epithresh.model.printing import R0_SYMBOL, to_text
from epithresh.theory.rational import Point, Quotient, factored

_MOST_TERMS = 200
_BEAM = 4


class Formula(str):
    """A formula as study-file text. ``compact`` is the same quantity in terms of named groups, for display."""

    expression: sp.Expr
    compact: sp.Expr

    def __new__(cls, expression: sp.Expr, compact: sp.Expr | None = None) -> "Formula":
        formula = super().__new__(cls, to_text(expression))
        formula.expression, formula.compact = expression, expression if compact is None else compact
        return formula

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.expression, self.compact)


def size(expression: sp.Expr) -> int:
    """How much there is to read: the number of names and numbers."""
    if expression.is_Pow and expression.exp.is_Number:
        return size(expression.base)
    return sum(map(size, expression.args)) if expression.args else int(expression not in (1, -1))


def named_groups(model: Model) -> dict[sp.Symbol, sp.Expr]:
    """Each compartment's total rate of exit, where that is a sum; under the user's name for it if there is one."""
    parameters = set(model.parameter_symbols)
    groups = {
        meaning: symbol(name)
        for name, meaning in model.definitions.items()
        if meaning.is_Add and meaning.free_symbols <= parameters
    }
    taken = {*model.compartments, *model.parameters, *model.definitions, *model.observables}
    for state in model.state_symbols:
        exits = (
            term / state for flow in model.flows if flow.source == state.name for term in multiplied_out(flow.rate)
        )
        total = sp.Add(*(rate for rate in exits if rate.free_symbols <= parameters))
        if total.is_Add and total not in groups:
            name = next(n for n in (f"{letter}_{state.name}" for letter in "kKqQrRsS") if n not in taken)
            groups[total] = symbol(name)
    return {name: meaning for meaning, name in groups.items()}


class Tidier:
    """Finds a short form by trying substitutions that are identities, and keeping those that shorten."""

    def __init__(self, groups: Mapping[sp.Symbol, sp.Expr], point: Point) -> None:
        self._groups, self.point = groups, point
        self.r0_substitutions: list[dict[sp.Symbol, sp.Expr]] = []
        self._known: dict[sp.Expr, sp.Expr] = {}

    def formula(self, expression: sp.Expr, *, with_r0: bool = False) -> Formula:
        """``with_r0`` allows the compact form to use R0."""
        full = factored(expression, self.point)
        forms = [self.compact(full)]
        for change in self.r0_substitutions if with_r0 else []:
            if full.has(*change):
                forms.insert(0, self.compact(factored(full.xreplace(change), self.point)))
        best = min(forms, key=lambda form: size(form) - 0.5 * form.has(R0_SYMBOL))
        return Formula(collected(full), min(best, _term_by_term(best), key=size))

    def compact(self, expression: sp.Expr) -> sp.Expr:
        """Name the groups in an expression without changing its overall shape."""
        if expression not in self._known:
            self._known[expression] = self._compact(expression)
        return self._known[expression]

    def _compact(self, expression: sp.Expr) -> sp.Expr:
        if expression.is_Atom:
            return expression
        if not expression.is_Add:
            return expression.func(*map(self.compact, expression.args))
        if any(term.has(sp.Add) or sp.denom(term).free_symbols for term in expression.args):
            return self._gathered(sp.Add(*map(self.compact, expression.args)))
        return min(self._gathered(expression), collected(self._shortest(expression)), key=size)

    def _gathered(self, total: sp.Expr) -> sp.Expr:
        """Replace the terms of a group where they stand together in a sum."""
        for name, meaning in self._groups.items():
            for direction in (1, -1):
                if set((direction * meaning).args) <= set(sp.Add.make_args(total)):
                    total += direction * (name - meaning)
        return total

    def _shortest(self, polynomial: sp.Expr) -> sp.Expr:
        """A beam search that trades one parameter of a group at a time for the group's name."""
        groups = {name: meaning for name, meaning in self._groups.items() if polynomial.has(*meaning.free_symbols)}
        if not groups or len(polynomial.args) > _MOST_TERMS:
            return polynomial
        quotient = Quotient(polynomial, also=[*groups, *groups.values()])
        trades = [
            (name, quotient.substitution(member, name - (meaning - member)))
            for name, meaning in groups.items()
            for member in meaning.args
            if member.is_Symbol and not (meaning - member).has(member) and quotient.is_polynomial(meaning)
        ]
        best = quotient.numerator
        beam: list[tuple[Any, frozenset[sp.Symbol]]] = [(best, frozenset())]
        while beam:
            tried = [
                (trade(old), used | {name}, old) for old, used in beam for name, trade in trades if name not in used
            ]
            fresh = [(new, used) for new, used, old in tried if new != old and len(new) <= 3 * len(best) + 3]
            beam = sorted(fresh, key=lambda candidate: _length(candidate[0]))[:_BEAM]
            best = min([best, *(new for new, _ in beam)], key=_length)
        return factored(quotient.to_expression(best) / quotient.to_expression(quotient.denominator), self.point)


def _length(polynomial: Any) -> float:
    """The number of names, and a penalty for differences, which hide the sign."""
    positive = sum(coefficient > 0 for coefficient in polynomial.coeffs())
    names = sum(len(powers) - powers.count(0) for powers in polynomial.monoms())
    return float(names + 1.5 * min(positive, len(polynomial) - positive))


def _term_by_term(expression: sp.Expr) -> sp.Expr:
    """A product with one sum in it, multiplied out so that each term can cancel on its own."""
    sums, others = sp.sift(sp.Mul.make_args(expression), lambda factor: bool(factor.is_Add), binary=True)
    return sp.Add(*(sp.Mul(term, *others) for term in sums[0].args)) if len(sums) == 1 else expression


def collected(expression: sp.Expr) -> sp.Expr:
    """Take the most repeated factor out of each long sum, again and again, as in Horner's rule."""
    if expression.is_Atom:
        return expression
    if not expression.is_Add:
        return expression.func(*map(collected, expression.args))
    sharing: dict[sp.Expr, list[sp.Expr]] = {}
    for term in expression.args:
        for factor in sp.Mul.make_args(term):
            base, power = factor.as_base_exp()
            if not base.is_number and power.is_Integer and power > 0:
                sharing.setdefault(base, []).append(term)
    common = max(sorted(sharing, key=sp.default_sort_key), key=lambda base: len(sharing[base]), default=None)
    if common is None or len(sharing[common]) < 2 or any(term.has(sp.Add) for term in expression.args):
        return sp.Add(*map(collected, expression.args))
    number, factors = Quotient(sp.Add(*sharing[common])).factors()
    parts = []
    for factor, power in factors:
        if factor.is_Add and _reads_better_negated(factor):
            number, factor = number * (-1) ** abs(power), -factor
        parts.append(collected(factor) ** power)
    return sp.Mul(number, *parts) + collected(sp.Add(*(t for t in expression.args if t not in sharing[common])))


def _reads_better_negated(total: sp.Expr) -> bool:
    """Mostly minus signs, or q - 1 where 1 - q is meant. R0 - 1 stays as it is."""
    negative = [term for term in total.args if term.as_coeff_Mul()[0] < 0]
    return 2 * len(negative) > len(total.args) or (negative == [-1] and not total.has(R0_SYMBOL))
