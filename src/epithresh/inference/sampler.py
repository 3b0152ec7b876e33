"""Tempered sequential Monte Carlo for a standard normal prior, in separate runs that share each batch of solves.

The likelihood's power rises from 0 to 1. At each power the particles are resampled
and moved by Metropolis-Hastings steps, proposed from a mixture. Every state that a particle passes through is kept
for the next power. At power 1 the particles go on as Markov chains for as long as the caller wants draws.

Runs never exchange particles, but a particle's mixture is always fitted to other particles. Fitted to itself too, it
would be too dense at every particle in a tail, which would then leave too readily: the tails would wither in all runs.
"""

from collections.abc import Callable

import numpy as np

from epithresh.engine.arrays import Flags, Floats, Indices
from epithresh.errors import ComputationError
from epithresh.inference.guide import Guide
from epithresh.inference.mixtures import Mixture, components_for, fit_mixture
from epithresh.inference.priors import FARTHEST

Costs = Callable[[Floats], Floats]
"""From rows of scores to the negative log-likelihood of each, which may be infinite."""

RUNS = 4
_KEPT_SHARE = 0.4
_GUIDE_SHARE = 0.25
_MOST_POWERS = 150
_MOST_MOVES = 24
_FITTED_POINTS = 3000
_PRIOR_BATCHES = 12
_LEAST_FROM_PRIOR = 25


