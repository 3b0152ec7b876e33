"""Several levers at once. Each moves only in the direction that helps, from what it would have been anyway."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epithresh.engine.arrays import Floats, Indices
from epithresh.planning.cheapest import cheapest, probes, topped_up
from epithresh.planning.least import NOISE, Score, boundaries, effect_of
from epithresh.planning.trials import Dial, Trial

_MOST_ROWS = 100


def cost_of(dial: Dial, rising: bool, values: Floats, on_average: bool) -> Floats:
    """The unit cost times the move from the present value. Where that is uncertain: the mean, or else the most.

    A lever with groups moves by the mean of their moves, and a group that is further already earns nothing back.
    """
    moves = np.maximum((values[:, None, None] - dial.present) * (1 if rising else -1), 0.0).mean(axis=2)
    return np.asarray((dial.lever.cost or 1.0) * (moves.mean(axis=1) if on_average else moves.max(axis=1)))


class Mix:
    """A point of this is what is spent on each lever, beyond the least that its bounds allow."""

    def __init__(self, trial: Trial, dials: Sequence[Dial], goal: Sequence[str]) -> None:
        self._trial, self._goal, self._sampled = trial, goal, trial.probability < 1
        self.rising = self._directions(dials)
        self.dials = [
            dial if dial.kind == "factor" else replace(dial, kind="at_least" if rising else "at_most")
            for dial, rising in zip(dials, self.rising, strict=True)
        ]
        self._tables = [self._table(dial, rising) for dial, rising in zip(dials, self.rising, strict=True)]
        self.most = np.array([spent[-1] for spent, _ in self._tables])

    def _directions(self, dials: Sequence[Dial]) -> list[bool]:
        """With the others halfway: by the goal's score, or where that is level, by all of its margins."""
        trial, ends = self._trial, np.array([[dial.lower, dial.upper] for dial in dials]).T
        points = np.where(np.eye(len(dials), dtype=bool), ends[:, None], ends.mean(axis=0))
        margins = trial.margins(dials, points.reshape(-1, len(dials)))
        low, high = trial.scored(margins, self._goal).reshape(2, -1)
        each = np.sum([trial.scored(margins, [key]) for key in self._goal], axis=0).reshape(2, -1)
        gains = np.where(np.abs(low - high) > NOISE, low - high, each[0] - each[1])
        fixed = {"at_least": True, "at_most": False}
        return [fixed.get(dial.kind, bool(gain > -NOISE)) for dial, gain in zip(dials, gains, strict=True)]

    def _table(self, dial: Dial, rising: bool) -> tuple[Floats, Floats]:
        """Spending and the values that it buys, at the corners of that broken line."""
        knots = np.quantile(dial.present, np.linspace(0, 1, 21)).clip(dial.lower, dial.upper)
        values = np.unique([*knots, dial.upper if rising else dial.lower])[:: 1 if rising else -1]
        costs = cost_of(dial, rising, values, self._sampled)
        return costs - costs[0], values

    def values(self, points: Floats) -> Floats:
        return np.column_stack([np.interp(spent, *table) for spent, table in zip(points.T, self._tables, strict=True)])

    def _score(self, trial: Trial) -> Score:
        return lambda points: trial.scores(self.dials, self.values(points), self._goal)

    def search(self, costed: bool, tolerance: float, generator: np.random.Generator) -> tuple[Floats, bool]:
        """The values of the levers, and whether they reach the goal. Without costs, all go equally far."""
        trial, score, nothing = self._trial, self._score(self._trial), np.zeros((1, len(self.most)))
        if score(nothing)[0] <= 0:
            return self.values(nothing)[0], True
        tried = probes(self.most, generator)[: None if costed else 2 * len(self.most) + 1]
        margins = trial.margins(self.dials, self.values(tried))
        scores = trial.scored(margins, self._goal)
        if scores.min() > 0:
            best = tried[scores <= scores.min() + NOISE]
            return self.values(best)[(best > 0).sum(axis=1).argmin()], False
        sure = tried[scores <= 0][0]
        point = boundaries(score, nothing, sure[None], tolerance)[0]
        if costed:
            rows = self._telling_rows(point, margins)
            quick = self._score(trial.subset(rows))
            if quick(sure[None])[0] <= 0:
                found = topped_up(
                    score, cheapest(quick, sure, self.most, tolerance, generator), self.most, sure, tolerance
                )
                point = min(point, found, key=np.sum)
        return self.values(point[None])[0], True

    def is_steady(self, values: Floats) -> bool:
        """Whether no lever both helps and harms over its range, with the others at these values."""
        ranges = self.values(np.linspace(0, 1, 7)[:, None] * self.most)
        points = np.where(np.eye(len(values), dtype=bool)[:, None], ranges, values)
        scores = self._trial.scores(self.dials, points.reshape(-1, len(values)), self._goal)
        return all(effect_of(line) != "mixed" for line in scores.reshape(len(values), -1))

    def _telling_rows(self, point: Floats, probed: Floats) -> Indices:
        """A few rows that stand for all while the proportions are sought: evenly ranked draws, or the worst fits."""
        trial = self._trial
        if len(trial.p) <= _MOST_ROWS:
            return np.arange(len(trial.p))
        margins = np.concatenate([trial.margins(self.dials, self.values(point[None])), probed])
        order = np.argsort(trial.worst(margins, self._goal), axis=1, kind="stable")
        if not self._sampled:
            return np.unique(order[:, -10:])
        return np.asarray(order[0, (np.arange(1, _MOST_ROWS + 1) * len(trial.p)) // _MOST_ROWS - 1])
