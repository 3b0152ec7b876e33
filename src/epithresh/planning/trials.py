"""Trying settings of levers: how far each parameter set then is from each target."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from epithresh.engine.arrays import Floats, Indices
from epithresh.model.interventions import Change, Kind, Lever
from epithresh.model.targets import Target
from epithresh.planning.attainment import margin, relative
from epithresh.planning.futures import Futures
from epithresh.planning.least import UNSOLVED

R0 = "R0"
_COMBINED: dict[Kind, np.ufunc] = {"factor": np.multiply, "at_least": np.maximum, "at_most": np.minimum}


@dataclass(frozen=True, eq=False)
class Dial:
    """A lever with numbers for its bounds."""

    name: str
    lever: Lever
    kind: Kind
    lower: float
    upper: float
    present: Floats
    """The setting that would leave things as they are: shape (rows, groups)."""
    initial: bool
    """Whether it acts through the initial values alone, as an immune share at the outset does."""

    def changes(self, value: float) -> dict[str, Change]:
        return dict.fromkeys(self.lever.parameters, Change(self.kind, value, self.lever.start, self.lever.end))


class Trial:
    """``targets`` may hold R0 below 1, which has the key R0 and is judged from the rates at its deadline."""

    def __init__(self, futures: Futures, p: Floats, targets: Mapping[str, Target], probability: float) -> None:
        self._futures, self.p, self.targets, self.probability = futures, p, targets, probability
        dates = [time for key, t in targets.items() for time in (t.by, t.relative_to) if key != R0 and time is not None]
        self._times = times = np.unique([futures.branch, *dates])
        self._past, self.state = futures.past(p, times[times < futures.branch])
        self._usual = self._table(futures.steered.rows(p, {}), self.state, self._past)

    def subset(self, rows: Indices) -> "Trial":
        other = copy(self)
        other.p, other._past, other.state, other._usual = (
            self.p[rows],
            self._past[rows],
            self.state[rows],
            self._usual[rows],
        )
        return other

    def _table(self, rows: Floats, state: Floats, past: Floats) -> Floats:
        ahead = self._futures.ahead(rows, state, self._times[self._times >= self._futures.branch])
        return np.concatenate([past, ahead], axis=1)

    def _rows(self, dials: Sequence[Dial], points: Floats) -> Floats:
        p, names = np.tile(self.p, (len(points), 1)), self._futures.study.model.parameters
        changes, values = dict[str, Change](), dict[str, Floats]()
        for dial, column in zip(dials, np.repeat(points, len(self.p), axis=0).T, strict=True):
            changes |= dial.changes(0.0)
            values |= dict.fromkeys(dial.lever.parameters, column)
            for index in map(names.index, dial.lever.parameters if dial.initial else ()):
                p[:, index] = column if dial.kind == "to" else _COMBINED[dial.kind](p[:, index], column)
        return self._futures.steered.rows(p, changes, values)

    def levels(self, dials: Sequence[Dial], points: Floats) -> Floats:
        """Each target's level at its deadline, for each setting in ``points``: shape (points, rows, targets)."""
        futures, rows, count = self._futures, self._rows(dials, points), len(points)
        if self.targets.keys() != {R0}:
            state = np.tile(self.state, (count, 1))
            if any(dial.initial for dial in dials):
                state = futures.past(rows[:, : self.p.shape[1]], self._times[:0])[1]
            table = self._table(rows, state, np.tile(self._past, (count, 1, 1)))
        columns = []
        for key, target in self.targets.items():
            if key == R0:
                columns.append(self._r0(dials, rows, target.by))
                continue
            output = futures.texts.index(target.observable)
            columns.append(table[:, np.searchsorted(self._times, target.by), output])
            if target.relative_to is not None:
                base = self._usual[:, np.searchsorted(self._times, target.relative_to), output]
                columns[-1] = relative(columns[-1], np.tile(base, count))
        return np.stack(columns, axis=1).reshape(count, len(self.p), -1)

    def _r0(self, dials: Sequence[Dial], rows: Floats, time: float) -> Floats:
        # A bound such as 0 can change the model's structure, so that is read from within the ranges.
        lower, upper = np.array([[dial.lower for dial in dials]]), np.array([[dial.upper for dial in dials]])
        inside = (self._rows(dials, lower + share * (upper - lower)) for share in (0.4, 0.97, 0.03, 1e-4))
        key = tuple((dial.name, dial.kind) for dial in dials)
        return self._futures.r0(rows, time, key, inside)

    def persists(self, dials: Sequence[Dial], values: Sequence[float]) -> bool:
        """Whether a stable endemic state is found although R0 is below 1, in the row where R0 is nearest to 1."""
        rows, time = self._rows(dials, np.array([values])), self.targets[R0].by
        r0 = self._r0(dials, rows, time)
        below = np.flatnonzero(r0 <= 1 + 1e-9)  # An answer puts R0 at 1 but for round-off.
        return bool(len(below)) and self._futures.stays_endemic(rows[below[r0[below].argmax()]], time)

    def margins(self, dials: Sequence[Dial], points: Floats) -> Floats:
        levels = self.levels(dials, points)
        return np.stack([margin(t, levels[..., i]) for i, t in enumerate(self.targets.values())], axis=-1)

    def worst(self, margins: Floats, goal: Sequence[str]) -> Floats:
        """The largest margin among the targets of a goal."""
        return np.asarray(margins[..., [list(self.targets).index(key) for key in goal]].max(axis=-1))

    def scored(self, margins: Floats, goal: Sequence[str]) -> Floats:
        """For each point, the margin that the wanted share of the rows stay within. Rows not solved are far out."""
        rank = math.ceil(self.probability * len(self.p) - 1e-9) - 1
        scores = np.sort(np.nan_to_num(self.worst(margins, goal), nan=UNSOLVED), axis=-1)[..., rank]
        # An answer lies on the very edge, and has to pass its check whatever the round-off.
        return np.asarray(scores + 1e-13 * (scores != 0))

    def scores(self, dials: Sequence[Dial], points: Floats, goal: Sequence[str]) -> Floats:
        """0 or less where a point reaches the goal."""
        return self.scored(self.margins(dials, points), goal)
