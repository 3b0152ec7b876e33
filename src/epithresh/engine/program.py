"""A system as it is between two stops, where it is smooth, in the form that heyoka compiles.

Switches and series are constant between stops. They leave the equations and become further parameters, so models that
differ only in the numbers of a series share one program.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.engine.graph import Graph, Node, Tape
from epithresh.engine.system import System, system_of
from epithresh.model.model import Model, per_model

_HELD = {"lookup", "<", "<=", "==", "!=", "and", "or", "not"}


@dataclass(frozen=True)
class Program:
    nodes: tuple[tuple[str, tuple[Any, ...]], ...]
    outputs: tuple[Node, ...]
    infected: tuple[int, ...]


class Smoothed:
    """``program`` is None where a switch depends on a compartment, or falls at a time that is not known."""

    def __init__(self, system: System) -> None:
        self._system, self._smooth = system, Graph()
        self._held: dict[Node, int] = {}
        self._copies: dict[Node, Node] = {}
        self.program = self._program() if system.kinks_are_stops else None
        self._tape = Tape(system.graph, list(self._held))

    def parameters(self, p: Floats, t: Floats) -> Floats:
        """The rows of ``p``, followed by what is held constant in the stretch around each row's time ``t``."""
        return np.hstack([p, self._tape({"p": p.T, "t": (t,)}, (len(p),)).T]) if self._held else p

    def _program(self) -> Program | None:
        graph, outputs = self._system.graph, self._system.outputs
        order, used = graph.needed(outputs), set(outputs)
        moving: set[Node] = set()
        for node in order:
            operation, arguments = graph.nodes[node]
            if (operation == "input" and arguments[0] == "x") or not moving.isdisjoint(graph.operands(node)):
                moving.add(node)
                if operation in (*_HELD, "min", "max", "abs"):
                    return None
        for node in reversed(order):
            if node in used and graph.nodes[node][0] not in _HELD:
                used.update(graph.operands(node))
        for node in sorted(used):
            self._copies[node] = self._copy(node)
        copied = tuple(self._copies[node] for node in outputs)
        return Program(tuple(self._smooth.nodes), copied, tuple(self._system.infected))

    def _hold(self, node: Node) -> Node:
        position = self._held.setdefault(node, len(self._held))
        return self._smooth.input("p", self._system.inputs + position)

    def _copy(self, node: Node) -> Node:
        graph, smooth = self._system.graph, self._smooth
        operation, arguments = graph.nodes[node]
        if operation in ("constant", "input"):
            return smooth.constant(*arguments) if operation == "constant" else smooth.input(*arguments)
        if operation in _HELD:
            return self._hold(node)
        operands = [self._copies[operand] for operand in arguments]
        if operation == "abs":
            negative = self._hold(graph.apply("<", arguments[0], graph.zero))
            return smooth.apply("select", negative, smooth.apply("negate", *operands), *operands)
        if operation in ("min", "max"):
            ordered = operands if operation == "min" else operands[::-1]
            return smooth.apply("select", self._hold(graph.apply("<", *arguments)), *ordered)
        return smooth.apply(operation, *operands)


@per_model
def smoothed(model: Model, varied: tuple[int, ...]) -> Smoothed:
    return Smoothed(system_of(model, varied))
