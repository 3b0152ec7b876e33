"""Taylor integration in SIMD batches, compiled by heyoka."""

import copy
from functools import cache, lru_cache
from queue import Empty, SimpleQueue
from threading import Event
from types import ModuleType
from typing import Any

import numpy as np

from epithresh.engine.arrays import Flags, Floats
from epithresh.engine.graph import NUMPY_OPERATIONS
from epithresh.engine.program import Program

_FIRST_STEPS = 200
_MOST_STEPS = 50_000
_MOST_WORK = 20_000_000  # Steps times operations: about a second, which is how long Ctrl-C may have to wait.
_MOST_UNROLLED_NODES = 42
_MOST_WIDE_NODES = 2_000
_FEW_TIMES = 4
_MOST_NODES = 20_000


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


def suits(program: Program | None) -> bool:
    """A Taylor series cannot see a kink ahead of it, and a very large model takes longer to compile than to solve."""
    return program is not None and len(program.nodes) <= _MOST_NODES


@lru_cache(maxsize=32)
def solver_for(program: Program, tolerance: float) -> "TaylorSolver":
    return TaylorSolver(program, tolerance)


def _equations(program: Program, hy: Any) -> list[tuple[Any, Any]]:
    # heyoka's expressions take Python's operators as NumPy's arrays do, but have functions of their own.
    functions = {name: getattr(hy, name) for name in ("exp", "log", "sin", "cos", "tanh", "select")}
    operations = NUMPY_OPERATIONS | functions | {"floor_at_zero": lambda value: value}
    states = [hy.expression(f"x{i}") for i in range(len(program.outputs))]
    built: list[Any] = []
    for operation, arguments in program.nodes:
        if operation == "constant":
            built.append(hy.expression(arguments[0]))
        elif operation == "input":
            group, position = arguments
            built.append(states[position] if group == "x" else hy.par[position] if group == "p" else hy.time)
        else:
            built.append(operations[operation](*(built[a] for a in arguments)))
    rates = [built[node] for node in program.outputs]

    # heyoka's tolerance is relative to the largest component, so ten infected among a billion would have no accuracy
    # at all. A point that circles at the relative growth rate of the infected total, with the radius of the largest
    # component, makes the steps follow that total however small it is.
    across, up = hy.make_vars("across", "up")
    growth = hy.expression(0.0)
    if program.infected:
        growth = hy.sum([rates[i] for i in program.infected]) / (hy.sum([states[i] for i in program.infected]) + 1e-250)
    return [*zip(states, rates, strict=True), (across, -up * growth), (up, across * growth)]


