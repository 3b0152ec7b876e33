"""Integrating a model for a batch of parameter sets, with exact sensitivities, on whichever solver suits each row."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from threading import Event
from typing import Literal

import numpy as np

from epithresh.engine import runge_kutta, stiff, taylor
from epithresh.engine.arrays import Flags, Floats, chunks, everywhere
from epithresh.engine.functions import NO_STATE, initial_state, rates, unit_vectors
from epithresh.engine.system import Stops, System, stops_of, system_of
from epithresh.errors import InputError, require_count
from epithresh.model.model import Model
from epithresh.progress import progress

EngineName = Literal["auto", "heyoka", "scipy"]

# A rate that depends on time can hold a pulse that no error estimate sees coming.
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
        suited = self.engine != "scipy" and taylor.suits(system_of(model, varied))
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
    longest = (grid[-1] - grid[0]) / _LEAST_STEPS_WHEN_FORCED if model.depends_on_time and len(grid) > 1 else np.inf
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
    job.prepare()
    began = time.perf_counter()
    solve(parts[0])
    worthwhile = job.use_taylor and (time.perf_counter() - began) / parts[0].stop > _LEAST_SECONDS_FOR_THREADS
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

    def prepare(self) -> taylor.TaylorSolver | None:
        """Compile the model. heyoka's choice of step has a wide safety margin of its own."""
        return taylor.solver_for(self.system, min(self.solver.rtol, 1e-9)) if self.use_taylor else None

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

    def _solve(self, start: Floats, p: Floats, seeds: Floats) -> Floats:
        compiled = self.prepare()
        if compiled is None:
            return self._between_stops(stops_of(self.model), start, p, seeds)
        result = compiled.solve(start, p, self.grid, self.longest_step, self.solver.steps, self.cancelled)
        return self._rescued(result, start, p, np.broadcast_to(self.grid, result.shape[:2]))

    def _rescued(self, result: Floats, start: Floats, p: Floats, grid: Floats) -> Floats:
        for row in () if self.solver.steps else np.flatnonzero(~_complete(result) & _complete(start)):
            if self.cancelled.is_set():
                raise KeyboardInterrupt
            result[row] = stiff.solve(self.system, start[row], p[row], grid[row], self.tolerance, self.longest_step)
        return result

    def _between_stops(self, stops: Stops, state: Floats, p: Floats, seeds: Floats) -> Floats:
        """Integrate each row from one of its stops to the next. At a stop, the value shown is the one after it."""
        own = p[:, : len(self.model.parameters)]
        times = np.nan_to_num(stops.times(NO_STATE, own), nan=np.inf)
        order = np.argsort(times, axis=1, kind="stable")
        result = np.full((len(state), len(self.grid), self.system.size), np.nan)
        low, end = np.full(len(state), self.grid[0]), self.grid[-1]
        for position in range(stops.count + 1):
            stop = times[np.arange(len(state)), order[:, position]] if position < stops.count else low + np.inf
            high = np.clip(stop, low, end)
            grid = np.column_stack([np.clip(self.grid, low[:, None], high[:, None]), high])
            piece = runge_kutta.solve(self.system, state, p, grid, self.tolerance, self.longest_step, self.solver.steps)
            piece = self._rescued(piece, state, p, grid)
            within = (self.grid >= low[:, None]) & (self.grid <= high[:, None])
            result[within] = piece[:, :-1][within]
            state, low = piece[:, -1].copy(), high
            for index in np.unique(order[:, position : position + 1]):
                rows = (order[:, position] == index) & (stop == high)
                # Stops at one time share one switch of the rates, which the first of them accounts for.
                shared = (times[rows, :index] == stop[rows, None]).any(axis=1)
                if rows.any():
                    state[rows] = self._across(stops, index, state[rows], own[rows], seeds[rows], stop[rows], shared)
        return result

    def _across(
        self, stops: Stops, index: int, state: Floats, p: Floats, seeds: Floats, t: Floats, shared: Flags
    ) -> Floats:
        """The state and sensitivities just after a stop, whose time may itself depend on a varied parameter."""
        blocks = state.reshape(len(state), -1, self.system.compartments)
        x, sensitivities = blocks[:, 0], blocks[:, 1:]
        delay = stops.times(NO_STATE, p[:, None], (None, seeds))[:, :, index, None]
        margin = 16 * np.spacing(np.abs(t) + 1)
        before = rates(self.model)(x, p, t=np.where(shared, t + margin, t - margin))
        sensitivities = sensitivities + before[:, None] * delay
        if index < len(stops.jumps):
            sensitivities = stops.jumps[index](x[:, None], p[:, None], (sensitivities, seeds), t=t[:, None])
            x = stops.jumps[index](x, p, t=t)
        sensitivities = sensitivities - rates(self.model)(x, p, t=t + margin)[:, None] * delay
        return np.concatenate([x[:, None], sensitivities], axis=1).reshape(state.shape)


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
