"""Searching a compatible set for the parameter sets at which projected quantities are least and greatest.

A profile's points are extreme in parameters and in R0, and a projection can be extreme elsewhere. From the best point
known, each step maximises the linearised quantity within the linearised set and a trust radius, and least squares
brings the residuals back to their predicted values. A point is kept only if it truly lies within the threshold.
"""

from collections.abc import Callable

import numpy as np

from epithresh.engine.arrays import Floats, Indices, solve
from epithresh.engine.integration import Solver
from epithresh.engine.least_squares import minimise
from epithresh.inference.objective import Objective, fit_plan
from epithresh.inference.profiles import Profile

_ROUNDS = 25
_RADII = np.array([3.0, 0.5, 0.1, 0.02, 0.003])
_DIFFERENCE = 1e-6
_SETTLED = 1e-5


def extreme_rows(found: Profile, p: Floats, quantities: Callable[[Floats], Floats], solver: Solver) -> Floats:
    """More compatible rows, at which the columns of ``quantities(p)`` are greater than at any row of ``p``."""
    objective = Objective(found.study, tuple(e for e in fit_plan(found.study).estimates if e.profiled), solver)
    box, limit = objective.box, found.threshold - objective.constant
    points, values = box.points(p[:, box.columns]), np.nan_to_num(quantities(p), nan=-np.inf)
    ranges = np.array([np.ptp(column[np.isfinite(column)]) if np.isfinite(column).any() else 0 for column in values.T])
    ends = np.flatnonzero(ranges > 1e-9 * np.abs(values.max(axis=0)))
    for _ in range(_ROUNDS):
        if not len(ends):
            break
        starts, where = np.unique(values[:, ends].argmax(axis=0), return_inverse=True)
        slopes = _gradients(lambda at: quantities(box.parameters(at)), points[starts])[where, :, ends]
        fresh = _stepped(objective, points[starts][where], slopes, limit, found.threshold - found.minimum)
        fresh = fresh[objective.costs(box.parameters(fresh)) <= limit]
        if not len(fresh):
            break
        before = values.max(axis=0)[ends]
        points = np.vstack([points, fresh])
        values = np.vstack([values, np.nan_to_num(quantities(box.parameters(fresh)), nan=-np.inf)])
        ends = ends[
            values.max(axis=0)[ends] - before
            > _SETTLED * np.minimum(ranges[ends], np.abs(before) + 1e-2 * ranges[ends])
        ]
    best = np.unique(values.argmax(axis=0))
    return box.parameters(points[best[best >= len(p)]])


def _gradients(function: Callable[[Floats], Floats], points: Floats) -> Floats:
    """By differences towards the middle of the unit cube: shape (points, coordinates, quantities)."""
    count, size = points.shape
    steps = np.where(points < 0.5, _DIFFERENCE, -_DIFFERENCE)
    moved = points[:, None] + np.vstack([np.zeros(size), np.eye(size)]) * steps[:, None]
    values = function(moved.reshape(-1, size)).reshape(count, size + 1, -1)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((values[:, 1:] - values[:, :1]) / steps[:, :, None], posinf=0.0, neginf=0.0)


def _stepped(objective: Objective, points: Floats, slopes: Floats, limit: float, room: float) -> Floats:
    """For each point and each radius, a point further up that slope which should be compatible."""
    residuals, jacobian = objective.residuals(points)
    points, slopes, residuals, jacobian = (a.repeat(len(_RADII), axis=0) for a in (points, slopes, residuals, jacobian))
    damping = np.resize(room / _RADII**2, len(points))[:, None, None] * np.eye(points.shape[1])
    free, steps = np.ones(points.shape, dtype=bool), np.zeros(points.shape)
    for _ in range(points.shape[1]):
        # A coordinate that would leave its bounds stays on the first that it meets, and the rest are worked out anew.
        held = np.where(free, 0.0, steps)
        own, left = jacobian * free[:, None], residuals + np.einsum("rij,rj->ri", jacobian, held)
        pulls = np.stack([np.einsum("rij,ri->rj", own, left), slopes * free], axis=2)
        solved = solve(own.swapaxes(1, 2) @ own + damping, pulls)
        gain, steepness = (pulls * solved).sum(axis=1).T
        slack = np.maximum(limit - 1e-4 * room - (left**2).sum(axis=1) + gain, 0.0)
        length = np.sqrt(slack / np.where(steepness > 0, steepness, np.inf))
        wanted = np.nan_to_num(held + length[:, None] * solved[..., 1] - solved[..., 0])
        steps = (points + wanted).clip(0, 1) - points
        beyond = np.abs(wanted - steps) > 1e-12
        kept = np.where(beyond, steps / np.where(beyond, wanted, 1.0), np.inf)
        free &= ~(beyond & (kept <= kept.min(axis=1, keepdims=True)))
    aims = residuals + np.einsum("rij,rj->ri", jacobian, steps)

    def missed(at: Floats, rows: Indices) -> tuple[Floats, Floats]:
        values, derivatives = objective.residuals(at)
        return values - aims[rows], derivatives

    bounds = np.zeros(points.shape), np.ones(points.shape)
    return minimise(missed, (points + steps).clip(0, 1), *bounds, enough=1e-10 * room, evaluations=12).points
