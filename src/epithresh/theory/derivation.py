"""Formulas for the disease-free state, F, V, R0 and the endemic state.

Each is derived at a generic point near the study's values and checked against the numerical result before use.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Floats
from epithresh.model.evaluation import evaluate
from epithresh.model.printing import R0_SYMBOL
from epithresh.model.study import Study
from epithresh.theory.budget import GaveUp
from epithresh.theory.critical import critical_values, with_column
from epithresh.theory.disease_free import naive_state
from epithresh.theory.elimination import Solution, eliminate
from epithresh.theory.endemic import endemic_states
from epithresh.theory.next_generation import NextGeneration
from epithresh.theory.rational import Point, Quotient, coefficients, factored, solve_linear
from epithresh.theory.structure import populations
from epithresh.theory.tidy import Formula, Tidier, collected, named_groups, size

_MOST_COMPARTMENTS = 40
_MOST_GENERATION_SIZE = 4
_LONGEST_TO_RESHAPE = 60

FormulaMatrix = tuple[tuple[Formula, ...], ...]


def marked(state: sp.Symbol, mark: str) -> sp.Symbol:
    """The symbol for a compartment's disease-free ("0") or endemic ("*") value."""
    return sp.Symbol(f"{state.name}^{mark}", real=True)


def formula_matrix(matrix: sp.Matrix, write: Callable[[sp.Expr], Formula]) -> FormulaMatrix:
    return tuple(tuple(map(write, row)) for row in matrix.tolist())


def require_match(expression: sp.Expr, point: Point, expected: float, floor: float = 0.0) -> None:
    if not math.isclose(evaluate(expression, point), expected, rel_tol=1e-7, abs_tol=floor):
        raise GaveUp


@dataclass(frozen=True)
class Endemic:
    solution: Solution
    point: Point
    """Parameter values at which this state exists, with the state itself."""


