"""Taylor integration in SIMD batches, compiled by heyoka."""

import copy
from functools import cache
from queue import Empty, SimpleQueue
from threading import Event
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from epithresh.engine.arrays import Flags, Floats
from epithresh.engine.graph import NUMPY_OPERATIONS
from epithresh.engine.system import System

_FIRST_STEPS = 200
_MOST_STEPS = 50_000
_MOST_WORK = 20_000_000  # Steps times operations: about a second, which is how long Ctrl-C may have to wait.
_MOST_UNROLLED_NODES = 40
_MOST_WIDE_NODES = 2_000
_FEW_TIMES = 4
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
    # heyoka's expressions take Python's operators as NumPy's arrays do, but have functions of their own.
    operations = NUMPY_OPERATIONS | {name: getattr(hy, name) for name in ("exp", "log", "sin", "cos", "tanh")}
    operations["floor_at_zero"] = lambda value: value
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
            built[node] = operations[operation](*(built[a] for a in arguments))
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
        # Unrolled code runs half as fast again, but takes seconds to compile for all but the smallest systems.
        compact = system.operations > _MOST_UNROLLED_NODES
        self._most_steps = min(_MOST_STEPS, _MOST_WORK // system.operations)
        state = np.ones((system.size + 2, 8 if system.operations > _MOST_WIDE_NODES else 32))
        # fast_math turns the recurrences' divisions into products. heyoka tests for overflow outside that code.
        options = {"tol": tolerance, "compact_mode": compact, "fast_math": True}
        self._original = hy.taylor_adaptive_batch(_equations(system, hy), state, **options)
        self._idle: SimpleQueue[Any] = SimpleQueue()

    def solve(
        self, start: Floats, p: Floats, grid: Floats, longest_step: float, steps: int | None, cancelled: Event
    ) -> Floats:
        """States of shape (rows, times, size) on a rising grid. Rows that are stiff or fail are left with NaN.

        A batch takes as long as its slowest lane, so it gets few steps at first. Lanes that need more are run again
        together, unless their pace shows that they would never finish.
        """
        try:
            integrator = self._idle.get_nowait()
        except Empty:
            integrator = copy.deepcopy(self._original)
        forced = int((grid[-1] - grid[0]) / longest_step)
        most = forced + (steps or self._most_steps)
        sweep = _Sweep(integrator, grid, longest_step, most, cancelled)
        result, again = sweep.run(start, p, forced + _FIRST_STEPS)
        rows = np.flatnonzero(again)
        while len(rows):
            result[rows], again = sweep.run(start[rows], p[rows], most)
            rows = rows[again & ~again.all()]  # A pass that settles no row would repeat for ever.
        self._idle.put(integrator)
        return result


class _Sweep:
    """Runs rows through one integrator, a batch at a time. The loop is tight, as Python is a fifth of its cost."""

    def __init__(self, integrator: Any, grid: Floats, longest_step: float, most_steps: int, cancelled: Event) -> None:
        self._integrator, self._grid, self._most_steps, self._cancelled = integrator, grid, most_steps, cancelled
        self._state, self._pars, self._clock = integrator.state, integrator.pars, integrator.time
        self._lanes, self._start, self._propagate = len(self._clock), float(grid[0]), integrator.propagate_until
        self._limits: dict[str, float] = {"max_delta_t": longest_step} if longest_step < np.inf else {}
        self._times = np.repeat(grid[:, None], self._lanes, axis=1)
        # Stopping at each time is twice as fast as interpolating, until the stops outnumber the natural steps.
        few = range(1, len(grid)) if len(grid) <= _FEW_TIMES else ()
        self._stops = [(i, float(grid[i]), self._times[i].tobytes()) for i in few]

    def _in_batches(self, rows: Floats) -> Floats:
        """Shape (batches, columns, lanes), with the last row repeated to fill the last batch."""
        if len(rows) % self._lanes:
            rows = np.concatenate([rows, np.repeat(rows[-1:], -len(rows) % self._lanes, axis=0)])
        return rows.reshape(len(rows) // self._lanes, self._lanes, rows.shape[1]).swapaxes(1, 2)

    def run(self, start: Floats, p: Floats, steps: int) -> tuple[Floats, Flags]:
        """The states, and which rows are worth another run."""
        own, parameters = self._in_batches(start), self._in_batches(p[:, : len(self._pars)])
        table = np.empty((len(self._grid), len(self._state), len(own), self._lanes))
        result = table.transpose(2, 0, 1, 3)
        result[:, 0, :-2], table[0, -1] = own, 0.0
        table[0, -2] = np.maximum(np.abs(table[0, :-2]).max(axis=0), 1.0)
        again = np.zeros((len(own), self._lanes), dtype=bool)
        self._limits["max_steps"] = steps
        fill = self._stop_by_stop if self._stops else self._through_grid
        for batch, (out, pars) in enumerate(zip(result, parameters, strict=True)):
            if self._cancelled.is_set():
                raise KeyboardInterrupt
            self._pars[...] = pars
            self._state[...] = out[0]
            self._integrator.set_time(self._start)
            if not fill(out):
                again[batch] = self._worth_another_run(np.isnan(out[-1, 0]))
                if again[batch].mean() > 0.5 and np.isin(self._clock, self._grid).mean() < 0.5:
                    self._limits["max_steps"] = self._most_steps
        states = table.reshape(*table.shape[:2], -1)[:, :-2].transpose(2, 0, 1)
        return states[: len(start)], again.ravel()[: len(start)]

    def _stop_by_stop(self, out: Floats) -> bool:
        for i, time, arrived in self._stops:
            self._propagate(time, **self._limits)
            out[i] = self._state
            if self._clock.tobytes() != arrived:
                out[i, :, self._clock != time], out[i + 1 :] = np.nan, np.nan
                return False
        return True

    def _through_grid(self, out: Floats) -> bool:
        out[1:] = self._integrator.propagate_grid(self._times, **self._limits)[1][1:]
        return bool(np.isfinite(out[-1, 0]).all())

    def _worth_another_run(self, unfinished: Flags) -> Flags:
        overflowed: Flags = np.array([outcome[0].name == "err_nf_state" for outcome in self._integrator.propagate_res])
        if overflowed.any():
            return unfinished & ~overflowed  # One lane that overflows stops them all.
        covered = (self._clock - self._start) / (self._grid[-1] - self._start)
        waiting: Flags = np.isin(self._clock, self._grid[1:])  # These reached a stop that another lane did not.
        on_course: Flags = covered * self._most_steps > self._limits["max_steps"]
        return unfinished & (waiting | on_course)