class TaylorSolver:
    """One compiled system. Threads may call ``solve`` at once, as each borrows its own copy of the integrator."""

    def __init__(self, program: Program, tolerance: float) -> None:
        hy: Any = library()
        # Unrolled code runs half as fast again, but takes seconds to compile for all but the smallest systems.
        operations = len(program.nodes)
        compact = operations > _MOST_UNROLLED_NODES
        self._most_steps = min(_MOST_STEPS, _MOST_WORK // operations)
        state = np.ones((len(program.outputs) + 2, 8 if operations > _MOST_WIDE_NODES else 32))
        # fast_math turns the recurrences' divisions into products. heyoka tests for overflow outside that code.
        options = {"tol": tolerance, "compact_mode": compact, "fast_math": True}
        self._original = hy.taylor_adaptive_batch(_equations(program, hy), state, **options)
        self._idle: SimpleQueue[Any] = SimpleQueue()

    def solve(
        self, start: Floats, p: Floats, grid: Floats, longest_step: float, steps: int | None, cancelled: Event
    ) -> Floats:
        """States of shape (rows, times, size). Rows that are stiff or fail are left with NaN.

        ``grid`` is one rising grid for all rows, or has a row for each, which never falls.
        """
        try:
            integrator = self._idle.get_nowait()
        except Empty:
            integrator = copy.deepcopy(self._original)
        forced = int(np.max(grid[..., -1] - grid[..., 0]) / longest_step)
        most = forced + (steps or self._most_steps)
        if grid.ndim == 1:
            result = _Sweep(integrator, grid, longest_step, most, cancelled).solve(start, p, forced + _FIRST_STEPS)
        else:
            result = _each_on_its_own_grid(integrator, start, p, grid, _limits(longest_step, most), cancelled)
        self._idle.put(integrator)
        return result


def _limits(longest_step: float, steps: int) -> dict[str, float]:
    return {"max_steps": steps} | ({"max_delta_t": longest_step} if longest_step < np.inf else {})


def _in_batches(rows: Floats, lanes: int) -> Floats:
    """Shape (batches, columns, lanes), with the last row repeated to fill the last batch."""
    if len(rows) % lanes:
        rows = np.concatenate([rows, np.repeat(rows[-1:], -len(rows) % lanes, axis=0)])
    return rows.reshape(len(rows) // lanes, lanes, rows.shape[1]).swapaxes(1, 2)


def _each_on_its_own_grid(
    integrator: Any, start: Floats, p: Floats, grid: Floats, limits: dict[str, float], cancelled: Event
) -> Floats:
    """For stops whose times differ between rows."""
    state, pars, clock = integrator.state, integrator.pars, integrator.time
    guards = np.maximum(np.abs(start).max(axis=1), 1.0)[:, None] * [1.0, 0.0]
    batches = [_in_batches(rows, len(clock)) for rows in (np.hstack([start, guards]), p[:, : len(pars)], grid)]
    result = np.empty((len(batches[0]), grid.shape[1], *state.shape))
    for out, state[...], pars[...], own in zip(result, *batches, strict=True):
        if cancelled.is_set():
            raise KeyboardInterrupt
        times, failed_at = own.copy(), np.full(len(clock), len(own))
        integrator.set_time(times[0])
        for i, target in enumerate(times):
            while (clock != target).any() and failed_at.max() > i:
                integrator.propagate_until(target, **limits)
                overflowed = ~np.isfinite(state).all(axis=0)
                failed = overflowed if overflowed.any() else clock != target
                if failed.any():
                    # One lane that overflows stops them all, so it goes on as a copy of a sound one.
                    failed_at[failed] = np.minimum(failed_at[failed], i)
                    source = np.where(failed_at > i, np.arange(len(clock)), failed_at.argmax())
                    state[...], pars[...], times[...] = state[:, source], pars[:, source], times[:, source]
                    integrator.set_time(np.nan_to_num(clock[source]))
            out[i] = state
        if failed_at.min() < len(own):
            out.swapaxes(1, 2)[np.arange(len(own))[:, None] >= failed_at] = np.nan
    return result[:, :, :-2].transpose(0, 3, 1, 2).reshape(-1, grid.shape[1], start.shape[1])[: len(start)]


class _Sweep:
    """Runs rows through one integrator, a batch at a time. The loop is tight, as Python is a fifth of its cost."""

    def __init__(self, integrator: Any, grid: Floats, longest_step: float, most_steps: int, cancelled: Event) -> None:
        self._integrator, self._grid, self._most_steps, self._cancelled = integrator, grid, most_steps, cancelled
        self._state, self._pars, self._clock = integrator.state, integrator.pars, integrator.time
        self._lanes, self._start, self._propagate = len(self._clock), float(grid[0]), integrator.propagate_until
        self._limits = _limits(longest_step, most_steps)
        self._times = np.repeat(grid[:, None], self._lanes, axis=1)
        # Stopping at each time is twice as fast as interpolating, until the stops outnumber the natural steps.
        few = range(1, len(grid)) if len(grid) <= _FEW_TIMES else ()
        self._stops = [(i, float(grid[i]), self._times[i].tobytes()) for i in few]

    def solve(self, start: Floats, p: Floats, first_steps: int) -> Floats:
        """A batch takes as long as its slowest lane, so it gets few steps at first.

        Lanes that need more are run again together, unless their pace shows that they would never finish.
        """
        result, again = self._run(start, p, first_steps)
        rows = np.flatnonzero(again)
        while len(rows):
            result[rows], again = self._run(start[rows], p[rows], self._most_steps)
            rows = rows[again & ~again.all()]  # A pass that settles no row would repeat for ever.
        return result

    def _run(self, start: Floats, p: Floats, steps: int) -> tuple[Floats, Flags]:
        """The states, and which rows are worth another run."""
        own, parameters = _in_batches(start, self._lanes), _in_batches(p[:, : len(self._pars)], self._lanes)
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