class Derivation:
    """The steps are lazy, and raise GaveUp where there is no usable closed form."""

    def __init__(self, study: Study, generation: NextGeneration) -> None:
        self.study, self.model, self.generation = study, study.model, generation
        nearby = generation.p * np.random.default_rng(0).uniform(0.97, 0.99, len(generation.p))
        self.p = nearby if np.isfinite(generation.values(nearby[None])[0]) else generation.p

    @cached_property
    def groups(self) -> dict[sp.Symbol, sp.Expr]:
        if len(self.model.compartments) > _MOST_COMPARTMENTS:
            raise GaveUp
        return named_groups(self.model)

    def point_at(self, p: Floats) -> dict[sp.Symbol, float]:
        """Numbers for every symbol that formulas use. The compartments themselves are disease-free."""
        (state,), _ = self.generation.disease_free.states(p[None])
        point = dict(zip((*self.model.parameter_symbols, *self.model.state_symbols), [*p, *state], strict=True))
        point |= {marked(x, "0"): point[x] for x in self.model.state_symbols}
        return point | {name: evaluate(meaning, point) for name, meaning in self.groups.items()}

    @cached_property
    def tidier(self) -> Tidier:
        return Tidier(self.groups, self.point_at(self.p) | {R0_SYMBOL: 2.0})

    def near_disease_free(self, expression: sp.Expr) -> sp.Expr:
        """Keep the branch of each switch that applies there, and drop flat terms like exp(-1/I)."""
        point = dict(self.tidier.point) | {self.model.state_symbols[i]: 1e-100 for i in self.model.infected_indices}
        expression = _active_branches(self.model.frozen(expression), point)
        flat = [term for term in expression.atoms(sp.exp) if evaluate(term.args[0], point) < -1e6]
        return expression.xreplace(dict.fromkeys(flat, sp.S.Zero))

    @cached_property
    def disease_free(self) -> dict[sp.Symbol, sp.Expr]:
        """Each compartment's disease-free value in terms of parameters."""
        model, system, point = self.model, self.generation.disease_free.system, self.tidier.point
        unknowns = [model.state_symbols[i] for i in system.variables]
        state = {
            x: value for x, value in zip(model.state_symbols, naive_state(model), strict=True) if x not in unknowns
        }
        equations = [self.near_disease_free(model.rates[i]) for i in system.free]
        equations += system.symbolic_totals(naive_state(model))
        solution = eliminate([equation.xreplace(state) for equation in equations], unknowns, point)
        roots: dict[sp.Symbol, sp.Expr] = {}
        for unknown, terms in solution.polynomials.items():
            roots[unknown] = _quadratic_root(terms, point[unknown], point).xreplace(roots)
        state |= roots | {x: factored(value, point).xreplace(roots) for x, value in solution.values.items()}
        for x, scale in zip(model.state_symbols, system.scale, strict=True):
            require_match(state[x], point, point[x], 1e-12 * scale)
        return {x: state[x] for x in model.state_symbols}

    @cached_property
    def _placeholders(self) -> dict[sp.Symbol, sp.Expr]:
        """The disease-free state with each value that is not 0 as a symbol."""
        return {x: sp.S.Zero if value == 0 else marked(x, "0") for x, value in self.disease_free.items()}

    def written_out(self, expression: sp.Expr) -> sp.Expr:
        return expression.xreplace({marked(x, "0"): value for x, value in self.disease_free.items()})

    @cached_property
    def matrices(self) -> tuple[sp.Matrix, sp.Matrix]:
        """F and V, with symbols for the disease-free values."""
        model = self.model
        infected = [model.state_symbols[i] for i in model.infected_indices]
        new = sp.Matrix([self.near_disease_free(model.new_infections[name]) for name in model.infected])
        net = sp.Matrix([self.near_disease_free(model.rates[i]) for i in model.infected_indices])
        f, v = (terms.jacobian(infected).xreplace(self._placeholders) for terms in (new, new - net))
        return f.applyfunc(self._factored), v.applyfunc(self._factored)

    def _factored(self, expression: sp.Expr) -> sp.Expr:
        return factored(expression, self.tidier.point)

    def in_parameters(self, expression: sp.Expr) -> Formula:
        """A formula from an expression in disease-free symbols, which the compact form keeps if much shorter."""
        point, compact = self.tidier.point, self.tidier.compact
        expression = expression.replace(sp.Abs, lambda inner: _active_branches(sp.Abs(inner), point))
        symbolic = _shapes(expression, point)
        kept, full = min(map(compact, symbolic), key=size), self.written_out(min(symbolic, key=size))
        if all(value.is_rational_function() for value in self.disease_free.values()):
            forms = _shapes(full, point) if size(full) <= _LONGEST_TO_RESHAPE else [full]
            full, short = min(map(collected, forms), key=size), min(map(compact, forms), key=size)
            kept = short if size(short) <= size(kept) + 3 else kept
        return Formula(full, kept)

    @cached_property
    def r0(self) -> Formula:
        f, v = self.matrices
        rows = [i for i in range(f.rows) if any(f[i, :])]
        times = solve_linear(v, sp.eye(v.rows)[:, rows]).applyfunc(self._factored) if rows else sp.zeros(v.rows, 0)
        # Only compartments that new infections enter matter. Each entry is kept as a sum over routes of transmission.
        generations = sp.Matrix(
            len(rows),
            len(rows),
            lambda i, j: sp.Add(*(self._factored(a * b) for a, b in zip(f[rows[i], :], times[:, j], strict=True))),
        )
        radii = [self._radius(generations[block, block]) for block in generations.strongly_connected_components()]
        distinct = list(dict.fromkeys(radius for radius in radii if radius != 0))
        formula = self.in_parameters(sp.Max(*distinct, evaluate=False) if len(distinct) > 1 else sp.Add(*distinct))
        for p in (self.p, self.generation.p):
            require_match(formula.expression, self.point_at(p), self.generation.values(p[None])[0])
        self.tidier.r0_substitutions = _r0_substitutions(formula.expression, self.model.parameter_symbols)
        return formula

    def _radius(self, block: sp.Matrix) -> sp.Expr:
        """The spectral radius of an irreducible block, if its characteristic polynomial is simple enough."""
        if block.rows == 1:
            return block[0, 0]
        point = self.tidier.point
        numeric = np.array([[evaluate(entry, point) for entry in row] for row in block.tolist()])
        if np.linalg.matrix_rank(numeric) == 1:
            return block.trace()
        if block.rows > _MOST_GENERATION_SIZE and (np.count_nonzero(numeric) > 2 * block.rows):
            raise GaveUp
        names = {entry: sp.Dummy() for entry in block if entry != 0}
        terms = block.applyfunc(lambda entry: names.get(entry, entry)).charpoly().all_coeffs()[1:]
        meanings = {name: entry for entry, name in names.items()}
        nonzero = {
            k + 1: -term.xreplace(meanings) for k, term in enumerate(terms) if factored(term.xreplace(meanings)) != 0
        }
        if len(nonzero) == 1:
            ((order, value),) = nonzero.items()
            return sp.Pow(value, sp.Rational(1, order))
        if len(nonzero) != 2 or max(nonzero) != 2 * min(nonzero):
            raise GaveUp
        order, first, second = min(nonzero), nonzero[min(nonzero)], nonzero[max(nonzero)]
        under = (
            first**2 + 4 * second
            if block.rows > 2
            else (block[0, 0] - block[1, 1]) ** 2 + 4 * block[0, 1] * block[1, 0]
        )
        return sp.Pow(sp.Mul(sp.S.Half, first + sp.sqrt(under), evaluate=False), sp.Rational(1, order))

    def critical(self, parameter: sp.Symbol) -> sp.Expr:
        """The value of a parameter at which det(F - V) = 0 on the branch where R0 = 1, if it is linear in it."""
        value = self.critical_at_guide(parameter.name)
        point = self.point_at(with_column(self.p, self.model.parameters.index(parameter.name), np.array([value]))[0])
        solution = eliminate([self._threshold_condition], [parameter], point)
        formula = solution.values.get(parameter)
        if formula is None:
            formula = _quadratic_root(solution.polynomials[parameter], value, point)
        # With several roots, the one nearest the generic point need not be the one that the study reports.
        reported = critical_values(self.generation, [parameter.name])[parameter.name]
        if reported is not None:
            require_match(formula, self.point_at(self.generation.p), reported)
        return formula

    def critical_at_guide(self, name: str) -> float:
        value = critical_values(self.guide, [name])[name]
        if value is None:
            raise GaveUp
        return value

    @cached_property
    def guide(self) -> NextGeneration:
        return NextGeneration(self.study.with_values(dict(zip(self.model.parameters, self.p, strict=True))))

    @cached_property
    def _threshold_condition(self) -> sp.Expr:
        f, v = self.matrices
        if f.rows > 8:
            raise GaveUp
        return factored(self.written_out(determinant(f - v)))

    def endemic(self, parameter: str | None) -> Endemic:
        """The endemic state. Where there is none at the study's values, ``parameter`` is moved past its threshold."""
        model, free = self.model, self.generation.disease_free
        for p in self._trial_parameters(parameter):
            states = endemic_states(free.whole, p, free.states(p[None])[0][0], starts=40)
            if states:
                break
        else:
            raise GaveUp
        state = max(states, key=np.count_nonzero)
        point = self.point_at(p) | dict(zip(model.state_symbols, state, strict=True))
        order = sorted(free.whole.variables, key=lambda i: i in model.infected_indices)
        equations = [model.frozen_rates[i] for i in free.whole.free] + free.whole.symbolic_totals(model.initial)
        # The sum over a population is implied by the rest, but is often the only equation that is linear.
        equations += [
            sp.Add(*(model.frozen_rates[i] for i in members if i in free.whole.variables))
            for members in populations(model)
            if len(members) > 2
        ]
        solution = eliminate(equations, [model.state_symbols[i] for i in order], point)
        for x, value in solution.values.items():
            require_match(value, point, point[x])
        return Endemic(solution, point)

    def _trial_parameters(self, parameter: str | None) -> list[Floats]:
        critical = critical_values(self.guide, [parameter])[parameter] if parameter else None
        if parameter is None or critical is None:
            return [self.p]
        return [self.p, *with_column(self.p, self.model.parameters.index(parameter), critical * np.array([1.5, 0.7]))]


