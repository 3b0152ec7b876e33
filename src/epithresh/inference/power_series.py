"""The directions in which parameters can move without changing the outputs, from the outputs' power series.

An analytic output is fixed by its Taylor coefficients at the start, so the free directions are the
null space of those coefficients' derivatives by the parameters. The coefficients come from the usual recurrences on
the expression graph, in FLINT's ball arithmetic at hundreds of digits. A ball that excludes 0 proves one more rank,
and what is 0 is so to all those digits. Unlike arithmetic modulo a prime, this covers exp, log, sin and any power, and
gives the directions as real vectors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, ctx
from numpy.typing import NDArray

from epithresh.engine.arrays import Floats
from epithresh.engine.graph import Graph, Node, Translator
from epithresh.model.expressions import TIME
from epithresh.model.model import Model

Balls = NDArray[Any]

_FUNCTIONS = ("exp", "log", "sin", "cos", "tanh")
_OPERATIONS = {"constant", "input", "add", "subtract", "negate", "multiply", "divide"}
_SPARE_ORDERS = 10
_CLEAR_BITS = 170
_MOST_PRODUCTS = 6_000_000
"""A few seconds' work. It is counted, not timed, so that the answer does not depend on the machine."""


@dataclass(frozen=True)
class NullSpace:
    basis: Floats
    """Shape (parameters, free directions), in relative changes of the parameters."""
    order: int
    """The last order of the series that was used."""


def series_null_space(
    model: Model, outputs: Sequence[sp.Expr], p: Floats, columns: list[int], rank: int | None = None
) -> NullSpace | None:
    """The null space at ``p``, or None if the model is not analytic there, too large, or loses too many digits.

    If the ``rank`` is known, the series stops on reaching it.
    """
    expansion = _Expansion(model, outputs, columns)
    if model.events or not expansion.is_analytic:
        return None
    # From a generic state, compartments plus parameters is order enough. A stated start can need more.
    least = len(model.compartments) + len(columns) + _SPARE_ORDERS
    before, ctx.prec = ctx.prec, 512 + 16 * least
    try:
        echelon, risen = _Echelon(len(columns)), 0
        for order, rows in enumerate(expansion.coefficients(p, 3 * least)):
            if not all(entry.is_finite() for entry in rows.ravel()):
                return None
            risen = order if sum(map(echelon.add, rows)) else risen
            if len(echelon.rows) == (len(columns) if rank is None else rank) or order >= max(
                least, 2 * risen + _SPARE_ORDERS
            ):
                return NullSpace(echelon.null_space(), order) if echelon.is_clear else None
        return None
    finally:
        ctx.prec = before


def _intended(value: float) -> arb:
    """The number that was typed: a short decimal, or a fraction such as 1000/70.

    Its floating-point value would break a balance such as births = deaths in the 17th digit, and that would show.
    """
    number = Fraction(repr(float(value)))
    if float(f"{value:.12g}") != value:
        fractions = (number.limit_denominator(10**digits) for digits in range(30))
        number = next((f for f in fractions if abs(f - number) <= abs(number) * 4e-16), number)
    return arb(number.numerator) / number.denominator


class _Echelon:
    """Gauss-Jordan elimination, one row at a time."""

    def __init__(self, width: int) -> None:
        self.rows: dict[int, Balls] = {}
        self._width, self.is_clear = width, True

    def add(self, row: Balls) -> bool:
        for pivot, known in self.rows.items():
            row = row - known * row[pivot]
        sure = {j: entry for j, entry in enumerate(row) if j not in self.rows and not entry.contains(0)}
        if not sure:
            return False
        pivot = max(sure, key=lambda j: abs(sure[j].mid()))
        self.is_clear &= row[pivot].rel_accuracy_bits() > _CLEAR_BITS
        row = row / row[pivot]
        self.rows = {j: known - row * known[pivot] for j, known in self.rows.items()} | {pivot: row}
        return True

    def null_space(self) -> Floats:
        free = [j for j in range(self._width) if j not in self.rows]
        basis = np.eye(self._width)[:, free]
        for pivot, row in self.rows.items():
            basis[pivot] = [0.0 if entry.contains(0) else -float(entry) for entry in row[free]]
        return basis


