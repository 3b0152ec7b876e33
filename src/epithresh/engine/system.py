"""The differential equations that the solvers see: a model's own, followed by those of its sensitivities."""

from functools import cached_property

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Floats
from epithresh.engine.functions import translate
from epithresh.engine.graph import Tape
from epithresh.engine.stops import stops_of
from epithresh.model.expressions import TIME
from epithresh.model.model import Model, per_model


class System:
    """The state is the compartments, then their derivatives by each parameter in ``varied``.

    The parameters are the model's, then one scale per varied parameter, by which its sensitivities are multiplied.
    """

    def __init__(self, model: Model, varied: tuple[int, ...]) -> None:
        self.graph, own = translate(model, model.rates)
        self.compartments, count = len(model.compartments), len(model.parameters)
        self.infected, self._varied = model.infected_indices, varied
        self.outputs = list(own)
        for j, parameter in enumerate(varied):
            seeds = {
                self.graph.input("x", i): self.graph.input("x", (j + 1) * self.compartments + i)
                for i in range(self.compartments)
            }
            seeds[self.graph.input("p", parameter)] = self.graph.input("p", count + j)
            self.outputs += self.graph.tangent(own, seeds)
        self.size = len(self.outputs)
        self.inputs = count + len(varied)
        self.kinks_are_stops = stops_of(model).complete and not any(
            _can_touch_zero(power, model) for rate in model.rates for power in rate.atoms(sp.Pow)
        )
        """Whether the rates are smooth between stops, provided that no switch depends on a compartment."""

    @cached_property
    def _tape(self) -> Tape:
        """The rates, then their derivative along one direction, which broadcasts over all the varied parameters."""
        graph, own = self.graph, self.outputs[: self.compartments]
        seeds = {graph.input("x", i): graph.input("dx", i) for i in range(self.compartments)}
        seeds |= {graph.input("p", parameter): graph.input("dp", j) for j, parameter in enumerate(self._varied)}
        return Tape(graph, own + graph.tangent(own, seeds) if self._varied else own)

    def _evaluate(self, t: Floats, y: Floats, p: Floats) -> Floats:
        count, rows = len(self._varied), y.shape[1:]
        if not count:
            return self._tape({"x": y, "p": p, "t": (t,)}, rows)
        blocks = y.reshape(1 + count, self.compartments, *rows)
        scales = np.eye(count).reshape(count, count, *[1] * len(rows)) * p[-count:]
        both = self._tape({"x": y, "p": p, "t": (t,), "dx": blocks[1:].swapaxes(0, 1), "dp": scales}, (count, *rows))
        return np.concatenate([both[: self.compartments, 0], *both[self.compartments :].swapaxes(0, 1)])

    @cached_property
    def _jacobian_tape(self) -> Tape:
        seeds = {self.graph.input("x", i): self.graph.input("d", i) for i in range(self.size)}
        return Tape(self.graph, self.graph.tangent(self.outputs, seeds))

    def derivative(self, t: Floats, y: Floats, p: Floats) -> Floats:
        """The right-hand side. Components lie on the first axis and rows, if any, on the second."""
        result = self._evaluate(t, y, p)
        if np.isfinite(result).all():
            return result
        # A rate such as exp(-1/I) has only a limit at I = 0.
        nudged = y.copy()
        nudged[: self.compartments] = np.maximum(y[: self.compartments], 1e-60 * np.abs(y).max(axis=0))
        return np.where(np.isfinite(result), result, self._evaluate(t, nudged, p))

    def jacobian(self, t: Floats, y: Floats, p: Floats) -> Floats:
        """The Jacobian for one row. It only steers an implicit solver's iteration, so gaps in it may be zero."""
        matrix = self._jacobian_tape({"x": y, "p": p, "t": (t,), "d": np.eye(self.size)}, (self.size,))
        return np.nan_to_num(matrix, nan=0.0, posinf=0.0, neginf=0.0)


def _can_touch_zero(power: sp.Pow, model: Model) -> bool:
    """Under a root, a solution can reach 0 and stay, while its Taylor series would pass through and rise again."""
    harmless = power.exp.is_number and not 0 < power.exp < 1
    return not harmless and bool(power.base.has(TIME, *model.state_symbols))


@per_model
def system_of(model: Model, varied: tuple[int, ...]) -> System:
    return System(model, varied)
