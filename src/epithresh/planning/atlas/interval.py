"""The profile interval of R0 alone, to about three digits of its width.

``profile`` finds every parameter's interval to seven digits, in hundreds of solves one after another. A batch of thirty
rows costs no more than one, so here each round tries many values of R0 at once, and three or four rounds do.
"""

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.inference.compatible_set import CompatibleSet, Solved, Status
from epithresh.inference.objective import Objective

_ROUNDS = 12
_LADDER = np.array([1e-7, 1e-5, 1e-4, 1e-3, 4e-3, 0.01, 0.03, 0.06, 0.12, 0.2, 0.35, 0.6, 1.0, 1.7, 3.0, 6.0])
_AROUND = np.array([0.3, 0.6, 0.8, 0.9, 0.96, 0.99, 0.998, 0.9997, 1.002, 1.01, 1.04, 1.1, 1.25, 1.6, 3.0, 10.0])
_PRECISION = 5e-4
_TOLERANCE = 1e-6
_ENDLESS = np.log(1e9)
_RIVALS = 8
_WALKERS = 96
_STEPS = 16


def explored(objective: Objective, inside: Floats, limit: float, generator: np.random.Generator) -> Floats:
    """Points all over the set whose cost is within the limit, reached from those ``inside`` it.

    Walkers step along the differences between other walkers, which follows the set's shape, or along one parameter,
    which finds those that the data leave free. They never step outside the set.
    """
    if not len(inside):
        return inside
    walkers, size = inside[generator.integers(len(inside), size=_WALKERS)], inside.shape[1]
    for _ in range(_STEPS):
        lengths = 10 ** generator.uniform(-2, 0, (_WALKERS, 1))
        along = np.sqrt(lengths) * (generator.permutation(walkers) - generator.permutation(walkers))
        axes = np.eye(size)[generator.integers(size, size=_WALKERS)]
        alone = lengths * axes * generator.standard_normal((_WALKERS, 1))
        trials = np.clip(walkers + np.where(generator.uniform(size=(_WALKERS, 1)) < 0.5, along, alone), 0, 1)
        fits = objective.costs(objective.box.parameters(trials)) <= limit
        walkers = np.where(fits[:, None], trials, walkers)
    return walkers


class R0Ends:
    """Pushes both ends of log R0 outwards. The sides are -1 for the lower end and 1 for the upper."""

    def __init__(self, region: CompatibleSet, generator: np.random.Generator) -> None:
        self._region, self._generator, self._r0 = region, generator, region.size
        self._steps = dict.fromkeys((-1, 1), _LADDER)
        """For each end that is still open, the distances beyond it to try next."""
        self._statuses: dict[int, Status] = {}

    def settle(self) -> dict[int, Status]:
        """An end stands only once searches from other starts have failed to pass it."""
        for _ in range(_ROUNDS):
            if self._steps:
                self._advance()
            elif self._withstand_rivals():
                return self._statuses
        return dict.fromkeys((-1, 1), "unfinished")

    def _reach(self, side: int) -> float:
        return side * self._region.reach((self._r0, side))

    def _solve(self, targets: Floats, starts: Floats) -> Solved:
        quantities = np.full(len(targets), self._r0)
        return self._region.solve(quantities, targets, starts[:, None], tolerance=_TOLERANCE, wide=True)

    def _rise(self, costs: Floats) -> Floats:
        """0 at the best fit and 1 at the limit. It is nearly linear in log R0."""
        region = self._region
        return np.asarray(np.sqrt((costs - region.minimum) / (region.limit - region.minimum)))

    def _advance(self) -> None:
        for side in [side for side in self._steps if self._reach(side) > _ENDLESS]:
            self._close(side, "bound")
        sides, before = list(self._steps), {side: self._reach(side) for side in self._steps}
        if not sides:
            return
        targets = np.concatenate([side * (before[side] + self._steps[side]) for side in sides])
        starts = np.vstack([self._region.extreme((self._r0, side)).points for side in sides])
        found = self._solve(targets, np.repeat(starts, len(_LADDER), axis=0))
        for side, rows in zip(sides, np.split(np.arange(len(targets)), len(sides)), strict=True):
            self._judge(side, found[rows], self._reach(side) - before[side])

    def _judge(self, side: int, path: Solved, gained: float) -> None:
        (rise,) = self._rise(self._region.extreme((self._r0, side)).costs)
        rises, beyond = self._rise(path.costs), side * path.coordinates[:, self._r0] - self._reach(side)
        outside = np.flatnonzero((rises > 1) & (beyond > 0) & np.isfinite(rises))
        if len(outside):
            nearest = outside[beyond[outside].argmin()]
            remaining = beyond[nearest] * (1 - rise) / (rises[nearest] - rise)
            if 1 - rise < _PRECISION and beyond[nearest] < 0.02 * self._width:
                self._close(side, "crossed")
            else:
                self._steps[side] = max(remaining, 0.02 * beyond[nearest]) * _AROUND
        elif self._steps[side] is _LADDER and rises[-1] <= 1 and gained < 1e-6:
            # However hard R0 is pulled, the parameters' bounds hold it; unless it is 0, and has no slope to pull on.
            self._close(side, "bound" if self._reach(side) > -_ENDLESS else "unfinished")
        else:
            self._steps[side] = _LADDER

    @property
    def _width(self) -> float:
        return min(self._reach(-1) + self._reach(1), 1.0)

    def _close(self, side: int, status: Status) -> None:
        del self._steps[side]
        self._statuses[side] = status

    def _withstand_rivals(self) -> bool:
        """Search just beyond each end, and at R0 = 1, where a separate group of fits would change the verdict."""
        region, before = self._region, {side: self._reach(side) for side in (-1, 1)}
        targets = [side * (reach + 0.01 * self._width) for side, reach in before.items() if reach < _ENDLESS]
        targets += [0.0] * (min(before.values()) < 0)
        inside = region.known.points[region.known.costs <= region.limit]
        starts = self._generator.uniform(size=(len(targets) * _RIVALS, region.size))
        starts[::2] = inside[self._generator.integers(len(inside), size=len(starts) // 2)]
        if targets:
            self._solve(np.repeat(targets, _RIVALS), starts)
        for side, reach in before.items():
            (rise,) = self._rise(region.extreme((self._r0, side)).costs)
            # An end can also fall back, when a better fit lowers the limit.
            moved = abs(self._reach(side) - reach) > 2 * _PRECISION * self._width
            if moved or (self._statuses[side] == "crossed" and 1 - rise > 2 * _PRECISION):
                self._steps[side] = _LADDER
        return not self._steps
