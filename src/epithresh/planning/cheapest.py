"""The cheapest way to spend on several levers so that a goal is reached.

A point is what is spent on each lever. Two steps take turns: the budget is shared out anew so that the goal is passed
by the widest margin, and then cut until the goal is just reached. The first is a direct search, from near the present
point and from all over the range, since scores have kinks and the best point is often a corner. No derivatives are
used, and nothing is proved: it is a search.
"""

import numpy as np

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
    cheapest: Floats = ends[ends.sum(axis=1).argmin()]
    return cheapest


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


def _moves(point: Floats, most: Floats, generator: np.random.Generator) -> Floats:
    """Transfers between each pair of levers, and random ones, which can follow a ridge between two targets."""
    size, room = len(point), np.minimum(most, point.sum())
    eye = np.eye(size)
    pairs = np.array([(eye[i] - eye[j]) * min(room[i], room[j]) for i in range(size) for j in range(size) if i != j])
    mixed = generator.dirichlet(np.full(len(pairs), 0.3), 4 * size * (size > 2)) @ pairs
    return np.vstack([pairs, 2 * mixed])


def cheapest(score: Score, start: Floats, most: Floats, tolerance: float, generator: np.random.Generator) -> Floats:
    """The cheapest passing point that is found, from one that passes. Spending on each lever runs up to ``most``."""
    point, step = trimmed(score, start, tolerance), 0.25
    for turn in range(_ROUNDS):
        if not point.any():
            break
        last = step < np.sqrt(tolerance) / 10
        near = (point + step * _SCALES[:, None, None] * _moves(point, most, generator)).reshape(-1, len(most))
        far = probes(np.minimum(most, point.sum()), generator) if turn < 2 or last else near[:0]
        tried = np.vstack([point, _with_budget(np.vstack([near, far]), most, point.sum())])
        scores = score(tried)
        better = trimmed(score, tried[scores.argmin()], tolerance) if scores.argmin() else point
        if better.sum() < point.sum() * (1 - tolerance):
            step = min(2 * step, 0.5) if last or scores.argmin() <= len(near) // len(_SCALES) else step / 2
        elif last:
            return better
        else:
            step /= 4
        point = better
    return point