class _Expansion:
    """A node's series is an array (orders, 1), or (orders, varied) if it is a derivative.

    A node that does not change with time has the first order only.
    """

    def __init__(self, model: Model, outputs: Sequence[sp.Expr], columns: list[int]) -> None:
        graph, count = Graph(), len(model.compartments)
        expressions = [sp.S.Zero + each for each in (*model.rates, *model.initial, *outputs)]
        # The graph would round numbers, and fold them, so they enter as inputs.
        numbers = {n for each in expressions for n in each.atoms(sp.Number)} - {sp.S.Zero, sp.S.One, -sp.S.One}
        self._numbers = sorted(numbers | {-n for n in numbers} | {sp.E}, key=sp.default_sort_key)
        groups = {"x": model.state_symbols, "p": model.parameter_symbols, "t": (TIME,), "number": self._numbers}
        inputs = {s: graph.input(group, i) for group, symbols in groups.items() for i, s in enumerate(symbols)}
        own = list(map(_ExactTranslator(graph, inputs, ()), expressions))
        seeds = {graph.input("x", i): graph.input("dx", i) for i in range(count)}
        seeds |= {graph.input("p", column): graph.input("dp", j) for j, column in enumerate(columns)}
        moved = graph.tangent(own, seeds)
        self._graph, self._start, self._columns = graph, model.start, columns
        self._rates = {"x": own[:count], "dx": moved[:count]}
        self._initial = {"x": own[count : 2 * count], "dx": moved[count : 2 * count]}
        self._outputs = moved[2 * count :]
        self._first = graph.needed([*self._initial["x"], *self._initial["dx"]])
        self._rest = graph.needed([*self._rates["x"], *self._rates["dx"], *self._outputs])
        self.is_analytic = all(graph.nodes[n][0] in {*_OPERATIONS, *_FUNCTIONS} for n in (*self._first, *self._rest))

    def coefficients(self, p: Floats, orders: int) -> Iterator[Balls]:
        """For each order, the derivatives (outputs, varied) of that coefficient. It ends early if work runs out."""
        series: dict[Node, Balls] = {}
        companions: dict[Node, Balls] = {}
        for node in dict.fromkeys([*self._first, *self._rest]):
            operation = self._graph.nodes[node][0]
            operands = [series[operand] for operand in self._graph.operands(node)]
            first = _first_term(operation, [a[0] for a in operands]) if operands else self._input(node, p, series)
            moves = any(len(a) > 1 for a in operands) if operands else self._graph.nodes[node][1][0] in ("x", "dx", "t")
            series[node] = np.full((orders + 1 if moves else 1, len(first)), arb(0), dtype=object)
            series[node][0] = first
            if moves and operation in ("sin", "cos", "tanh"):
                companions[node] = np.full(series[node].shape, arb(0), dtype=object)
        moving = [node for node in self._rest if len(series[node]) > 1]
        products = sum(series[node].shape[1] for node in moving if self._is_convolution(node, series))
        linear = sum(series[node].shape[1] for node in moving)
        for k in range(orders + 1):
            if products * k * k / 2 + linear * k > _MOST_PRODUCTS:
                return
            for node in moving if k else ():
                series[node][k] = self._term(node, k, series, companions.get(node))
            yield np.array([np.broadcast_to(_at(series[node], k), len(self._columns)) for node in self._outputs])

    def _is_convolution(self, node: Node, series: dict[Node, Balls]) -> bool:
        operation, moving = self._graph.nodes[node][0], [len(series[a]) > 1 for a in self._graph.operands(node)]
        linear = {"multiply": not all(moving), "divide": moving == [True, False]}
        return not linear.get(operation, operation not in _FUNCTIONS)

    def _input(self, node: Node, p: Floats, series: dict[Node, Balls]) -> Balls:
        operation, arguments = self._graph.nodes[node]
        if operation == "constant":
            return np.array([arb(arguments[0])])
        group, i = arguments
        if group in self._initial:
            return np.broadcast_to(series[self._initial[group][i]][0], 1 if group == "x" else len(self._columns))
        if group == "dp":
            return np.array([_intended(p[column]) if j == i else arb(0) for j, column in enumerate(self._columns)])
        if group == "number":
            number = self._numbers[i]
            exact = arb(number.p) / number.q if number.is_Rational else None
            return np.array([arb(1).exp() if number is sp.E else _intended(float(number)) if exact is None else exact])
        return np.array([_intended(p[i] if group == "p" else self._start)])

    def _term(self, node: Node, k: int, series: dict[Node, Balls], companion: Balls | None) -> Any:
        operation, arguments = self._graph.nodes[node]
        if operation == "input":
            group, i = arguments
            return arb(k == 1) if group == "t" else _at(series[self._rates[group][i]], k - 1) / k
        return _next_term(operation, k, series[node], series[arguments[0]], series[arguments[-1]], companion)


