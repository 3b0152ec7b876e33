"""The theory as formulas. Every piece is tried under a time budget, and is None where the algebra did not finish."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import sympy as sp

from epithresh.model.expressions import symbol
from epithresh.model.printing import R0_SYMBOL
from epithresh.theory.budget import Budget, GaveUp
from epithresh.theory.derivation import Derivation, Endemic, FormulaMatrix, determinant, formula_matrix, marked
from epithresh.theory.normal_form import NormalForm, normal_form, reduced_system
from epithresh.theory.rational import Quotient, coefficients, factored
from epithresh.theory.signs import proportions, sign
from epithresh.theory.tidy import Formula, size

EIGENVALUE = sp.Symbol("xi", complex=True)
_MOST_SHOWN = 8
_MOST_FOR_HURWITZ = 4
_LONGEST = 120


@dataclass(frozen=True)
class Condition:
    """A quantity that must be positive for stability."""

    name: Formula
    formula: Formula
    proved: bool
    """Whether it is positive for all positive parameters with R0 on the stated side of 1."""


@dataclass(frozen=True)
class Linearisation:
    """The Jacobian at an equilibrium, within the conserved totals, and its Routh-Hurwitz conditions."""

    jacobian: FormulaMatrix
    factors: tuple[tuple[Formula, ...], ...]
    """The characteristic polynomial's monic factors, each as its coefficients after the leading 1."""
    conditions: tuple[Condition, ...]


@dataclass(frozen=True)
class EndemicFormulas:
    state: Mapping[str, Formula]
    polynomials: Mapping[str, tuple[Formula, ...]]
    """Compartments that are roots of a polynomial, with its coefficients, highest power first."""
    exists_above_one: bool
    """Whether it is proved to be positive exactly when R0 > 1."""


@dataclass(frozen=True)
class Formulas:
    groups: Mapping[str, Formula] = field(default_factory=dict)
    disease_free: Mapping[str, Formula] | None = None
    f_matrix: FormulaMatrix | None = None
    v_matrix: FormulaMatrix | None = None
    r0: Formula | None = None
    elasticities: Mapping[str, Formula] | None = None
    critical: Mapping[str, Formula] = field(default_factory=dict)
    jacobian: FormulaMatrix | None = None
    at_disease_free: Linearisation | None = None
    endemic: EndemicFormulas | None = None
    at_endemic: Linearisation | None = None
    normal_form: NormalForm | None = None


def derive(
    derivation: Derivation, has_r0: bool, parameter: str | None, critical: list[str], budget: Budget
) -> Formulas:
    """``parameter`` is the one for the centre manifold; ``critical`` lists those that have a critical value."""
    attempt, model = budget.attempt, derivation.model
    state = attempt("the disease-free state", lambda: _disease_free(derivation))
    if state is None:
        return Formulas()
    f, v = attempt("F and V", lambda: _matrices(derivation)) or (None, None)
    r0 = derivation.r0 if has_r0 else None
    formulas = Formulas(group_formulas(derivation), state, f, v, r0)
    small = len(model.compartments) <= _MOST_SHOWN
    if small:
        formulas = replace(formulas, jacobian=attempt("the Jacobian", lambda: _jacobian(derivation)))
    if r0 is None or size(r0.expression) > _LONGEST:
        budget.unfinished.append("the formulas that follow from R0")
        return formulas
    endemic = None
    if small and derivation.generation.disease_free.isolated:
        form = attempt("the centre manifold", lambda: normal_form(derivation, parameter)) if parameter else None
        linear = attempt("the characteristic polynomial", lambda: _linearisation(derivation, None))
        endemic = attempt("the endemic state", lambda: derivation.endemic(parameter))
        written = attempt("the endemic state", lambda: endemic_formulas(derivation, endemic)) if endemic else None
        formulas = replace(formulas, normal_form=form, at_disease_free=linear, endemic=written)
    found = {name: attempt("a critical value", partial(critical_formula, derivation, name)) for name in critical}
    formulas = replace(
        formulas,
        critical={name: formula for name, formula in found.items() if formula},
        elasticities=attempt("the elasticities", lambda: _elasticities(derivation)),
    )
    if endemic and not endemic.solution.polynomials:
        linear = attempt("the endemic Routh-Hurwitz conditions", lambda: _linearisation(derivation, endemic))
        formulas = replace(formulas, at_endemic=linear)
    return formulas


def group_formulas(derivation: Derivation) -> dict[str, Formula]:
    """The meaning of each name that compact formulas may use."""
    try:
        return {name.name: Formula(meaning) for name, meaning in derivation.groups.items()}
    except GaveUp:
        return {}


def _readable(formula: Formula) -> Formula:
    if size(formula.compact) > _LONGEST:
        raise GaveUp
    return formula


def _disease_free(derivation: Derivation) -> dict[str, Formula]:
    tidier = derivation.tidier
    return {
        x.name: tidier.formula(value) if value.is_rational_function() else Formula(value)
        for x, value in derivation.disease_free.items()
    }


def _matrices(derivation: Derivation) -> tuple[FormulaMatrix, FormulaMatrix]:
    f, v = (formula_matrix(matrix, derivation.in_parameters) for matrix in derivation.matrices)
    return f, v


def _jacobian(derivation: Derivation) -> FormulaMatrix:
    model = derivation.model
    matrix = sp.Matrix(model.frozen_rates).jacobian(model.state_symbols)
    if sum(map(size, matrix)) > 3 * _LONGEST:
        raise GaveUp
    names = {meaning: symbol(name) for name, meaning in model.definitions.items() if meaning.has(*model.state_symbols)}
    return formula_matrix(matrix, lambda entry: Formula(entry, derivation.tidier.compact(entry.xreplace(names))))


