"""SciPy's Dormand-Prince 8(5,3) method applied to a whole batch, each row with its own steps.

Step control and the test for stiffness follow Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations.
"""

from typing import Any

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.engine.system import System

_MOST_STEPS = 20_000
_STIFF_STEPS = 15
_STEPS_WORTH_AN_IMPLICIT_METHOD = 500


def inside(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Times just within an interval, so that a rate which switches at either end is read from the inside."""
    margin = np.minimum(16 * np.spacing(np.maximum(np.abs(low), np.abs(high))), (high - low) / 2)
    return low + margin, high - margin


def _combined(weights: Floats, stages: Floats) -> Floats:
    total: Floats = weights @ stages[: len(weights)].reshape(len(weights), -1)
    return total.reshape(stages.shape[1:])


def _error_scale(system: System, y: Floats, new: Floats) -> Floats:
    """What each component's error is measured against. Infected compartments keep relative accuracy near zero."""
    sizes = np.maximum(np.abs(y), np.abs(new))
    own = sizes[: system.compartments]
    floor = np.repeat(1e-12 * own.max(axis=0, keepdims=True), system.compartments, axis=0)
    floor[system.infected] = 1e-6 * own[system.infected].sum(axis=0)
    scale: Floats = sizes + np.tile(own + floor + 1e-280, (system.size // system.compartments, 1))
    return scale


def solve(
    system: System, start: Floats, p: Floats, grid: Floats, tolerance: float, longest_step: float, steps: int | None
) -> Floats:
    """States of shape (rows, times, size). Each row has its own grid, which begins at its start and never falls.

    Rows that are stiff or fail are left with NaN. ``steps`` counts Taylor steps, which are about three of these.
    """
    result = np.full((*grid.shape, system.size), np.nan)
    rows, due = np.arange(len(start)), np.zeros(len(start), dtype=np.intp)
    t, y, p = grid[:, 0].copy(), start.T.copy(), p.T.copy()
    first, last = inside(grid[:, 0], grid[:, -1])
    slope = system.derivative(first, y, p)
    step = np.minimum((grid[:, -1] - t) / 10, 0.1 * np.abs(y).max(axis=0) / (np.abs(slope).max(axis=0) + 1e-300))
    step = np.maximum(step, 1e-9 * (grid[:, -1] - t))
    stiff = np.zeros(len(start), dtype=np.intp)
    for _ in range((3 * steps if steps else _MOST_STEPS) + grid.shape[1] + int((last - first).max() / longest_step)):
        while (reached := (due < grid.shape[1]) & (grid[rows, np.minimum(due, grid.shape[1] - 1)] <= t)).any():
            result[rows[reached], due[reached]] = y[:, reached].T
            due += reached
        hopeless = (stiff >= _STIFF_STEPS) & (last - t > _STEPS_WORTH_AN_IMPLICIT_METHOD * step)
        going = (due < grid.shape[1]) & ~hopeless & (t + step > t) & np.isfinite(slope).all(axis=0)
        if not going.all():
            rows, due, t, step, stiff, first, last = (a[going] for a in (rows, due, t, step, stiff, first, last))
            y, p, slope = y[:, going], p[:, going], slope[:, going]
        if not len(rows):
            break
        target = grid[rows, due]
        h = np.minimum(np.minimum(step, longest_step), target - t)
        new, new_slope, error, stiffness = _attempt(system, t, y, p, slope, h, (first, last))
        error /= tolerance
        accepted, arrived = error <= 1, h == target - t
        proposed = h * np.clip(np.nan_to_num(0.9 * error**-0.125, nan=0.2), 0.2, 10.0)
        step = np.where(accepted & arrived, np.maximum(step, proposed), proposed)
        t = np.where(accepted, np.where(arrived, target, t + h), t)
        y, slope = np.where(accepted, new, y), np.where(accepted, new_slope, slope)
        stiff = np.where(accepted, np.where(stiffness > 4, stiff + 2, np.maximum(stiff - 1, 0)), stiff)
    return result


def _attempt(
    system: System, t: Floats, y: Floats, p: Floats, slope: Floats, h: Floats, window: tuple[Floats, Floats]
) -> tuple[Floats, Floats, Floats, Floats]:
    """One step: the new state, its derivative, the relative error, and the step times the fastest rate."""
    from scipy.integrate import DOP853  # Loaded late, as it takes longer than a whole fit on the other engine.

    tableau: Any = DOP853
    stages = np.empty((tableau.n_stages + 1, *y.shape))
    stages[0] = slope
    times = np.clip(t + tableau.C[:, None] * h, *window)
    for s in range(1, tableau.n_stages):
        trial = y + h * _combined(tableau.A[s, :s], stages)
        stages[s] = system.derivative(times[s], trial, p)
    new = y + h * _combined(tableau.B, stages)
    stages[-1] = system.derivative(times[-1], new, p)
    scale = _error_scale(system, y, new)
    fifth, third = (np.abs(_combined(weights, stages) / scale).max(axis=0) for weights in (tableau.E5, tableau.E3))
    error = h * fifth**2 / np.sqrt(fifth**2 + 0.01 * third**2 + 1e-300)
    stiffness = h * np.abs((stages[-1] - stages[-2]) / scale).max(axis=0) / np.abs((new - trial) / scale).max(axis=0)
    return new, stages[-1], error, stiffness
