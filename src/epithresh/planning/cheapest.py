"""The cheapest way to spend on several levers so that a goal is reached.

A point is what is spent on each lever. Two steps take turns: the budget is shared out anew so that the goal is passed
by the widest margin, and then cut until the goal is just reached. The first is a direct search, from near the present
point and from all over the range, since scores have kinks and the best point is often a corner. It is a search, and
proves nothing.
"""

from itertools import permutations

import numpy as np
from scipy.optimize import linprog

from epithresh.engine.arrays import Floats, latin_hypercube
from epithresh.planning.least import Score, boundaries

_ROUNDS = 80
_SCATTERED = 16
_SCALES = np.array([1.0, 0.25])


def probes(most: Floats, generator: np.random.Generator) -> Floats:
    """Every lever at its strongest, each alone, all but each, and points in between."""
    alone = np.eye(len(most))
    shares: Floats = np.vstack(
        [np.ones(len(most)), alone, 1 - alone, latin_hypercube(_SCATTERED, len(most), generator)]
    )
    return most * shares


def trimmed(score: Score, point: Floats, tolerance: float) -> Floats:
    """A passing point with its spending cut, on all levers alike or on one, whichever saves most."""
    ends = np.vstack([0 * point, point * (1 - np.eye(len(point)))[point > 0]])
    if (failing := score(ends) > 0).any():
        ends[failing] = boundaries(score, ends[failing], np.tile(point, (failing.sum(), 1)), tolerance)
    best = ends.sum(axis=1).argmin()
    # Where a lever could be dropped altogether, there may be more to cut.
    return np.asarray(ends[best]) if failing[best] or not best else trimmed(score, ends[best], tolerance)


def topped_up(score: Score, point: Floats, most: Floats, sure: Floats, tolerance: float) -> Floats:
    """A point moved to where it just passes. ``sure`` is known to pass."""
    if score(point[None])[0] <= 0:
        return trimmed(score, point, tolerance)
    ends = np.vstack([sure, np.where(point > 0, most, 0), np.where(np.eye(len(most), dtype=bool), most, point)])
    ends = ends[score(ends) <= 0]
    found = boundaries(score, np.tile(point, (len(ends), 1)), ends, tolerance)
    cheapest: Floats = found[found.sum(axis=1).argmin()]
    return cheapest


def _with_budget(points: Floats, most: Floats, budget: float) -> Floats:
    """The points scaled to that total, with what one lever cannot take handed on to the others that they use."""
    points = points.clip(0, most)
    for _ in range(len(most) + 1):
        full = (points >= most) & (points.sum(axis=1, keepdims=True) < budget)
        free, fixed = ((points * part).sum(axis=1, keepdims=True) for part in (~full, full))
        points = np.where(full, points, points * (budget - fixed) / np.where(free > 0, free, 1.0)).clip(0, most)
    return points


def _scattered(most: Floats, budget: float, generator: np.random.Generator) -> Floats:
    """Ways to spend a budget from all over the range, with the corners at which levers are used up in turn."""
    orders = np.unique(generator.permuted(np.tile(np.arange(len(most)), (8 * len(most), 1)), axis=1), axis=0)
    corners = np.diff(np.minimum(most[orders].cumsum(axis=1), budget), prepend=0.0)
    return np.vstack(
        [np.take_along_axis(corners, orders.argsort(axis=1), axis=1), probes(np.minimum(most, budget), generator)]
    )


def _transfers(point: Floats, most: Floats) -> Floats:
    """Moves of spending between each pair of levers."""
    eye, room = np.eye(len(point)), np.minimum(most, point.sum())
    return np.array([(eye[i] - eye[j]) * min(room[i], room[j]) for i, j in permutations(range(len(point)), 2)])


def _along_ridge(score: Score, point: Floats, most: Floats, step: float, generator: np.random.Generator) -> Floats:
    """The move within the budget that does best on all the slopes found nearby, by a linear program.

    Where two targets or two parameter sets bind at once, no transfer between two levers may help both.
    """
    size, reach = len(point), step * np.minimum(most, point.sum())
    around = generator.uniform(-0.25, 0.25, (size, size)) * reach
    sites = (point + np.vstack([around, -around])).clip(0, most)
    nudges = np.where(sites < most / 2, 1e-3, -1e-3)
    moved = sites[:, None] + np.vstack([np.zeros(size), np.diag(reach)]) * nudges[:, None]
    heights = score(moved.reshape(-1, size)).reshape(len(sites), -1)
    # The unknowns are the move in units of ``reach``, and the highest of the tangent planes after it.
    slopes, units = (heights[:, 1:] - heights[:, :1]) / nudges, np.where(reach > 0, reach, 1.0)
    levels, scale = heights[:, 0] + (slopes * (point - sites) / units).sum(axis=1), np.abs(slopes).max() or 1.0
    found = linprog(
        np.eye(size + 1)[-1],
        A_ub=np.column_stack([slopes / scale, -np.ones(len(sites))]),
        b_ub=(levels.max() - levels) / scale,
        A_eq=[[*reach / reach.max(), 0.0]],
        b_eq=[0.0],
        bounds=[*zip(np.maximum(-point / units, -1), np.minimum((most - point) / units, 1), strict=True), (None, None)],
    )
    return np.zeros(size) if found.x is None else np.asarray(found.x[:size] * reach)


def cheapest(score: Score, start: Floats, most: Floats, tolerance: float, generator: np.random.Generator) -> Floats:
    """The cheapest passing point that is found, from one that passes. Spending on each lever runs up to ``most``."""
    point, step = trimmed(score, start, tolerance), 0.25
    for turn in range(_ROUNDS):
        if not point.any():
            break
        last, moves = step < np.sqrt(tolerance) / 10, step * _transfers(point, most)
        if len(most) > 2:
            moves = np.vstack([moves, _along_ridge(score, point, most, step, generator)])
        near = (point + _SCALES[:, None, None] * moves).reshape(-1, len(most))
        far = _scattered(most, point.sum(), generator) if turn < 2 or last else near[:0]
        tried = np.vstack([point, _with_budget(np.vstack([near, far]), most, point.sum())])
        best = int(score(tried).argmin())
        better = trimmed(score, tried[best], tolerance) if best else point
        if better.sum() < point.sum() * (1 - tolerance):
            step = 0.25 if best > len(near) else min(2 * step, 0.5) if best <= len(moves) else step / 2
        elif last:
            return better
        else:
            step /= 4
        point = better
    return point
