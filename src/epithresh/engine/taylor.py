"""Taylor integration in SIMD batches, compiled by heyoka."""

import copy
import operator
from functools import cache
from queue import Empty, SimpleQueue
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.engine.system import System

_MOST_STEPS = 50_000
_MOST_UNROLLED_NODES = 150
_MOST_NODES = 20_000
_solvers: "WeakKeyDictionary[System, dict[float, TaylorSolver]]" = WeakKeyDictionary()


@cache
def library() -> ModuleType | None:
    """heyoka, where it is installed."""
    try:
        import heyoka
    except ImportError:
        return None
    heyoka.set_logger_level_critical()
    module: ModuleType = heyoka
    return module


def suits(system: System) -> bool:
    """A Taylor series cannot see a kink ahead of it, and a very large model takes longer to compile than to solve."""
    return system.smooth and system.operations <= _MOST_NODES


def solver_for(system: System, tolerance: float) -> "TaylorSolver":
    known = _solvers.setdefault(system, {})
    if tolerance not in known:
        known[tolerance] = TaylorSolver(system, tolerance)
    return known[tolerance]


def _equations(system: System, hy: Any) -> list[tuple[Any, Any]]:
    operations: dict[str, Any] = {
        "add": operator.add,
        "subtract": operator.sub,
        "multiply": operator.mul,
        "divide": operator.truediv,
        "negate": operator.neg,
        "power": operator.pow,
        "floor_at_zero": lambda value: value,
    }
    states = [hy.expression(f"x{i}") for i in range(system.size)]
    built: dict[int, Any] = {}
    for node in system.graph.needed(system.outputs):
        operation, arguments = system.graph.nodes[node]
        if operation == "constant":
            built[node] = hy.expression(arguments[0])
        elif operation == "input":
            group, position = arguments
            built[node] = states[position] if group == "x" else hy.par[position] if group == "p" else hy.time
        else:
            built[node] = (operations.get(operation) or getattr(hy, operation))(*(built[a] for a in arguments))
    rates = [built[node] for node in system.outputs]

    # heyoka's tolerance is relative to the largest component, so ten infected among a billion would have no accuracy
    # at all. A point that circles at the relative growth rate of the infected total, with the radius of the largest
    # component, makes the steps follow that total however small it is.
    across, up = hy.make_vars("across", "up")
    growth = hy.expression(0.0)
    if system.infected:
        growth = hy.sum([rates[i] for i in system.infected]) / (hy.sum([states[i] for i in system.infected]) + 1e-250)
    return [*zip(states, rates, strict=True), (across, -up * growth), (up, across * growth)]


class TaylorSolver:
    """One compiled system. Threads may call ``solve`` at once, as each borrows its own copy of the integrator."""

    def __init__(self, system: System, tolerance: float) -> None:
        hy: Any = library()
        large = system.operations > _MOST_UNROLLED_NODES
        self._lanes, self._size = 8 if large else 32, system.size
        self._failed = hy.taylor_outcome.err_nf_state
        state = np.ones((system.size + 2, self._lanes))
        self._original = hy.taylor_adaptive_batch(_equations(system, hy), state, tol=tolerance, compact_mode=large)
        self._idle: SimpleQueue[Any] = SimpleQueue()

    def solve(self, start: Floats, p: Floats, grid: Floats, longest_step: float) -> Floats:
        """States of shape (rows, times, size) on a rising grid. Rows that did not get there are left with NaN."""
        try:
            integrator = self._idle.get_nowait()
        except Empty:
            integrator = copy.deepcopy(self._original)
        radius = np.maximum(np.abs(start).max(axis=1), 1.0)
        states = np.vstack([start.T, radius, np.zeros_like(radius)])
        parameters = p.T[: len(integrator.pars)]
        times = np.repeat(grid[:, None], self._lanes, axis=1)
        result = np.full((len(start), len(grid), self._size), np.nan)
        for first in range(0, len(start), self._lanes):
            rows = np.arange(first, min(first + self._lanes, len(start)))
            while len(rows):
                lanes = rows if len(rows) == self._lanes else np.resize(rows, self._lanes)
                integrator.state[:], integrator.pars[:] = states[:, lanes], parameters[:, lanes]
                integrator.set_time(grid[0])
                _, solved = integrator.propagate_grid(times, max_steps=_MOST_STEPS, max_delta_t=longest_step)
                result[rows] = solved[:, : self._size, : len(rows)].transpose(2, 0, 1)
                unfinished = np.isnan(solved[-1, 0, : len(rows)])
                if not unfinished.any():
                    break
                # One lane that overflows stops them all, so the others run again without it.
                failed = np.array([outcome[0] == self._failed for outcome in integrator.propagate_res[: len(rows)]])
                rows = rows[unfinished & ~failed] if failed.any() else rows[:0]
        self._idle.put(integrator)
        return result
