"""Bounded nonlinear least squares for many problems at once, by the Levenberg-Marquardt method.

Every row has its own bounds, damping and convergence. A variable whose bounds are equal is held fixed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epithresh.engine.arrays import Flags, Floats, Indices, solve_vectors

Residuals = Callable[[Floats, Indices], tuple[Floats, Floats]]
"""From points (rows, variables) and their row numbers to residuals (rows, m) and Jacobians (rows, m, variables)."""

_LEAST_DAMPING = 1e-14
_LONGEST_STEP = 0.3
_CORRECTIONS = 3


@dataclass(frozen=True)
class Minima:
    points: Floats
    costs: Floats
    """The sum of squared residuals; infinite where the start could not be evaluated."""
    converged: Flags


def _evaluate(residuals: Residuals, points: Floats, rows: Indices) -> tuple[Floats, Floats, Floats]:
    values, jacobians = residuals(points, rows)
    costs = np.square(values).sum(axis=1)
    good = np.isfinite(costs) & np.isfinite(np.square(jacobians).sum(axis=(1, 2)))
    return (
        np.where(good[:, None], values, 0),
        np.where(good[:, None, None], jacobians, 0),
        np.where(good, costs, np.inf),
    )


def _step(points: Floats, values: Floats, jacobians: Floats, damping: Floats, lower: Floats, upper: Floats) -> Floats:
    """The damped Gauss-Newton point. A variable that would leave its bounds stops there, and the rest adjust."""
    gradient = np.einsum("rmv,rm->rv", jacobians, values)
    curvature = jacobians.swapaxes(1, 2) @ jacobians
    held = (lower == upper) | ((points <= lower) & (gradient > 0)) | ((points >= upper) & (gradient < 0))
    largest = np.where(held, 0, np.einsum("rvv->rv", curvature)).max(axis=1) + 1e-300
    identity = np.eye(points.shape[1])
    curvature = curvature / largest[:, None, None] + damping[:, None, None] * identity
    gradient = gradient / largest[:, None]
    step = np.zeros_like(points)
    for _ in range(min(points.shape[1], 4)):
        matrix = np.where(held[:, :, None], identity, curvature)
        step = np.where(held, step, np.nan_to_num(solve_vectors(matrix, np.where(held, step, -gradient))))
        step *= _LONGEST_STEP / np.maximum(np.abs(step).max(axis=1, keepdims=True), _LONGEST_STEP)
        allowed = np.clip(step, lower - points, upper - points)
        reach = np.where(allowed != step, allowed / step, np.inf)
        if np.isinf(reach).all():
            break
        held |= np.isfinite(reach) & (reach == reach.min(axis=1, keepdims=True))
        step = allowed
    return np.where(step <= lower - points, lower, np.where(step >= upper - points, upper, points + step))


def minimise(
    residuals: Residuals,
    starts: Floats,
    lower: Floats,
    upper: Floats,
    *,
    tolerance: float = 1e-12,
    enough: float = 1e-28,
    iterations: int = 200,
    advance: Callable[[], None] = lambda: None,
) -> Minima:
    """Minimise each row's sum of squares. Variables should be scaled so that their ranges are about 1.

    A row has converged when its cost is below ``enough``, or no step can lower it by the fraction ``tolerance``.
    """
    lower, upper = np.broadcast_to(lower, starts.shape), np.broadcast_to(upper, starts.shape)
    points = np.clip(starts, lower, upper)
    with np.errstate(all="ignore"):
        values, jacobians, costs = _evaluate(residuals, points, np.arange(len(points)))
        damping, converged = np.full(len(points), 1e-4), costs <= enough
        for _ in range(iterations):
            rows = np.flatnonzero(~converged & np.isfinite(costs))
            if not len(rows):
                break
            trial = _step(points[rows], values[rows], jacobians[rows], damping[rows], lower[rows], upper[rows])
            change = np.einsum("rmv,rv->rm", jacobians[rows], trial - points[rows])
            expected = -(change * (2 * values[rows] + change)).sum(axis=1)
            found = _evaluate(residuals, trial, rows)

            # In a narrow curved valley a long step lands on the wall; further steps from there return to the floor.
            hopeful = np.isfinite(found[2])
            for _ in range(_CORRECTIONS):
                poor = np.flatnonzero(hopeful & (costs[rows] - found[2] < 0.5 * expected))
                if not len(poor):
                    break
                at, firm = rows[poor], np.maximum(damping[rows[poor]], 1e-6)
                second = _step(trial[poor], found[0][poor], found[1][poor], firm, lower[at], upper[at])
                corrected = _evaluate(residuals, second, at)
                better = corrected[2] < found[2][poor]
                hopeful[poor] = corrected[2] < 0.5 * found[2][poor]
                for old, new in zip((trial, *found), (second, *corrected), strict=True):
                    old[poor[better]] = new[better]

            gain = costs[rows] - found[2]
            accepted = gain > 0
            negligible = (np.abs(expected) <= tolerance * costs[rows]) | (
                np.abs(trial - points[rows]).max(axis=1) < 1e-14
            )
            negligible &= gain <= 10 * tolerance * costs[rows]
            done = negligible & (~accepted | (damping[rows] <= 1e-10))
            factor = np.select(
                [negligible, ~accepted, gain < 0.25 * expected, gain < 0.6 * expected], [1e-4, 8, 2, 0.7], 0.1
            )
            damping[rows] = np.maximum(damping[rows] * factor, _LEAST_DAMPING)
            for old, new in zip((points, values, jacobians, costs), (trial, *found), strict=True):
                old[rows[accepted]] = new[accepted]
            converged[rows] = done | (costs[rows] <= enough)
            advance()
    return Minima(points, costs, converged)
