"""Integrating a model for a batch of parameter sets, with exact sensitivities, on whichever solver suits each row."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from threading import Event
from typing import Literal

import numpy as np

from epithresh.engine import runge_kutta, stiff, taylor
from epithresh.engine.arrays import Flags, Floats, chunks, everywhere
from epithresh.engine.functions import NO_STATE, initial_state, unit_vectors
from epithresh.engine.program import smoothed
from epithresh.engine.stops import stops_of
from epithresh.engine.system import System, system_of
from epithresh.errors import InputError, require_count
from epithresh.model.model import Model
from epithresh.progress import progress

EngineName = Literal["auto", "heyoka", "scipy"]

_LEAST_STEPS_WHEN_FORCED = 500
# Threads hand Python's lock over twice for each batch of rows, which costs more than a batch of very quick rows.
_LEAST_SECONDS_FOR_THREADS = 6e-6


@dataclass(frozen=True)
class Solver:
    """How to integrate. Results depend on ``engine`` within ``rtol``, and never on ``workers``."""

    engine: EngineName = "auto"
    rtol: float = 1e-10
    workers: int | None = None
    steps: int | None = None
    """If given, a row that needs more steps than this is left unsolved, rather than handed to a slower method."""

    def __post_init__(self) -> None:
        if self.engine not in ("auto", "heyoka", "scipy"):
            raise InputError(f'unknown engine "{self.engine}"', "Use auto, heyoka or scipy.")
        if self.engine == "heyoka" and taylor.library() is None:
            raise InputError("heyoka is not installed here", "Use --engine scipy, which gives the same answers.")
        if not 1e-14 <= self.rtol <= 1e-2:
            raise InputError(f"rtol cannot be {self.rtol:g}", "Give a tolerance from 1e-14 to 0.01.")
        if self.workers is not None:
            require_count("workers", self.workers, 1, 1024)

    def chosen(self, model: Model, varied: tuple[int, ...] = ()) -> Literal["heyoka", "scipy"]:
        """The engine that is tried first for this model."""
        suited = self.engine != "scipy" and taylor.suits(smoothed(model, varied).program)
        return "heyoka" if suited and taylor.library() else "scipy"


@dataclass(frozen=True)
class Trajectories:
    states: Floats
    """Shape (rows, times, compartments). A row is NaN from where it failed."""
    sensitivities: Floats
    """Shape (rows, times, varied parameters, compartments)."""
    solved: Flags


def integrate(
    model: Model,
    p: Floats,
    times: Floats,
    solver: Solver,
    *,
    varied: tuple[int, ...] = (),
    scales: Floats | None = None,
    start: Floats | None = None,
) -> Trajectories:
    """Solve from the model's start to ``times``, which rise strictly, for each row of ``p``.

    Sensitivities are taken by the parameters in ``varied`` and multiplied by ``scales`` (rows, varied), which should
    make them about as large as the states. ``start`` replaces the initial values.
    """
    system, count = system_of(model, varied), len(model.compartments)
    scales = np.ones((len(p), len(varied))) if scales is None else scales
    grid = times if times[0] == model.start else np.append(model.start, times)
    forced = stops_of(model).hides_pulses and len(grid) > 1
    longest = (grid[-1] - grid[0]) / _LEAST_STEPS_WHEN_FORCED if forced else np.inf
    job = _Job(model, system, varied, solver, grid, longest, solver.chosen(model, varied) == "heyoka" and len(grid) > 1)
    result = np.empty((len(times), system.size, len(p))).transpose(2, 0, 1)
    solved = np.empty(len(p), dtype=bool)

    def solve(part: slice) -> None:
        with np.errstate(all="ignore"):
            found = job.run(p[part], scales[part], None if start is None else start[part])
        result[part], solved[part] = found[:, len(grid) - len(times) :], _complete(found)

    parts = list(chunks(len(p), job.rows_at_once(len(p))))
    if len(parts) == 1:
        solve(parts[0])
    else:
        _share_out(job, solve, parts)
    blocks = result.reshape(len(p), len(times), 1 + len(varied), count)
    return Trajectories(blocks[:, :, 0], blocks[:, :, 1:], solved)


def _share_out(job: "_Job", solve: Callable[[slice], None], parts: list[slice]) -> None:
    """Solve the parts, on several threads if the first shows that rows take long enough to gain by it."""
    compiled = job.compiled is not None
    began = time.perf_counter()
    solve(parts[0])
    worthwhile = compiled and (time.perf_counter() - began) / parts[0].stop > _LEAST_SECONDS_FOR_THREADS
    workers = min(job.solver.workers or _available_cores(), len(parts) - 1) if worthwhile else 1
    with progress("Integrating", len(parts) - 1) as advance, ThreadPoolExecutor(workers) as pool:
        try:
            for _ in (pool.map if workers > 1 else map)(solve, parts[1:]):
                advance()
        finally:
            job.cancelled.set()


def _complete(result: Floats) -> Flags:
    """Whether each row is finite throughout."""
    finite = np.isfinite(result)
    # Testing the whole array first is many times faster than testing each short row.
    return np.ones(len(result), dtype=bool) if finite.all() else everywhere(finite.reshape(len(result), -1))


@dataclass(frozen=True)
class _Job:
    model: Model
    system: System
    varied: tuple[int, ...]
    solver: Solver
    grid: Floats
    longest_step: float
    use_taylor: bool
    cancelled: Event = field(default_factory=Event)
    """Tells the other threads that the main one was interrupted."""

    @property
    def tolerance(self) -> float:
        """Errors add up, so each step is held tighter than was asked; and very long steps fool an error estimate."""
        return min(max(self.solver.rtol / 30, 2e-15), 1e-9)

    @cached_property
    def compiled(self) -> taylor.TaylorSolver | None:
        """The compiled model, if it is used. heyoka's choice of step has a wide safety margin of its own."""
        program = smoothed(self.model, self.varied).program if self.use_taylor else None
        return None if program is None else taylor.solver_for(program, min(self.solver.rtol, 1e-9))

    def rows_at_once(self, rows: int) -> int:
        """Enough to spread Python's overhead, and few enough to stay in cache and to share among the workers."""
        most = max(32, 2_000_000 // (self.system.size * len(self.grid)))
        return min(most, max(256, min(4096, rows // 512 * 32)) if self.use_taylor else 20_000 // self.system.size)

    def run(self, p: Floats, scales: Floats, start: Floats | None) -> Floats:
        """States and sensitivities on the grid: shape (rows, times, size)."""
        initial = initial_state(self.model)
        seeds = scales[:, :, None] * unit_vectors(p.shape[1], list(self.varied))
        state = np.zeros((1 + len(self.varied), self.system.compartments, len(p))).transpose(2, 0, 1)
        state[:, 0] = initial(NO_STATE, p) if start is None else start
        if self.varied and start is None:
            state[:, 1:] = initial(NO_STATE, p[:, None], (None, seeds))
        if state[:, 0].min(initial=0) < 0:
            negative = (state[:, 0] < -1e-14 * np.abs(state[:, 0]).max(axis=1, keepdims=True)).any(axis=1)
            state[:, 0] = np.where(negative[:, None], np.nan, np.maximum(state[:, 0], 0.0))
        rows = state.reshape(len(p), self.system.size), np.hstack([p, scales]) if self.varied else p, seeds
        usable = _complete(state) & _complete(p)
        if usable.all() and len(p):
            return self._solve(*rows)
        result = np.full((len(p), len(self.grid), self.system.size), np.nan)
        if usable.any():
            result[usable] = self._solve(*(array[usable] for array in rows))
        return result

    def _solve(self, state: Floats, p: Floats, seeds: Floats) -> Floats:
        """Integrate each row from one of its stops to the next. At a stop, the value shown is the one after it."""
        stops, own = stops_of(self.model), p[:, : len(self.model.parameters)]
        if not stops.count and len(self.grid) > 1:
            return self._stretch(state, p, self.grid)
        times = np.column_stack([stops.times(own), np.full(len(p), np.inf)])
        order = np.argsort(times, axis=1, kind="stable")
        result = np.full((len(state), len(self.grid), self.system.size), np.nan)
        low, end = np.full(len(state), self.grid[0]), self.grid[-1]
        for indices, stop in zip(order.T, np.take_along_axis(times, order, axis=1).T, strict=True):
            high = np.clip(stop, low, end)
            state = self._advance(state, p, low, high, result)
            for index in np.unique(indices[stop == high]):
                if stops.changes_state(index, self.varied):
                    rows = (indices == index) & (stop == high)
                    # Stops at one time share one switch of the rates, which the first of them accounts for.
                    shared = (times[rows, :index] == stop[rows, None]).any(axis=1)
                    state[rows] = stops.across(index, state[rows], own[rows], seeds[rows], stop[rows], shared)
            if stop.min() > end:
                break
            low = high
        return result

    def _advance(self, state: Floats, p: Floats, low: Floats, high: Floats, result: Floats) -> Floats:
        """The state at ``high``. The times of the grid on the way are written into ``result``."""
        span = slice(np.searchsorted(self.grid, low.min()), np.searchsorted(self.grid, high.max(), side="right"))
        times, alive = self.grid[span], _complete(state)
        if alive.all() and low.min() == low.max() < high.min() == high.max():
            grid, position = np.unique([low[0], *times, high[0]], return_inverse=True)
            piece = self._stretch(state, p, grid)
            result[:, span] = piece[:, position[1:-1]]
            return piece[:, -1].copy()
        grid = np.column_stack([low, np.clip(times, low[:, None], high[:, None]), high])
        piece, moving = np.repeat(state[:, None], grid.shape[1], axis=1), alive & (low < high)
        if moving.any():
            piece[moving] = self._stretch(state[moving], p[moving], grid[moving])
        within = (times >= low[:, None]) & (times <= high[:, None])
        result[:, span][within] = piece[:, 1:-1][within]
        return piece[:, -1].copy()

    def _stretch(self, start: Floats, p: Floats, grid: Floats) -> Floats:
        """Solve between two stops, on one grid or on one for each row, and pass on to slower methods what fails."""
        grids, limit = np.broadcast_to(grid, (len(start), grid.shape[-1])), (self.longest_step, self.solver.steps)
        if self.compiled is None:
            result = runge_kutta.solve(self.system, start, p, grids, self.tolerance, *limit)
        else:
            held = smoothed(self.model, self.varied).parameters(p, (grid[..., 0] + grid[..., -1]) / 2)
            result = self.compiled.solve(start, held, grid, *limit, self.cancelled)
        failed = ~_complete(result)
        if not failed.any():
            return result
        # Taylor steps follow the relative growth of the infected, which is infinite where they are imported from 0.
        imported = failed & ~start[:, self.system.infected].any(axis=1)
        if self.compiled is not None and self.system.infected and imported.any():
            rows = start[imported], p[imported], grids[imported]
            result[imported] = runge_kutta.solve(self.system, *rows, self.tolerance, *limit)
        for row in () if self.solver.steps else np.flatnonzero(~_complete(result)):
            if self.cancelled.is_set():
                raise KeyboardInterrupt
            result[row] = stiff.solve(self.system, start[row], p[row], grids[row], self.tolerance, self.longest_step)
        return result


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
