"""Judging targets: how far each row is from them at their deadlines, and when it meets them."""

from dataclasses import dataclass

import numpy as np

from epithresh.engine.arrays import Floats, Indices
from epithresh.model.targets import Target
from epithresh.planning.ensemble import Chance, Spread


@dataclass(frozen=True, eq=False)
class Course:
    """A Spread at each time."""

    value: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class When(Spread):
    """A time. Infinity, which is null in JSON, stands for "not by the end of the projection"."""

    not_by_end: float | None
    """For a posterior, the probability of that."""


@dataclass(frozen=True)
class Attainment(Chance):
    """Whether a target holds at its deadline. Levels are in the terms of the target's bound."""

    level: Spread
    first_met: When
    stays_met: When
    """From when it holds without a break up to the end of the projection."""
    course: Course


def relative(values: Floats, base: Floats) -> Floats:
    """Values of shape (rows, ...) as multiples of each row's base, which has to be above 0."""
    return values / np.where(base > 0, base, np.nan).reshape(-1, *[1] * (values.ndim - 1))


def margin(target: Target, levels: Floats) -> Floats:
    """How far a level is from the target: 0 or less where it is met. Far from the bound it grows as a logarithm."""
    excess = (levels - target.bound) / (abs(target.bound) or 1.0)
    # A coverage that is set to the very level of its target must not miss it by round-off.
    return np.asarray(np.arcsinh(excess if target.side == "at_most" else -excess) - 1e-12 * bool(target.bound))


def times_met(target: Target, times: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """For each row, when the target is first met and from when it stays met: infinite if never, NaN if unknown.

    Between two times a positive level is taken to change exponentially, and any other linearly.
    """
    holds, rows = margin(target, levels) <= 0, np.arange(len(levels))

    def crossing(after: Indices) -> Floats:
        before = np.maximum(after - 1, 0)
        a, b = levels[rows, before], levels[rows, after]
        with np.errstate(all="ignore"):
            share = np.log(target.bound / a) / np.log(b / a)
            share = np.where((a > 0) & (b > 0) & (target.bound > 0), share, (target.bound - a) / (b - a))
        return np.asarray(times[before] + np.nan_to_num(share, nan=1.0).clip(0, 1) * (times[after] - times[before]))

    run = np.where(holds.all(axis=1), 0, len(times) - holds[:, ::-1].argmin(axis=1)).clip(max=len(times) - 1)
    first = np.where(holds.any(axis=1), crossing(holds.argmax(axis=1)), np.inf)
    stays = np.where(holds[:, -1], crossing(run), np.inf)
    known = np.isfinite(levels[:, -1])
    return np.where(known, first, np.nan), np.where(known, stays, np.nan)
