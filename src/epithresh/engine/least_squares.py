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


@dataclass
class _Linearised:
    """Points with their residuals, Jacobians and costs."""

    points: Floats
    values: Floats
    jacobians: Floats
    costs: Floats

    @classmethod
    def at(cls, residuals: Residuals, points: Floats, rows: Indices) -> "_Linearised":
        values, jacobians = residuals(points, rows)
        costs = np.square(values).sum(axis=1)
        bad = ~np.isfinite(costs + np.square(jacobians).sum(axis=(1, 2)))
        values[bad], jacobians[bad], costs[bad] = 0, 0, np.inf
        return cls(points, values, jacobians, costs)

    def __getitem__(self, rows: Indices | Flags) -> "_Linearised":
        return _Linearised(self.points[rows], self.values[rows], self.jacobians[rows], self.costs[rows])

    def __setitem__(self, rows: Indices, new: "_Linearised") -> None:
        self.points[rows], self.values[rows] = new.points, new.values
        self.jacobians[rows], self.costs[rows] = new.jacobians, new.costs


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _step(here: _Linearised, bending: Floats, damping: Floats, lower: Floats, upper: Floats) -> Floats:
    """The damped Newton point. A variable that would leave its bounds stops there, and the rest adjust."""
    points, transposed = here.points, here.jacobians.swapaxes(1, 2)
    gradient, curvature = _times(transposed, here.values), transposed @ here.jacobians
    held = (lower == upper) | ((points <= lower) & (gradient > 0)) | ((points >= upper) & (gradient < 0))
    largest = (curvature.diagonal(axis1=1, axis2=2) * ~held).max(axis=1) + 1e-300
    bent = np.flatnonzero(np.isfinite(bending).all(axis=(1, 2)) & bending.any(axis=(1, 2)))
    if len(bent):
        free = ~(held[bent, :, None] | held[bent, None, :])
        sizes, axes = np.linalg.eigh((curvature[bent] + bending[bent]) * free)
        curvature[bent] = (axes * np.abs(sizes)[:, None, :]) @ axes.swapaxes(1, 2)
    identity = np.eye(points.shape[1])
    curvature = curvature / largest[:, None, None] + damping[:, None, None] * identity
    gradient = gradient / largest[:, None]
    step, least, most = np.zeros_like(points), lower - points, upper - points
    for _ in range(min(points.shape[1], 4)):
        solved = solve_vectors(np.where(held[:, :, None], identity, curvature), np.where(held, step, -gradient))
        step = np.where(held | np.isnan(solved), step, solved)
        step *= _LONGEST_STEP / np.maximum(np.abs(step).max(axis=1, keepdims=True), _LONGEST_STEP)
        allowed = np.minimum(np.maximum(step, least), most)
        blocked = allowed != step
        if not blocked.any():
            break
        reach = np.where(blocked, allowed / step, np.inf)
        held |= blocked & (reach == reach.min(axis=1, keepdims=True))
        step = allowed
    return np.where(step <= least, lower, np.where(step >= most, upper, points + step))


def _learned(bending: Floats, here: _Linearised, trial: _Linearised, remaining: Floats) -> Floats:
    """A symmetric rank-one update of the sum of each residual times its second derivative.

    Gauss-Newton leaves that term out, yet where the data cannot all be met and are fewer than the unknowns it is the
    only curvature there is. ``remaining`` is the part of the residuals that the step was not expected to remove.
    """
    step = trial.points - here.points
    missed = _times((trial.jacobians - here.jacobians).swapaxes(1, 2), remaining) - _times(bending, step)
    along = (missed * step).sum(axis=1)
    usable = (along**2 > 1e-6 * (missed**2).sum(axis=1) * (step**2).sum(axis=1)) & np.isfinite(trial.costs)
    result: Floats = bending + np.where(usable, 1 / along, 0)[:, None, None] * missed[:, :, None] * missed[:, None, :]
    return result


