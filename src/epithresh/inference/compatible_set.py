"""Exploring the set of parameters whose misfit is within a threshold, to find how far each quantity can go.

A quantity is an estimated parameter, held at a value while the others are re-optimised, or R0 or a derived quantity,
which is drawn towards a value by one more residual. A minimum of that penalised misfit lies exactly on the profile, at
the value that it attains. Every point ever solved is kept, so what one profile finds helps all the others out of local
minima.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize.elementwise import find_root

from epithresh.engine.arrays import Floats, Indices
from epithresh.engine.least_squares import minimise
from epithresh.inference.coordinates import Coordinate, LogR0, Stretched
from epithresh.inference.derived import Derived
from epithresh.inference.objective import Objective
from epithresh.inference.search import affordable
from epithresh.theory.next_generation import NextGeneration

Status = Literal["crossed", "bound", "unfinished"]
End = tuple[int, int]
"""A quantity, and -1 for its lower end or 1 for its upper."""

ROUNDS = 8
_LADDER = np.array([1e-6, 1e-5, 1e-4, 1e-3, 4e-3, 0.01, 0.03, 0.06, 0.12, 0.25, 0.5, 1.0])
_REACH = 40.0
_BEYOND = np.array([1e-5, 1e-3, 0.02])
_RIVALS = 10
_NOTHING = -1


@dataclass(frozen=True)
class Solved:
    """Points of the unit cube, each with its cost and the coordinate of every quantity."""

    points: Floats
    costs: Floats
    coordinates: Floats

    def __getitem__(self, rows: Indices) -> "Solved":
        return Solved(self.points[rows], self.costs[rows], self.coordinates[rows])


class CompatibleSet:
    """Quantities 0 to size - 1 are the parameters in unit coordinates, ``size`` is log R0, and any more are derived."""

    def __init__(
        self,
        objective: Objective,
        generation: NextGeneration | None,
        optima: Floats,
        limit_for: Callable[[float], float],
        generator: np.random.Generator,
    ) -> None:
        self._objective, self._limit_for, self._generator = objective, limit_for, generator
        self._computed: list[Coordinate] = [LogR0(generation)]
        self.size, self.known = optima.shape[1], self._measured(optima, objective)
        self.origin: Floats = optima[0]
        self.has_r0 = bool(np.isfinite(self.known.coordinates[0, -1]))
        self.quantities = list(range(self.size + self.has_r0))
        self._saturated: set[End] = set()
        self._confirmed: dict[End, tuple[float, float]] = {}
        # Wide searches skip what is far stiffer than the best fit. An end stopped by that is left unfinished.
        self._quick = affordable(objective, self.origin[None])
        self._pulls = {self.size: self._pull_on(self._computed[0], self.origin)} if self.has_r0 else {}

    @property
    def minimum(self) -> float:
        return float(self.known.costs.min())

    @property
    def limit(self) -> float:
        return self._limit_for(self.minimum)

    def _measured(self, points: Floats, objective: Objective) -> Solved:
        p = objective.box.parameters(points)
        return Solved(points, objective.costs(p), np.column_stack([points, *(each.at(p) for each in self._computed)]))

    def natural(self, solved: Solved) -> Floats:
        """The value of each quantity at each point."""
        computed = (each.natural(solved.coordinates[:, q]) for q, each in enumerate(self._computed, self.size))
        return np.column_stack([self._objective.box.values(solved.points), *computed])

    def include(self, derived: Derived) -> int | None:
        """Profile one more quantity and give its number, unless it has no value at any compatible point so far."""
        box, known = self._objective.box, self.known
        p = box.parameters(known.points)
        values = derived.values(p)
        usable = np.flatnonzero((known.costs <= self.limit) & np.isfinite(values))
        if not len(usable):
            return None
        quantity, coordinate = self.size + len(self._computed), Stretched(derived, values[usable], values)
        self._computed.append(coordinate)
        self.quantities.append(quantity)
        self.known = Solved(known.points, known.costs, np.column_stack([known.coordinates, coordinate.of(values)]))
        self._pulls[quantity] = self._pull_on(coordinate, known.points[usable[known.costs[usable].argmin()]])
        return int(quantity)

    def _pull_on(self, coordinate: Coordinate, point: Floats) -> float:
        """About as stiff as the data's own stiffest direction, which leaves the problem no harder to solve."""
        stiffest = np.linalg.norm(np.nan_to_num(self._objective.residuals(point[None])[1][0]), 2)
        slope = float(np.linalg.norm(coordinate.linearised(self._objective.box, point[None])[1]))
        return float(max(stiffest / max(slope, 0.1), 300 * np.sqrt(max(self.limit - self.minimum, 0))))

    def solve(
        self, quantities: Indices, targets: Floats, starts: Floats, tolerance: float = 1e-11, wide: bool = False
    ) -> Solved:
        """For each row, the best point with that quantity at its target, from several ``starts`` (rows, tries, size).

        An earlier try is preferred unless a later one is clearly better, which keeps a flat profile's path smooth.
        """
        rows, tries = starts.shape[:2]
        objective = self._quick if wide else self._objective
        quantity, target = np.repeat(quantities, tries), np.repeat(targets, tries)
        held = np.arange(self.size) == quantity[:, None]

        def residuals(points: Floats, at: Indices) -> tuple[Floats, Floats]:
            values, jacobian = objective.residuals(points)
            extra, slope = np.zeros(len(points)), np.zeros(points.shape)
            for pulled, pull in self._pulls.items():
                if (mine := quantity[at] == pulled).any():
                    reached, gradient = self._computed[pulled - self.size].linearised(objective.box, points[mine])
                    extra[mine], slope[mine] = pull * (reached - target[at][mine]), pull * gradient
            return np.column_stack([values, extra]), np.concatenate([jacobian, slope[:, None]], axis=1)

        margin = max(self.limit - self.minimum, 0.0)
        lower, upper = (np.where(held, target[:, None], bound) for bound in (0.0, 1.0))
        evaluations = 150 if tolerance < 1e-8 else 40
        minima = minimise(
            residuals,
            starts.reshape(-1, self.size),
            lower,
            upper,
            tolerance=tolerance,
            enough=1e-9 * margin,
            evaluations=evaluations,
        )
        found = self._measured(minima.points, objective)
        pairs = zip(vars(self.known).values(), vars(found).values(), strict=True)
        self.known = Solved(*(np.concatenate(pair) for pair in pairs))
        costs = minima.costs.reshape(rows, tries)
        good = costs <= costs.min(axis=1, keepdims=True) + (1e-8 if tolerance < 1e-8 else 1e-3) * margin
        return found[np.arange(rows) * tries + good.argmax(axis=1)]

    def starts_near(self, quantity: int, target: float, count: int) -> Floats:
        """The known points that best combine a low cost with being near the target."""
        known, margin = self.known, self.limit - self.minimum + 1e-300
        with np.errstate(all="ignore"):
            score = np.abs(known.coordinates[:, quantity] - target) + 0.01 * np.log1p(
                (known.costs - self.minimum) / margin
            )
        return known.points[np.resize(np.argsort(score, kind="stable"), count)]

    def _scattered(self, count: int) -> Floats:
        """Starts of which half are compatible points and half lie anywhere within the bounds."""
        compatible = self.known.points[self.known.costs <= self.limit]
        chosen = compatible[self._generator.integers(len(compatible), size=count // 2)]
        return np.vstack([chosen, self._generator.uniform(size=(count - len(chosen), self.size))])

    def scan(self) -> None:
        """A coarse pass over each parameter's whole range, which finds parts of the set far from the best fit."""
        jobs = [(quantity, target) for quantity in range(self.size) for target in np.linspace(0, 1, 13)]
        starts = np.array([np.vstack([self.starts_near(*job, 1), self._scattered(4)]) for job in jobs])
        quantities, targets = zip(*jobs, strict=True)
        held = self.solve(np.array(quantities), np.array(targets), starts, tolerance=1e-5, wide=True)
        # Set free again, these fall into any optimum too narrow for the grid to hit.
        self.solve(np.full(len(jobs), _NOTHING), np.array(targets), held.points[:, None], tolerance=1e-7, wide=True)

    def extreme(self, end: End) -> Solved:
        """The compatible point that lies furthest towards that end; the best-fitting one if several do."""
        quantity, side = end
        known = self.known
        reach = np.where(
            known.costs <= self.limit, np.nan_to_num(side * known.coordinates[:, quantity], nan=-np.inf), -np.inf
        )
        return known[np.lexsort([known.costs, -reach])[:1]]

    def reach(self, end: End) -> float:
        return float(self.extreme(end).coordinates[0, end[0]])

    def _at_own_bound(self, end: End) -> bool:
        return end[0] < self.size and self.reach(end) == max(end[1], 0)

    def _outward(self, end: End, steps: Floats) -> Floats:
        targets: Floats = self.reach(end) + end[1] * steps
        return targets.clip(0, 1) if end[0] < self.size else targets

    def settle(self, advance: Callable[[], None]) -> dict[End, Status]:
        """Locate every end, then try to beat it from other starts, until neither moves it."""
        ends = [(quantity, side) for quantity in self.quantities for side in (-1, 1)]
        confirmed = self._confirmed

        def is_confirmed(end: End) -> bool:
            reach, limit = confirmed.get(end, (np.inf, np.inf))
            same = abs(self.reach(end) - reach) < 1e-6 and abs(self.limit - limit) <= 1e-6 * (self.limit - self.minimum)
            return same or self._at_own_bound(end)

        for _ in range(ROUNDS):
            open_ends = [end for end in ends if not is_confirmed(end)]
            if not open_ends:
                break
            self._locate(open_ends)
            confirmed |= {end: (self.reach(end), self.limit) for end in open_ends}
            self._challenge(open_ends)
            advance()
        return {end: self._status(end) if is_confirmed(end) else "unfinished" for end in ends}

    def _status(self, end: End) -> Status:
        if self._at_own_bound(end):
            return "bound"
        if self.limit - self.extreme(end).costs[0] < 0.01 * (self.limit - self.minimum):
            return "crossed"
        return "bound" if end in self._saturated else "unfinished"

    def _locate(self, ends: list[End]) -> None:
        """Step outwards until the profile is above the limit, then find the crossing by Chandrupatla's method."""
        ladders = np.array([self._outward(end, _LADDER if end[0] < self.size else _LADDER * _REACH) for end in ends])
        quantities = np.array([quantity for quantity, _ in ends])
        inner = np.array([self.reach(end) for end in ends])
        starts = np.repeat([self.extreme(end).points for end in ends], len(_LADDER), axis=0)
        steps = self.solve(np.repeat(quantities, len(_LADDER)), ladders.ravel(), starts, tolerance=1e-7, wide=True)
        inside = (steps.costs <= self.limit).reshape(ladders.shape)
        self._saturated = self._saturated - set(ends) | {end for end, row in zip(ends, inside, strict=True) if row[-1]}
        crossing = np.flatnonzero(~inside[:, -1])
        if not len(crossing):
            return
        first_outside = np.where(inside.any(axis=1), len(_LADDER) - inside[:, ::-1].argmax(axis=1), 0)[crossing]
        outer = ladders[crossing, first_outside]
        inner = np.where(first_outside > 0, ladders[crossing, first_outside - 1], inner[crossing])
        minimum, height = self.minimum, np.sqrt(self.limit - self.minimum)

        def excess(targets: Floats, jobs: Indices) -> Floats:
            chosen = crossing[jobs.astype(np.intp)]
            found = self.solve(quantities[chosen], targets, np.array([self.extreme(ends[i]).points for i in chosen]))
            # The root of the excess cost is nearly linear. Aiming just inside makes the final point a compatible one.
            rise: Floats = np.sqrt(np.maximum(found.costs - minimum, 0)) / height
            return np.minimum(rise, 1e6) - (1 - 2e-7)

        bracket = np.minimum(inner, outer), np.maximum(inner, outer)
        with np.errstate(all="ignore"):
            find_root(
                excess,
                bracket,
                args=(np.arange(len(crossing)),),
                tolerances={"xatol": 1e-12, "fatol": 1e-7},
                maxiter=45,
            )

    def _challenge(self, ends: list[End]) -> None:
        jobs = [
            (end[0], target) for end in ends if not self._at_own_bound(end) for target in self._outward(end, _BEYOND)
        ]
        if jobs:
            starts = np.array([np.vstack([self.starts_near(*job, 2), self._scattered(_RIVALS)]) for job in jobs])
            quantities, targets = zip(*jobs, strict=True)
            self.solve(np.array(quantities), np.array(targets), starts, tolerance=1e-7, wide=True)

    def curves(self, count: int) -> dict[int, Solved]:
        """Each quantity's profile across its interval and a little beyond, ends included, in rising order."""
        jobs = []
        for quantity in self.quantities:
            low, high = (self.reach((quantity, side)) for side in (-1, 1))
            margin = np.array([0.002, 0.01, 0.04, 0.1, 0.18, 0.3]) * max(high - low, 1e-6)
            targets = np.concatenate([low - margin, np.linspace(low, high, count), high + margin])
            jobs += [(quantity, t) for t in np.unique(np.clip(targets, 0, 1) if quantity < self.size else targets)]
        starts = np.array([np.vstack([self.origin, self.starts_near(*job, 1)]) for job in jobs])
        quantities, targets = (np.array(column) for column in zip(*jobs, strict=True))
        found = self.solve(quantities, targets, starts, tolerance=1e-7)
        heights = found.costs[:, None] + found.coordinates
        parts = {q: found[np.flatnonzero((quantities == q) & np.isfinite(heights[:, q]))] for q in self.quantities}
        return {q: part[np.argsort(part.coordinates[:, q], kind="stable")] for q, part in parts.items()}
