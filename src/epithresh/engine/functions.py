"""A model's expressions as functions of batches of states and parameters, with exact derivatives."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Floats
from epithresh.engine.graph import Graph, Node, Tape, Translator
from epithresh.model.expressions import TIME
from epithresh.model.model import Model, per_model

Direction = tuple[Floats | None, Floats | None]
"""A change of the state and a change of the parameters. None is no change."""

_NEAR_ZERO = 1e-60


def translate(model: Model, expressions: Iterable[sp.Expr]) -> tuple[Graph, list[Node]]:
    """A graph of the expressions, with input groups x (compartments), p (parameters) and t (time)."""
    graph = Graph()
    inputs = {s: graph.input("x", i) for i, s in enumerate(model.state_symbols)}
    inputs |= {s: graph.input("p", i) for i, s in enumerate(model.parameter_symbols)}
    translator = Translator(graph, inputs | {TIME: graph.input("t", 0)}, model.state_symbols)
    return graph, [translator(sp.S.Zero + expression) for expression in expressions]


_common_shape = lru_cache(maxsize=1024)(np.broadcast_shapes)


def _first(array: Floats) -> Floats:
    return array.transpose(-1, *range(array.ndim - 1))


class Function:
    """A vector of expressions. Compartments, parameters and outputs lie along the last axis; the others broadcast.

    Time is the model's ``as_of`` unless it is given.
    """

    def __init__(self, model: Model, expressions: Iterable[sp.Expr]) -> None:
        self._graph, self._outputs = translate(model, expressions)
        self._sizes = {"x": len(model.compartments), "p": len(model.parameters)}
        self._time = model.as_of
        self._tapes: dict[tuple[str, ...], Tape] = {}

    def _tape(self, orders: tuple[str, ...]) -> Tape:
        if orders not in self._tapes:
            graph, outputs = self._graph, self._outputs
            for order, groups in enumerate(orders):
                seeds = {
                    graph.input(group, i): graph.input(f"{group}{order}", i)
                    for group in groups
                    for i in range(self._sizes[group])
                }
                outputs = graph.tangent(outputs, seeds)
            self._tapes[orders] = Tape(graph, outputs)
        return self._tapes[orders]

    def __call__(self, x: Floats, p: Floats, *directions: Direction, t: Floats | None = None) -> Floats:
        """The values, or their derivative along each of ``directions`` in turn.

        Where an expression has no value because a compartment is 0, its limit from above is taken.
        """
        groups = {"x": x, "p": p, "t": np.asarray(self._time if t is None else t, dtype=float)[..., None]}
        orders = []
        for order, direction in enumerate(directions):
            given = {group: change for group, change in zip("xp", direction, strict=True) if change is not None}
            groups |= {f"{group}{order}": change for group, change in given.items()}
            orders.append("".join(given))
        tape = self._tape(tuple(orders))
        shape = _common_shape(*(array.shape[:-1] for array in groups.values()))
        inputs = {group: _first(array) for group, array in groups.items()}
        with np.errstate(all="ignore"):
            result = tape(inputs, shape)
            if not np.isfinite(result).all() and (x <= 0).any():
                nudged = np.maximum(x, _NEAR_ZERO * np.abs(x).max(axis=-1, keepdims=True))
                result = np.where(np.isfinite(result), result, tape(inputs | {"x": _first(nudged)}, shape))
        return result.transpose(*range(1, result.ndim), 0)

    def jacobian(self, x: Floats, p: Floats, columns: list[int] | None = None) -> Floats:
        """Derivatives by all compartments or by those in ``columns``: shape (..., outputs, columns)."""
        basis = np.eye(self._sizes["x"])
        return self.along(x, p, (basis if columns is None else basis[columns], None))

    def parameter_jacobian(self, x: Floats, p: Floats, columns: list[int]) -> Floats:
        """Derivatives by the parameters in ``columns``: shape (..., outputs, columns)."""
        return self.along(x, p, (None, unit_vectors(self._sizes["p"], columns)))

    def along(self, x: Floats, p: Floats, directions: Direction) -> Floats:
        """Derivatives along the directions on the last axis but one: shape (..., outputs, directions)."""
        return self(x[..., None, :], p[..., None, :], directions).swapaxes(-1, -2)


def unit_vectors(size: int, positions: list[int]) -> Floats:
    vectors = np.zeros((len(positions), size))
    vectors[np.arange(len(positions)), positions] = 1.0
    return vectors


@per_model
def rates(model: Model) -> Function:
    """The derivative of each compartment."""
    return Function(model, model.rates)


@per_model
def initial_state(model: Model) -> Function:
    return Function(model, model.initial)


@per_model
def quantities(model: Model, names: tuple[str, ...]) -> Function:
    """Compartments, observables or definitions by name."""
    return Function(model, map(model.quantity, names))


NO_STATE = np.ones(1)
"""Stands for the state where a function depends on parameters only."""