def critical_formula(derivation: Derivation, name: str) -> Formula:
    value = derivation.critical(symbol(name))
    if not value.is_rational_function():
        return _readable(Formula(value))
    return _readable(derivation.tidier.formula(value))


def _elasticities(derivation: Derivation) -> dict[str, Formula]:
    r0 = derivation.r0.expression
    if not (r0**2).is_rational_function():
        raise GaveUp
    return {
        x.name: _readable(derivation.tidier.formula(x * (r0**2).diff(x) / (2 * r0**2)))
        for x in derivation.model.parameter_symbols
        if r0.has(x)
    }


def is_positive(derivation: Derivation, expression: sp.Expr, side: int) -> bool:
    """Whether the expression is positive for all positive parameters with R0 above (1) or below (-1) 1."""
    if min(derivation.study.parameters.values(), default=0) < 0:
        return False
    caps, margin = proportions(derivation.study), sp.Dummy()
    r0 = {R0_SYMBOL: (1 + margin) ** side}
    forms = [expression, *(expression.xreplace(change).xreplace(r0) for change in derivation.tidier.r0_substitutions)]
    return any(sign(factored(form), caps) == 1 for form in forms)


def endemic_formulas(derivation: Derivation, endemic: Endemic) -> EndemicFormulas:
    tidier, solution, model = derivation.tidier, endemic.solution, derivation.model
    stars = {x: marked(x, "*") for x in model.state_symbols}

    infected = [solution.values[x] for x in map(symbol, model.infected) if x in solution.values]
    exists_above_one = (
        not solution.polynomials
        and all(is_positive(derivation, value, 1) for value in solution.values.values())
        and any(is_positive(derivation, -value, -1) for value in infected)
    )
    state, referred = {}, set()
    for x, rate in reversed(list(zip(model.state_symbols, model.frozen_rates, strict=True))):
        if x not in solution.values:
            continue
        formula = tidier.formula(solution.values[x], with_r0=True)
        compact = formula.compact
        # A compartment that only collects from others reads best in terms of them.
        if x not in referred and x.name not in model.infected and rate.diff(x) != 0 and not rate.diff(x).has(*stars):
            own = tidier.formula(-rate.xreplace({x: sp.S.Zero}) / rate.diff(x)).compact
            if size(own) < size(compact) and not any(y.name in state and y in referred for y in own.free_symbols):
                compact = own
                referred |= own.free_symbols | {x}
        state[x.name] = _readable(Formula(formula.expression, compact.xreplace(stars)))
    return EndemicFormulas(
        dict(reversed(state.items())),
        {
            x.name: tuple(_readable(tidier.formula(term, with_r0=True)) for term in terms)
            for x, terms in solution.polynomials.items()
        },
        exists_above_one,
    )


def _linearisation(derivation: Derivation, endemic: Endemic | None) -> Linearisation:
    rates, unknowns = reduced_system(derivation, near_disease_free=endemic is None)
    state = derivation.disease_free if endemic is None else endemic.solution.values
    matrix = rates.jacobian(unknowns).xreplace(state).applyfunc(factored)
    write = partial(derivation.tidier.formula, with_r0=True)
    factors = []
    for block in matrix.strongly_connected_components():
        if len(block) > _MOST_FOR_HURWITZ:
            raise GaveUp
        polynomial = Quotient(determinant(EIGENVALUE * sp.eye(len(block)) - matrix[block, block]))
        for factor, power in polynomial.factors()[1]:
            if factor.has(EIGENVALUE):
                leading, *rest = coefficients(factor, EIGENVALUE)
                factors += [[factored(term / leading) for term in rest]] * power
    # A small system is treated whole, as papers do; in a larger one the conditions of each factor are shorter.
    separate = [_product(factors)] if len(unknowns) <= 3 and endemic else factors
    conditions = [
        Condition(name, _readable(write(value)), is_positive(derivation, value, -1 if endemic is None else 1))
        for terms, letter in zip(separate, "abcdefgh", strict=False)
        for name, value in _hurwitz(terms, letter).items()
    ]
    return Linearisation(
        formula_matrix(matrix, lambda entry: _readable(write(entry))),
        tuple(tuple(_readable(write(term)) for term in terms) for terms in factors),
        tuple(conditions),
    )


def _product(factors: list[list[sp.Expr]]) -> list[sp.Expr]:
    product = [sp.S.One]
    for terms in factors:
        monic = [sp.S.One, *terms]
        product = [
            sp.Add(*(a * monic[k - i] for i, a in enumerate(product) if 0 <= k - i < len(monic)))
            for k in range(len(product) + len(terms))
        ]
    return product[1:]


def _hurwitz(terms: list[sp.Expr], letter: str) -> dict[Formula, sp.Expr]:
    """The Liénard-Chipart form of the Routh-Hurwitz conditions, for a polynomial of degree 4 at most."""
    a = [sp.Symbol(f"{letter}{k}") for k in range(1, 5)]
    minor = {3: [a[0] * a[1] - a[2]], 4: [a[0] * a[1] * a[2] - a[2] ** 2 - a[0] ** 2 * a[3]]}.get(len(terms), [])
    values = dict(zip(a, terms, strict=False))
    return {Formula(name): name.xreplace(values) for name in (*values, *minor)}
