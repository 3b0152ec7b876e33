"""Pseudo-arclength continuation of a curve defined by m equations in m + 1 unknowns.

Lengths are measured with weights that follow the size of each unknown, so that 1e9 people and a rate of 1e-5 need no
tuning.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epithresh.engine.arrays import Floats, solve_vectors

_LONGEST_STEP = 0.02
_SHORTEST_STEP = 1e-7
_MOST_STEPS = 3000
_LEAST_COSINE = 0.985


@dataclass(frozen=True)
class Path:
    points: list[Floats]
    finished: bool
    """Whether it ran to the edge of its domain or closed on itself, rather than getting stuck."""
    closed: bool = False


@dataclass(frozen=True)
class Curve:
    equations: Callable[[Floats], tuple[Floats, Floats]]
    """The residual and its Jacobian at a point."""
    weights: Callable[[Floats], Floats]
    allowed: Callable[[Floats], bool]
    lower: Floats
    upper: Floats
    """Bounds on the parameters, which are the last unknowns. The curve ends exactly on them."""

    def correct(self, guess: Floats, normal: Floats) -> Floats | None:
        """The point of the curve on the plane through ``guess`` with that normal, by Newton's method."""
        point, weights, previous = guess.copy(), self.weights(guess), np.inf
        for _ in range(12):
            residual, jacobian = self.equations(point)
            step = _solve(jacobian, normal, weights, np.append(residual, 0.0))
            point -= step
            size = np.abs(step * weights).max()
            if size < 1e-10 or 0.5 * previous < size < 1e-7:
                return point
            if not size < min(2 * previous, 1.0):
                break
            previous = size
        return None

    def tangent(self, point: Floats, normal: Floats) -> Floats:
        """The unit tangent whose product with ``normal`` is positive."""
        weights = self.weights(point)
        direction = _solve(self.equations(point)[1], normal, weights, np.eye(len(point))[-1])
        result: Floats = direction / np.linalg.norm(direction * weights)
        return result

    def between(self, first: Floats, second: Floats, share: float) -> Floats:
        """The point of the curve that lies a share of the way from one of its points to a near one."""
        guess = first + share * (second - first)
        point = self.correct(guess, self.normal(first, second - first)) if 0 < share < 1 else None
        return guess if point is None else point

    def normal(self, point: Floats, direction: Floats) -> Floats:
        return direction * self.weights(point) ** 2

    def distance(self, point: Floats, path: Floats) -> float:
        """From a point to the line through the rows of ``path``."""
        offsets = (path - point) * self.weights(point)
        starts, spans = offsets[:-1], np.diff(offsets, axis=0)
        shares = np.clip(-(starts * spans).sum(axis=1) / ((spans**2).sum(axis=1) + 1e-300), 0, 1)
        return float(np.linalg.norm(np.vstack([offsets, starts + shares[:, None] * spans]), axis=1).min())

    def follow(self, start: Floats, normal: Floats, step: float = _LONGEST_STEP / 4) -> Path:
        """Trace the curve from ``start`` to the side of ``normal``."""
        points, tangent, count = [start], self.tangent(start, normal), len(self.lower)
        while len(points) < _MOST_STEPS:
            here = points[-1]
            guess, normal = here + step * tangent, self.normal(here, tangent)
            overshoot = guess[-count:] - np.clip(guess[-count:], self.lower, self.upper)
            if overshoot.any():
                shares = 1 - overshoot / (step * tangent[-count:] + 1e-300)
                if not shares.min() > 1e-9:
                    return Path(points, True)
                guess, normal = here + shares.min() * step * tangent, np.eye(len(here))[shares.argmin() - count]
            point = self.correct(guess, normal)
            refused = point is not None and not self.allowed(point)
            if point is not None and not refused:
                turned, weights = self.tangent(point, self.normal(here, tangent)), self.weights(here)
                cosine = (turned * weights) @ (tangent * weights) / np.linalg.norm(turned * weights)
                within = (
                    np.abs(point[-count:] - np.clip(point[-count:], self.lower, self.upper)) * weights[-count:] < 1e-12
                )
                # A sharp turn or a long correction is the sign of a jump to another branch.
                if cosine > _LEAST_COSINE and np.linalg.norm((point - guess) * weights) < 0.2 * step and within.all():
                    points.append(point)
                    if overshoot.any():
                        return Path(points, True)
                    if len(points) > 10 and self.distance(start, np.array(points[-2:])) < 0.1 * step:
                        return Path([*points[:-1], start], True, True)
                    tangent, step = turned, min(step * (1.7 if cosine > 0.998 else 1.0), _LONGEST_STEP)
                    continue
            step /= 3
            if step < (100 * _SHORTEST_STEP if refused else _SHORTEST_STEP):
                return Path(points, refused)
        return Path(points, False)

    def both_ways(self, start: Floats, normal: Floats) -> Path:
        forward = self.follow(start, normal)
        if forward.closed:
            return forward
        backward = self.follow(start, -normal)
        return Path(backward.points[:0:-1] + forward.points, forward.finished and backward.finished)


def _solve(jacobian: Floats, normal: Floats, weights: Floats, right: Floats) -> Floats:
    """Solve the bordered system with its columns and rows scaled to similar sizes."""
    matrix = np.vstack([jacobian, normal]) / weights
    sizes = np.abs(matrix).max(axis=1)
    return solve_vectors(matrix / sizes[:, None], right / sizes) / weights


def parameter_weights(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """Weights that make a range about 1 long, and give each decade of a wide positive range its share."""
    with np.errstate(all="ignore"):
        by_ratio = np.where(lower > 0, 1 / (np.maximum(values, lower) * np.log(upper / lower)), 0.0)
    return np.maximum(1 / (upper - lower), by_ratio)


def interior(lower: float, upper: float) -> float:
    """A value within a range that is unlikely to be a special one, as its ends and its middle often are."""
    return 0.382 * lower + 0.618 * upper


def spaced(lower: float, upper: float, count: int) -> Floats:
    """Values across a range: by ratios if it is positive and wide, else evenly."""
    return np.geomspace(lower, upper, count) if 0 < 8 * lower < upper else np.linspace(lower, upper, count)
