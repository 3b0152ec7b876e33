"""Expressions as a graph of elementary operations, with exact derivatives.

Shared subexpressions are stored once, and a directional derivative is another graph of about the same size. The same
graph is evaluated by NumPy and compiled by heyoka, so no source code is ever generated from a user's model.
"""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Floats
from epithresh.model.timeline import Pieces, Series

Node = int

NUMPY_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negate": operator.neg,
    "power": operator.pow,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "abs": np.abs,
    "sign": np.sign,
    "min": np.minimum,
    "max": np.maximum,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "select": np.where,
    "lookup": lambda time, breaks, table: table[np.searchsorted(breaks, time, side="right")],
    "floor_at_zero": lambda value: np.maximum(value, 0.0),
}


class Graph:
    """Nodes in the order of evaluation. An input is a named group and a position in it."""

    def __init__(self) -> None:
        self.nodes: list[tuple[str, tuple[Any, ...]]] = []
        self._index: dict[tuple[str, tuple[Any, ...]], Node] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def _node(self, operation: str, *arguments: Any) -> Node:
        node = self._index.setdefault((operation, arguments), len(self.nodes))
        if node == len(self.nodes):
            self.nodes.append((operation, arguments))
        return node

    def constant(self, value: float | tuple[float, ...]) -> Node:
        return self._node("constant", value)

    def input(self, group: str, position: int) -> Node:
        return self._node("input", group, position)

    def operands(self, node: Node) -> tuple[Node, ...]:
        operation, arguments = self.nodes[node]
        return () if operation in ("constant", "input") else arguments

    def apply(self, operation: str, *operands: Node) -> Node:
        """A node for the operation, with constants folded and zeros and ones dropped."""
        first, last = operands[0], operands[-1]
        if all(self.nodes[operand][0] == "constant" for operand in operands):
            with np.errstate(all="ignore"):
                values = (np.float64(self.nodes[operand][1][0]) for operand in operands)
                return self.constant(float(NUMPY_OPERATIONS[operation](*values)))
        if operation in ("add", "subtract") and last == self.zero:
            return first
        if operation in ("add", "subtract") and first == self.zero:
            return last if operation == "add" else self.apply("negate", last)
        if operation in ("multiply", "divide", "power") and last == self.one:
            return first
        if operation == "multiply" and first == self.one:
            return last
        if (operation == "multiply" and self.zero in operands) or (operation == "divide" and first == self.zero):
            return self.zero
        if operation == "select" and operands[1] == last:
            return last
        return self._node(operation, *(sorted(operands) if operation in ("add", "multiply") else operands))

    def total(self, nodes: Iterable[Node]) -> Node:
        """A sum taken in pairs, which keeps the graph shallow and round-off small."""
        terms = list(nodes) or [self.zero]
        while len(terms) > 1:
            terms = [
                self.apply("add", *terms[i : i + 2]) if i + 1 < len(terms) else terms[i]
                for i in range(0, len(terms), 2)
            ]
        return terms[0]

    def needed(self, outputs: Iterable[Node]) -> list[Node]:
        """The outputs and everything that they depend on, in the order of evaluation."""
        found = set(outputs)
        pending = list(found)
        while pending:
            fresh = set(self.operands(pending.pop())) - found
            found |= fresh
            pending += fresh
        return sorted(found)

    def tangent(self, outputs: Sequence[Node], seeds: Mapping[Node, Node]) -> list[Node]:
        """The derivative of each output when each input in ``seeds`` changes at the rate of its seed."""
        change = dict(seeds)
        for node in self.needed(outputs):
            changes = [change.get(operand, self.zero) for operand in self.operands(node)]
            if any(rate != self.zero for rate in changes):
                change[node] = self._chain_rule(node, changes)
        return [change.get(node, self.zero) for node in outputs]

    def _chain_rule(self, node: Node, changes: list[Node]) -> Node:
        operation, operands = self.nodes[node]
        a, b, da, db = operands[0], operands[-1], changes[0], changes[-1]
        do = self.apply
        match operation:
            case "add" | "subtract" | "negate":
                return do(operation, *changes)
            case "multiply":
                return do("add", do("multiply", da, b), do("multiply", a, db))
            case "divide":
                return do("divide", do("subtract", da, do("multiply", node, db)), b)
            case "power":
                by_base = do("multiply", b, do("power", a, do("subtract", b, self.one)))
                return do("add", do("multiply", by_base, da), do("multiply", do("multiply", node, do("log", a)), db))
            case "exp":
                return do("multiply", node, da)
            case "log":
                return do("divide", da, a)
            case "sin":
                return do("multiply", do("cos", a), da)
            case "cos":
                return do("negate", do("multiply", do("sin", a), da))
            case "tanh":
                return do("multiply", do("subtract", self.one, do("multiply", node, node)), da)
            case "abs":
                return do("select", do("<", a, self.zero), do("negate", da), da)
            case "min" | "max":
                # At a tie, as in max(I, 0) with I = 0, the derivative is the one for compartments that grow.
                first_is_larger = do("or", do("<", b, a), do("and", do("==", a, b), do("<", db, da)))
                return do("select", first_is_larger, *((da, db) if operation == "max" else (db, da)))
            case "select":
                return do("select", a, *changes[1:])
            case "floor_at_zero":
                return da
        return self.zero


