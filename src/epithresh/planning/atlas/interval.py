"""The profile interval of R0 alone, to about three digits of its width.

``profile`` finds every parameter's interval to seven digits, in hundreds of solves one after another. A batch of thirty
rows costs no more than one, so here each round tries many values of R0 at once, and three or four rounds do.
"""

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.inference.compatible_set import CompatibleSet, Solved, Status
from epithresh.inference.objective import Objective

_ROUNDS = 16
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
    """Pushes both ends outwards. A side is -1 for the lower end and 1 for the upper; levels are log R0 times that."""

    def __init__(self, region: CompatibleSet, generator: np.random.Generator) -> None:
        self._region, self._generator, self._r0 = region, generator, region.size
        self._open = {side: self._reach(side) + _LADDER for side in (-1, 1)}
        """For each end that is not settled, the levels to aim at next."""
        self._closed: dict[int, tuple[Status, float]] = {}
        """For the others, a level to aim at that leads just beyond the end."""

    def settle(self) -> dict[int, Status]:
        """An end stands only once searches from other starts have failed to pass it."""
        for _ in range(_ROUNDS):
            for side in [side for side in self._open if self._reach(side) > _ENDLESS]:
                self._close(side, "bound", np.inf)
            if self._open:
                self._advance()
            elif self._withstand_rivals():
                break
        else:
            self._withstand_rivals()
        return {side: self._closed[side][0] if side in self._closed else "unfinished" for side in (-1, 1)}

    def _reach(self, side: int) -> float:
        return side * self._region.reach((self._r0, side))

    @property
    def _width(self) -> float:
        return min(self._reach(-1) + self._reach(1), 1.0)

    def _rise(self, solved: Solved) -> Floats:
        """0 at the best fit and 1 at the limit. It is nearly linear in log R0."""
        region = self._region
        return np.asarray(np.sqrt((solved.costs - region.minimum) / (region.limit - region.minimum)))

    def _solve(self, targets: Floats, starts: Floats) -> Solved:
        quantities = np.full(len(targets), self._r0)
        return self._region.solve(quantities, targets, starts[:, None], tolerance=_TOLERANCE, wide=True)

    def _close(self, side: int, status: Status, aim: float) -> None:
        del self._open[side]
        self._closed[side] = status, aim

    def _advance(self) -> None:
        before = {side: self._reach(side) for side in self._open}
        starts = np.vstack([self._region.extreme((self._r0, side)).points for side in before])
        targets = np.concatenate([side * aims for side, aims in self._open.items()])
        found = self._solve(targets, np.repeat(starts, len(_LADDER), axis=0))
        for side, rows in zip(before, np.split(np.arange(len(targets)), len(before)), strict=True):
            self._judge(side, found[rows], before[side])

    def _judge(self, side: int, path: Solved, before: float) -> None:
        reach, (rise,) = self._reach(side), self._rise(self._region.extreme((self._r0, side)))
        aims, levels, rises = self._open[side], side * path.coordinates[:, self._r0], self._rise(path)
        outside = np.flatnonzero((rises > 1) & (levels > reach) & np.isfinite(rises))
        if len(outside):
            i = outside[levels[outside].argmin()]
            if 1 - rise < _PRECISION and levels[i] - reach < 0.02 * self._width:
                return self._close(side, "crossed", aims[i])
            # The data hold a point back from the level that it is pulled to, in proportion to its rise.
            inner = reach + (aims[i] - levels[i]) * rise / rises[i]
            self._open[side] = inner + (aims[i] - inner) * max((1 - rise) / (rises[i] - rise), 0.003) * _AROUND
        elif aims[-1] >= before + _LADDER[-1] and rises[-1] <= 1 and reach - before < 1e-6:
            # However hard R0 is pulled, the parameters' bounds hold it; unless it is 0, and has no slope to pull on.
            self._close(side, "bound" if reach > -_ENDLESS else "unfinished", reach + 0.1)
        else:
            self._open[side] = reach + _LADDER
        return None

    def _withstand_rivals(self) -> bool:
        """Search just beyond each end, and at R0 = 1, where a separate group of fits would change the verdict."""
        region, before = self._region, {side: self._reach(side) for side in self._closed}
        targets = [side * (aim + 0.01 * self._width) for side, (_, aim) in self._closed.items() if aim < np.inf]
        targets += [0.0] * (min(before.values(), default=0) < 0)
        inside = region.known.points[region.known.costs <= region.limit]
        starts = self._generator.uniform(size=(len(targets) * _RIVALS, region.size))
        starts[::2] = inside[self._generator.integers(len(inside), size=len(starts) // 2)]
        if targets:
            self._solve(np.repeat(targets, _RIVALS), starts)
        for side, reach in before.items():
            # An end can also fall back, when a better fit lowers the limit.
            (rise,) = self._rise(region.extreme((self._r0, side)))
            moved = abs(self._reach(side) - reach) > 2 * _PRECISION * self._width
            if moved or (self._closed[side][0] == "crossed" and 1 - rise > 2 * _PRECISION):
                del self._closed[side]
                self._open[side] = self._reach(side) + _LADDER
        return not self._open
