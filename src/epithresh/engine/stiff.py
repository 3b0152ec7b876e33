"""The last resort for one row: LSODA, which switches to an implicit method where the equations are stiff."""

import threading
import warnings

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.engine.runge_kutta import inside
from epithresh.engine.system import System

_MOST_STEPS = 100_000
_BLOW_UP = 1e100
_ONE_AT_A_TIME = threading.Lock()  # Neither LSODA nor the filter on warnings is safe across threads.


def solve(system: System, start: Floats, p: Floats, grid: Floats, tolerance: float, longest_step: float) -> Floats:
    """States of shape (times, size), with NaN from where the solution could not be continued."""
    from scipy.integrate import LSODA

    result = np.full((len(grid), system.size), np.nan)
    done = np.searchsorted(grid, grid[0], side="right")
    result[:done] = start
    first, last = inside(grid[0], grid[-1])
    if done == len(grid) or not np.isfinite(system.derivative(first, start, p)).all():
        return result

    def within(t: float) -> Floats:
        return first if t < first else last if t > last else np.asarray(t)

    tolerance = max(tolerance / 10, 1e-13)
    floor = np.full(system.size, 1e-6 * tolerance * (np.abs(start).max() or 1.0))
    floor[system.infected] *= 1e-30
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solver = LSODA(
            lambda t, y: system.derivative(within(t), y, p),
            grid[0],
            start,
            grid[-1],
            rtol=tolerance,
            atol=floor,
            max_step=longest_step,
            jac=lambda t, y: system.jacobian(within(t), y, p),
        )
        stalled = 0
        for _ in range(_MOST_STEPS):
            before = solver.t
            solver.step()
            stalled = stalled + 1 if solver.t - before < 1e-13 * (grid[-1] - grid[0]) else 0
            if solver.status == "failed" or stalled > 2000 or not np.abs(solver.y).max() < _BLOW_UP:
                break
            reached = np.searchsorted(grid, solver.t, side="right")
            if reached > done:
                result[done:reached], done = solver.dense_output()(grid[done:reached]).T, reached
            if solver.status == "finished":
                break
    return result