class Translator:
    """Adds SymPy expressions to a graph."""

    def __init__(self, graph: Graph, inputs: Mapping[sp.Symbol, Node], states: Iterable[sp.Symbol]) -> None:
        self._graph, self._states = graph, set(states)
        self._known: dict[sp.Basic, Node] = dict(inputs)

    def __call__(self, expression: sp.Basic) -> Node:
        if expression not in self._known:
            self._known[expression] = self._translate(expression)
        return self._known[expression]

    def _translate(self, expression: sp.Basic) -> Node:
        graph, arguments = self._graph, expression.args
        if expression in (sp.true, sp.false):
            return graph.constant(float(bool(expression)))
        if expression.is_Atom:
            return graph.constant(float(expression) if expression.is_extended_real else np.nan)
        if expression.is_Add:
            losses, gains = sp.sift(arguments, lambda term: bool(term.as_coeff_Mul()[0] < 0), binary=True)
            return graph.apply("subtract", graph.total(map(self, gains)), graph.total(self(-term) for term in losses))
        if expression.is_Mul or (expression.is_Pow and expression.exp == -1):
            below, above = sp.sift(sp.Mul.make_args(expression), lambda f: bool(f.is_Pow and f.exp == -1), binary=True)
            return graph.apply("divide", self._product(above), self._product([factor.base for factor in below]))
        if expression.is_Pow:
            return self._power(*arguments)
        if expression.is_Piecewise:
            node = graph.constant(np.nan)
            for value, condition in reversed(arguments):
                node = (
                    self(value) if condition == sp.true else graph.apply("select", self(condition), self(value), node)
                )
            return node
        if isinstance(expression, Series):
            return self._series(self(arguments[0]), arguments[1])
        if expression.is_Relational:
            flipped = expression.reversed if expression.rel_op in (">", ">=") else expression
            return graph.apply(flipped.rel_op, *map(self, flipped.args))
        name = expression.func.__name__.lower()
        if name in ("min", "max", "and", "or"):
            return reduce(lambda a, b: graph.apply(name, a, b), map(self, arguments))
        # SymPy writes the parts of a real expression that it cannot prove real as re() and im().
        if name in ("re", "im"):
            return self(arguments[0]) if name == "re" else graph.zero
        return graph.apply("select" if name == "ite" else name, *map(self, arguments))

    def _series(self, time: Node, pieces: Pieces) -> Node:
        graph = self._graph
        level, slope, origin = (
            graph.apply("lookup", time, graph.constant(pieces.breaks), graph.constant(table))
            for table in (pieces.levels, pieces.slopes, pieces.origins)
        )
        if not any(pieces.slopes):
            return level
        return graph.apply("add", level, graph.apply("multiply", slope, graph.apply("subtract", time, origin)))

    def _product(self, factors: list[sp.Expr]) -> Node:
        # Compartments are multiplied together first, so that flows such as b*S*I and c*S*I share that product.
        ordered = sorted(factors, key=lambda factor: factor not in self._states)
        return reduce(lambda a, b: self._graph.apply("multiply", a, b), map(self, ordered), self._graph.one)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Node:
        node = self(base)
        if exponent == 2:
            return self._graph.apply("multiply", node, node)
        # Round-off can leave a compartment just below zero, where a fractional power has no value.
        cannot_be_negative = not any(n < 0 for term in base.atoms(sp.Mul, sp.Add) for n in term.args if n.is_Number)
        if not exponent.is_Integer and base.free_symbols & self._states and cannot_be_negative:
            node = self._graph.apply("floor_at_zero", node)
        return self._graph.apply("power", node, self(exponent))


class Tape:
    """Evaluates a graph's outputs with NumPy.

    Each input group is an array whose first axis is the position. The other axes broadcast, so a derivative along
    many directions at once shares the work on the values.
    """

    def __init__(self, graph: Graph, outputs: Sequence[Node]) -> None:
        order = graph.needed(outputs)
        slot = {node: i for i, node in enumerate(order)}
        last_use = {operand: node for node in order for operand in graph.operands(node)}
        self._outputs = [slot[node] for node in outputs]
        self._slots: list[Any] = [None] * len(order)
        self._inputs: list[tuple[int, str, int]] = []
        self._steps: list[tuple[int, Callable[..., Any], int, int, int]] = []
        free: list[int] = []
        kept = set(outputs)
        for node in order:
            operation, arguments = graph.nodes[node]
            if operation == "constant":
                self._slots[slot[node]] = np.float64(arguments[0])
            elif operation == "input":
                self._inputs.append((slot[node], arguments[0], arguments[1]))
            else:
                a, b, c = [*(slot[operand] for operand in arguments), -1, -1][:3]
                # Reusing the slots of values that are finished with keeps large batches in the processor's cache.
                free += [slot[o] for o in set(arguments) if last_use[o] == node and o not in kept]
                if free and node not in kept:
                    slot[node] = free.pop()
                self._steps.append((slot[node], NUMPY_OPERATIONS[operation], a, b, c))

    def __call__(self, groups: Mapping[str, Any], shape: tuple[int, ...]) -> Floats:
        """The outputs, as an array of shape (outputs, *shape). The caller sets NumPy's error state."""
        slots = self._slots.copy()
        for target, group, position in self._inputs:
            slots[target] = groups[group][position]
        for target, operation, a, b, c in self._steps:
            if b < 0:
                slots[target] = operation(slots[a])
            elif c < 0:
                slots[target] = operation(slots[a], slots[b])
            else:
                slots[target] = operation(slots[a], slots[b], slots[c])
        result = np.empty((len(self._outputs), *shape))
        for position, source in enumerate(self._outputs):
            result[position] = slots[source]
        return result