class _ExactTranslator(Translator):
    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Node:
        """A whole power is a product, which unlike a logarithm has a series where the base starts at 0."""
        apply, node = self._graph.apply, self._graph.one
        if not exponent.is_Integer:
            return apply("exp", apply("multiply", self(exponent), apply("log", self(base))))
        for bit in f"{abs(int(exponent)):b}":
            node = apply("multiply", apply("multiply", node, node), self(base) if bit == "1" else self._graph.one)
        return node if exponent > 0 else apply("divide", self._graph.one, node)


def _first_term(operation: str, operands: list[Balls]) -> Balls:
    a, b = operands[0], operands[-1]
    if operation in _FUNCTIONS:
        return np.array([getattr(entry, operation)() for entry in a])
    rules = {"add": np.add, "subtract": np.subtract, "multiply": np.multiply, "divide": np.divide}
    return -a if operation == "negate" else np.asarray(rules[operation](a, b))


def _at(series: Balls, k: int) -> Any:
    return series[k] if k < len(series) else np.array([arb(0)])


def _convolved(a: Balls, b: Balls, k: int, first: int = 0) -> Any:
    """The sum of a[j] b[k - j] for j from ``first`` to k."""
    return (a[first : k + 1] * b[k - first :: -1]).sum(axis=0)


def _integrated(a: Balls, slope: Balls, k: int) -> Any:
    """Term k of the function whose derivative is slope times that of ``a``."""
    return (np.arange(1, k + 1, dtype=object)[:, None] * a[1 : k + 1] * slope[k - 1 :: -1]).sum(axis=0) / k


def _next_term(operation: str, k: int, own: Balls, a: Balls, b: Balls, companion: Any) -> Any:
    """Term k from the earlier ones. ``own[k]`` is still 0. ``companion`` is a second series that some rules keep."""
    match operation:
        case "add":
            return _at(a, k) + _at(b, k)
        case "subtract":
            return _at(a, k) - _at(b, k)
        case "negate":
            return -a[k]
        case "multiply":
            return a[0] * b[k] if len(a) == 1 else a[k] * b[0] if len(b) == 1 else _convolved(a, b, k)
        case "divide":
            return (_at(a, k) - _convolved(b, own, k, 1) if len(b) > 1 else a[k]) / b[0]
        case "exp":
            return _integrated(a, own, k)
        case "log":
            return (a[k] - _integrated(own, a, k)) / a[0]
        case "tanh":
            companion[k - 1] = arb(k == 1) - _convolved(own, own, k - 1)
            return _integrated(a, companion, k)
    if k == 1:
        companion[0] = [entry.cos() if operation == "sin" else -entry.sin() for entry in a[0]]
    companion[k] = -_integrated(a, own, k)
    return _integrated(a, companion, k)