class _Descent:
    """The state of every row. A round evaluates one point for each, whatever stage of a step it is at."""

    def __init__(self, residuals: Residuals, starts: Floats, lower: Floats, upper: Floats, tolerance: float) -> None:
        self._residuals, self._lower, self._upper, self._tolerance = residuals, lower, upper, tolerance
        rows = np.arange(len(starts))
        self.best = _Linearised.at(residuals, np.clip(starts, lower, upper), rows)
        self.converged = np.zeros(len(starts), dtype=bool)
        self._base = self.best[rows]
        self._corrections = np.zeros(len(starts), dtype=np.intp)
        self._damping, self._expected = np.full(len(starts), 1e-5), np.zeros(len(starts))
        self._bending = np.zeros((*starts.shape, starts.shape[1]))

    def advance(self, rows: Indices) -> None:
        base, bending, fresh = self._base[rows], self._bending[rows], self._corrections[rows] == 0
        damping = np.maximum(self._damping[rows], ~fresh * 1e-6)
        trial = _Linearised.at(
            self._residuals, _step(base, bending, damping, self._lower[rows], self._upper[rows]), rows
        )
        step = trial.points - base.points
        change = _times(base.jacobians, step)
        promised = -(change * (2 * base.values + change)).sum(axis=1) - (step * _times(bending, step)).sum(axis=1)
        expected = self._expected[rows] = np.where(fresh, promised, self._expected[rows])
        learned = _learned(bending, base, trial, base.values + change)
        self._bending[rows] = np.where(fresh[:, None, None] & np.isfinite(learned), learned, bending)

        # In a narrow curved valley a long step lands on the wall; further steps from there return to the floor.
        cost = self.best.costs[rows]
        hopeful = np.where(fresh, np.isfinite(trial.costs), trial.costs < 0.5 * base.costs)
        worse = np.flatnonzero(~fresh & (trial.costs >= base.costs))
        trial[worse] = base[worse]
        gain = cost - trial.costs
        negligible = (np.abs(expected) <= self._tolerance * cost) | (fresh & (np.abs(step).max(axis=1) < 1e-14))
        again = hopeful & ~negligible & (gain < 0.3 * expected) & (self._corrections[rows] < _CORRECTIONS)
        self._corrections[rows] = (self._corrections[rows] + 1) * again

        accepted, damping = (gain > 0) & ~again, self._damping[rows]
        negligible &= gain <= 10 * self._tolerance * cost
        self.converged[rows] = negligible & (~accepted | (damping <= 1e-9))
        factor = np.where(accepted, np.where(gain < 0.25 * expected, 1.5, np.where(gain < 0.6 * expected, 0.5, 0.1)), 8)
        self._damping[rows] = np.maximum(
            damping * np.where(again, 1, np.where(negligible, 1e-4, factor)), _LEAST_DAMPING
        )
        # While the cost falls fast the residuals are on their way to 0, and Gauss-Newton is the better model.
        self._bending[rows[accepted & (gain > 0.3 * cost)]] = 0
        self.best[rows[accepted]] = trial[accepted]
        self._base[rows] = self.best[rows]
        self._base[rows[again]] = trial[again]


def minimise(
    residuals: Residuals,
    starts: Floats,
    lower: Floats,
    upper: Floats,
    *,
    tolerance: float = 1e-12,
    enough: float = 1e-28,
    evaluations: int = 400,
    advance: Callable[[], None] = lambda: None,
) -> Minima:
    """Minimise each row's sum of squares. Variables should be scaled so that their ranges are about 1.

    A row has converged when its cost is below ``enough``, or no step can lower it by the fraction ``tolerance``.
    """
    lower, upper = np.broadcast_to(lower, starts.shape), np.broadcast_to(upper, starts.shape)
    with np.errstate(all="ignore"):
        descent = _Descent(residuals, starts, lower, upper, tolerance)
        best = descent.best
        for _ in range(evaluations):
            rows = np.flatnonzero(~descent.converged & np.isfinite(best.costs) & (best.costs > enough))
            if not len(rows):
                break
            descent.advance(rows)
            advance()
    return Minima(best.points, best.costs, descent.converged | (best.costs <= enough))