def determinant(matrix: sp.Matrix) -> sp.Expr:
    """Expanded over placeholders, since SymPy is slow on entries that are fractions."""
    names = {entry: sp.Dummy() for entry in matrix if entry != 0}
    expanded = matrix.applyfunc(lambda entry: names.get(entry, entry)).det(method="berkowitz")
    return expanded.xreplace({name: entry for entry, name in names.items()})


def _active_branches(expression: sp.Expr, point: Point) -> sp.Expr:
    def active(switch: sp.Expr) -> sp.Expr:
        if isinstance(switch, sp.Abs):
            return switch.args[0] if evaluate(switch.args[0], point) >= 0 else -switch.args[0]
        if isinstance(switch, sp.Piecewise):
            known = {s: sp.Float(point[s]) for s in switch.free_symbols}
            return next(value for value, condition in switch.args if condition.xreplace(known))
        return (min if isinstance(switch, sp.Min) else max)(switch.args, key=lambda branch: evaluate(branch, point))

    return expression.replace(lambda part: isinstance(part, sp.Abs | sp.Piecewise | sp.Min | sp.Max), active)


def _shapes(expression: sp.Expr, point: Point) -> list[sp.Expr]:
    """An expression as it is, with its terms factored, with their common factor taken out, and factored whole."""

    def by_terms(part: sp.Expr) -> sp.Expr:
        return sp.Add(*(factored(term, point) for term in sp.Add.make_args(part)))

    shapes = [expression]
    for rewrite in (by_terms, lambda part: sp.factor_terms(by_terms(part)), lambda part: factored(part, point)):
        with suppress(GaveUp):
            shapes.append(_inside_out(expression, rewrite, point))
    return shapes


