"""The differential equations that the solvers see: a model's own, followed by those of its sensitivities."""

from functools import cached_property

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Floats
from epithresh.engine.functions import Function, translate
from epithresh.engine.graph import Tape
from epithresh.model.expressions import TIME
from epithresh.model.model import Model, per_model

_SMOOTH = {"constant", "input", "add", "subtract", "multiply", "divide", "negate", "power", "floor_at_zero"} | {
    *("exp", "log", "sin", "cos", "tanh")
}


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
        self.operations = len(self.graph.needed(self.outputs))
        self.smooth = not model.events and all(self.graph.nodes[n][0] in _SMOOTH for n in self.graph.needed(own))
        self.smooth &= not any(_can_touch_zero(power, model) for rate in model.rates for power in rate.atoms(sp.Pow))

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


class Stops:
    """The times at which a solver must stop: events, and switches in the rates at times given by the parameters."""

    def __init__(self, model: Model) -> None:
        times = [event.time for event in model.events] + _switch_times(model)
        self.count = len(times)
        self.times = Function(model, times)
        self.jumps = [
            Function(model, (event.changes.get(s.name, s) for s in model.state_symbols)) for event in model.events
        ]


@per_model
def stops_of(model: Model) -> Stops:
    return Stops(model)


def _switch_times(model: Model) -> list[sp.Expr]:
    switches = set()
    for rate in model.rates if model.depends_on_time else ():
        switches |= {relation.lhs - relation.rhs for relation in rate.atoms(sp.Rel)}
        switches |= {call.args[0] for call in rate.atoms(sp.Abs)}
        for call in rate.atoms(sp.Min, sp.Max):
            switches |= {a - b for a in _branches(call) for b in _branches(call)}
    times = set()
    for switch in switches:
        if switch.has(TIME) and not switch.has(*model.state_symbols):
            slope = switch.diff(TIME)
            if slope != 0 and not slope.has(TIME):
                times.add(-switch.xreplace({TIME: sp.S.Zero}) / slope)
    return sorted(times, key=sp.default_sort_key)


def _branches(expression: sp.Expr) -> list[sp.Expr]:
    if isinstance(expression, sp.Min | sp.Max):
        return [branch for argument in expression.args for branch in _branches(argument)]
    return [expression]