class Sampler:
    """Arrays have the shape (runs, particles, ...)."""

    def __init__(
        self, costs: Costs, size: int, particles: int, guide: Guide | None, generator: np.random.Generator
    ) -> None:
        self._function, self._guide, self._generator = costs, guide, generator
        self._shape = (RUNS, particles, size)
        self.power, self._powers, self.evaluations, self.unsolved = 0.0, 0, 0, 0.0
        self._step, self._fresh_share = 0.5, 0.7
        self._proposals: list[tuple[Flags, Mixture]] = []
        self._points, self._costs = np.zeros(self._shape), np.full(self._shape[:2], np.inf)
        self._visited: list[tuple[Floats, Floats]] = []

    def _evaluate(self, points: Floats) -> Floats:
        inside = np.abs(points).max(axis=2) < FARTHEST
        costs = np.full(points.shape[:2], np.inf)
        costs[inside] = self._function(points[inside])
        self.evaluations += int(inside.sum())
        return costs

    def _from_prior(self) -> tuple[Floats, Floats]:
        """As many draws in each run at which the model can be solved."""
        points, costs = [], []
        for _ in range(_PRIOR_BATCHES):
            points.append(self._generator.standard_normal(self._shape))
            costs.append(self._evaluate(points[-1]))
            solved = np.isfinite(np.hstack(costs))
            if (count := solved.sum(axis=1).min()) >= 0.8 * self._shape[1]:
                break
        self.unsolved, first = float(1 - solved.mean()), np.argsort(~solved, axis=1, kind="stable")[:, :count]
        return _taken(np.hstack(points), first), _taken(np.hstack(costs), first)

    def start(self, advance: Callable[[], None]) -> None:
        """Bring every run to the posterior. The first begins at the guide's points, as a check on the others."""
        self._visited = [self._from_prior()]
        tempered = self._visited[0][1].shape[1] >= _LEAST_FROM_PRIOR
        while tempered and self.power < 1:
            self._cool()
            advance()
        self.power, guided = 1.0, 1 if tempered else RUNS
        if self._guide:
            points = self._generator.choice(self._guide.points, (guided, self._shape[1]))
            costs = self._evaluate(points)
            solved = np.isfinite(costs)
            self._points[:guided][solved], self._costs[:guided][solved] = points[solved], costs[solved]
        if not np.isfinite(self._costs).any(axis=1).all():
            raise ComputationError(
                "The model can be solved almost nowhere between the bounds, so the posterior cannot be sampled. Narrow "
                "the bounds in [fit.estimate] so that initial values stay non-negative and rates moderate."
            )
        self._resample(self._points, self._costs, 1.0 * np.isfinite(self._costs))
        self._visited.append((self._points, self._costs))

    def _cool(self) -> None:
        points, costs = self._pool()
        excess, rest = costs - costs.min(axis=1, keepdims=True), 1 - self.power
        rise = _next_rise(excess, rest) if self._powers < _MOST_POWERS else rest
        self.power, self._powers = (self.power + rise if rise < rest else 1.0), self._powers + 1
        weights = np.exp(-rise * excess)
        self._refit(points, costs, weights, np.indices(self._shape[:2])[0])
        self._resample(points, costs, weights)
        self._mix(0.4, _MOST_MOVES // 2)

    def _resample(self, points: Floats, costs: Floats, weights: Floats) -> None:
        chosen = np.array([_resampled(row, self._shape[1], self._generator) for row in weights])
        self._points, self._costs, self._visited = _taken(points, chosen), _taken(costs, chosen), []

    def adapt(self) -> None:
        """Fit the proposals again to the latest states."""
        points, costs = self._pool()
        # With no more resampling, the groups can cut across the runs. Then a clump that one run alone holds is covered.
        self._refit(points, costs, np.ones_like(costs), np.indices(self._shape[:2])[1] % 2)

    def settle(self) -> int:
        """Let the chains forget how they began. Returns how many moves make a draw that owes little to the last."""
        for attempt in range(3):
            self.adapt()
            moves = self._mix(0.3, _MOST_MOVES)
            if moves <= 2 and attempt:
                break
        return moves

    def draw(self, moves: int) -> tuple[Floats, Floats]:
        """The chains' points and costs after that many more moves, during which nothing is tuned."""
        for _ in range(moves):
            self._move()
        self._visited = self._visited[-2 * _MOST_MOVES :]
        return self._points, self._costs

    def _pool(self) -> tuple[Floats, Floats]:
        return np.hstack([points for points, _ in self._visited]), np.hstack([costs for _, costs in self._visited])

    def _refit(self, points: Floats, costs: Floats, weights: Floats, groups: Indices) -> None:
        """Give each group of particles a mixture fitted to the states of the other groups."""
        size, generator, count = self._shape[2], self._generator, 0
        # The prior and the guide let a run reach a region that all have lost or never found.
        rescue = [(0.02, Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None]))]
        rescue += [(_GUIDE_SHARE, self._guide.mixture.widened(self.power))] if self._guide else []
        weights, self._proposals = weights / weights.sum(axis=1, keepdims=True), []
        for group in range(groups.max() + 1):
            outside = np.resize(group != groups.T, costs.shape[::-1]).T
            chosen = _resampled(weights[outside], _FITTED_POINTS, generator)
            others, cost = points[outside][chosen], costs[outside][chosen]
            _, first, copies = np.unique(others[:, 0], return_index=True, return_counts=True)
            others, cost, weight = others[first], cost[first], copies.astype(float)
            count = count or components_for(others, weight, 32 if self.power == 1 else 8, generator)
            fitted = fit_mixture(others, weight, count, generator)
            if self.power == 1 and count > 3:
                # Chains stick where the mixture is too thin, so those places count for more in a second fit.
                lack = -cost - (others**2).sum(axis=1) / 2 - fitted.membership(others)[1]
                weight *= 1 + np.exp(np.minimum(lack - np.median(lack), 2.3))
                fitted = fit_mixture(others, weight, count, generator)
            self._proposals.append((groups == group, Mixture.joined((1 - _GUIDE_SHARE, fitted), *rescue)))

    def _mix(self, correlation: float, most: int) -> int:
        """Move, and tune the moves, until no score nor the cost is more correlated than this with where it began."""
        before = self._ranks()
        for moves in range(1, most + 1):  # noqa: B007
            fresh, local = self._move()
            self._step = float(np.clip(self._step * np.exp(1.5 * (local - 0.35)), 1e-4, 0.8))
            self._fresh_share = float(np.clip(0.25 + 3 * fresh, 0.25, 0.8))
            if (before * self._ranks()).mean(axis=(0, 1)).max() < correlation:
                break
        return moves

    def _ranks(self) -> Floats:
        ranks = np.dstack([self._points, self._costs]).argsort(axis=1).argsort(axis=1) + 0.5
        standard: Floats = (ranks / ranks.shape[1] - 0.5) * np.sqrt(12)
        return standard

    def _move(self) -> tuple[float, float]:
        """One Metropolis-Hastings step. Returns the shares of independent and of local proposals that were taken."""
        generator, shape = self._generator, self._costs.shape
        fresh = generator.uniform(size=shape) < self._fresh_share
        steps = np.where(fresh, 1.0, np.minimum(self._step * np.exp(generator.normal(-0.3, 0.9, shape)), 0.99))
        points, correction = np.empty(self._shape), np.empty(shape)
        for group, mixture in self._proposals:
            points[group], correction[group] = mixture.propose(self._points[group], steps[group], generator)
        costs = self._evaluate(points)
        gain = self.power * (self._costs - costs) + (self._points**2 - points**2).sum(axis=2) / 2 + correction
        taken = -generator.exponential(size=shape) < gain
        self._points = np.where(taken[:, :, None], points, self._points)
        self._costs = np.where(taken, costs, self._costs)
        self._visited.append((self._points, self._costs))
        first, second = (np.sum(taken & kind) / max(np.sum(kind), 1) for kind in (fresh, ~fresh))
        return float(first), float(second)


def _taken(values: Floats, chosen: Indices) -> Floats:
    return values[np.arange(len(values))[:, None], chosen]


def _resampled(weights: Floats, count: int, generator: np.random.Generator) -> Indices:
    """Systematic resampling, in a random order because neighbours in a pool may be copies."""
    order = generator.permutation(len(weights))
    edges = np.cumsum(weights[order])
    marks = (np.arange(count) + generator.uniform()) / count * edges[-1]
    chosen: Indices = order[np.searchsorted(edges[:-1], marks, "right")]
    return chosen


def _next_rise(excess: Floats, most: float) -> float:
    """The largest rise in power after which the weights are still worth a set share of the particles."""

    def enough(rise: float) -> bool:
        weights = np.exp(-rise * excess)
        return bool(np.mean(weights.mean(axis=1) ** 2 / (weights**2).mean(axis=1)) >= _KEPT_SHARE)

    if enough(most):
        return most
    low, high = -700.0, float(np.log(most))
    for _ in range(18):
        middle = (low + high) / 2
        low, high = (middle, high) if enough(np.exp(middle)) else (low, middle)
    return float(np.exp(low))