def _inside_out(expression: sp.Expr, rewrite: Callable[[sp.Expr], sp.Expr], point: Point) -> sp.Expr:
    """Rewrite the rational parts under roots and maxima, and take positive squares out of roots."""
    if expression.is_Piecewise:
        return expression
    if expression.is_Atom or expression.is_rational_function():
        return rewrite(expression)
    arguments = [_inside_out(argument, rewrite, point) for argument in expression.args]
    if not (expression.is_Pow and expression.exp == sp.S.Half):
        return expression.func(*arguments)
    pairs = [factor.as_base_exp() for factor in sp.Mul.make_args(arguments[0])]
    outside = sp.Mul(*(base ** (power / 2) for base, power in pairs if power.is_even and evaluate(base, point) > 0))
    return outside * sp.sqrt(arguments[0] / outside**2)


def _quadratic_root(terms: list[sp.Expr], value: float, point: Point) -> sp.Expr:
    if len(terms) != 3:
        raise GaveUp
    a, b, c = terms if evaluate(terms[0], point) > 0 else (-term for term in terms)
    roots = [(-b + side * sp.sqrt(factored(b, point) ** 2 - 4 * a * c)) / (2 * a) for side in (1, -1)]
    return min(roots, key=lambda root: abs(evaluate(root, point) - value))


def _r0_substitutions(r0: sp.Expr, parameters: tuple[sp.Symbol, ...]) -> list[dict[sp.Symbol, sp.Expr]]:
    """Parameters to which R0 or its square is proportional (failing that, linear in), in terms of R0."""
    power = 1 if r0.is_rational_function() else 2
    if size(r0) > 80 or not (r0**power).is_rational_function():
        return []
    proportional: list[dict[sp.Symbol, sp.Expr]] = []
    linear: list[dict[sp.Symbol, sp.Expr]] = []
    quotient = Quotient(r0**power - R0_SYMBOL**power)
    for parameter in parameters:
        terms = coefficients(quotient.to_expression(quotient.numerator), parameter)
        if len(terms) == 2 and not terms[0].has(R0_SYMBOL):
            value = factored(-terms[1] / terms[0])
            (proportional if value.xreplace({R0_SYMBOL: 0}) == 0 else linear).append({parameter: value})
    return (proportional or linear[:1])[:3]
