"""The least that one lever must do. Its whole range is scanned first, since more of it need not always help."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize.elementwise import find_root

from epithresh.engine.arrays import Floats, Indices

Score = Callable[[Floats], Floats]
"""From settings of shape (points, levers) to a number for each, which is 0 or less where the goal is reached."""
Effect = Literal["rising", "falling", "mixed", "none"]

NOISE = 1e-7
UNSOLVED = 1e3
"""The score where the model has no solution or no R0, which is above any other."""
_ZOOMS = 5


@dataclass(frozen=True)
class Least:
    value: float
    reached: bool
    helps_by: Effect
    """Near the value."""
    steady: bool
    """Whether the lever works in one direction throughout its range."""


def boundaries(score: Score, failing: Floats, passing: Floats, tolerance: float) -> Floats:
    """On each line from a point that fails to one that passes, a passing point next to a failing one."""

    def along(shares: Floats, lines: Indices) -> Floats:
        return (1 - shares[:, None]) * failing[lines] + shares[:, None] * passing[lines]

    def excess(shares: Floats, lines: Indices) -> Floats:
        return score(along(shares, lines.astype(np.intp)))

    count = len(failing)
    with np.errstate(all="ignore"):
        found = find_root(
            excess,
            (np.zeros(count), np.ones(count)),
            args=(np.arange(count),),
            tolerances={"xrtol": tolerance, "xatol": 1e-6 * tolerance},
            maxiter=100,
        )
    (low, high), (at_low, at_high) = found.bracket, found.f_bracket
    return along(np.where(at_low <= 0, low, np.where(at_high <= 0, high, 1.0)), np.arange(count))


def effect_of(scores: Floats) -> Effect:
    """Which way a lever helps, from its scores at rising values."""
    scores = scores[scores < UNSOLVED] if scores.min() < UNSOLVED else scores
    helps = (np.maximum.accumulate(scores) - scores).max() > NOISE
    harms = (scores - np.minimum.accumulate(scores)).max() > NOISE
    return "mixed" if helps and harms else "rising" if helps else "falling" if harms else "none"


def least(score: Score, grid: Floats, scores: Floats, present: float, tolerance: float) -> Least:
    """Where the goal is just reached: of several such values, the nearest to the present. Failing that, the best."""
    effect = effect_of(scores)
    for _ in range(_ZOOMS if effect == "mixed" else 0):
        if scores.min() > 0:
            best = int(scores.argmin())
            finer = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 10)[1:-1]
            grid, order = np.unique([*grid, *finer], return_index=True)
            scores = np.append(scores, score(finer[:, None]))[order]
    passes, steady = scores <= 0, effect != "mixed"
    nearest = float(np.clip(present, grid[0], grid[-1]))
    if not passes.any():
        solved = grid[scores <= max(scores.min(), UNSOLVED - 1)]
        best_by = {"rising": solved[-1], "falling": solved[0], "mixed": grid[scores.argmin()], "none": nearest}
        return Least(float(best_by[effect]), False, effect, steady)
    if passes.all():
        return Least(float({"rising": grid[0], "falling": grid[-1]}.get(effect, nearest)), True, effect, steady)
    cells = np.flatnonzero(passes[:-1] != passes[1:])
    rising = passes[cells + 1]
    values = boundaries(score, grid[cells + ~rising, None], grid[cells + rising, None], tolerance)[:, 0]
    chosen = np.abs(values - present).argmin()
    return Least(float(values[chosen]), True, "rising" if rising[chosen] else "falling", steady)
