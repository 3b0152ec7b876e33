"""What one more measurement is expected to do to an interval, from posterior draws alone.

The measurement is simulated at every draw, and evenly spaced quantiles of those results stand for its possible
outcomes. Weighting the draws by the likelihood of an outcome gives the posterior that would follow it.
"""

from dataclasses import dataclass

import numpy as np

from epithresh.engine.arrays import Flags, Floats
from epithresh.inference.diagnostics import LEVELS
from epithresh.inference.noise import NoiseModel

_OUTCOMES = 100
_LEAST_DRAWS = 80
_BLOCKS = 32
_HALVES = 16


@dataclass(frozen=True)
class Foreseen:
    """The first of each array is from all the draws, and the rest are from halves of them."""

    width: Floats
    settled: Floats
    blurred: bool
    """Whether the measurement had to be taken as less precise than it is, so that the gain is understated."""


def error_of(estimates: Floats) -> float:
    """An estimate from half the draws differs from that of the whole by as much as the whole does from the truth."""
    return float(np.sqrt(np.mean((estimates[1:] - estimates[0]) ** 2)))


class Preposterior:
    """For the draws of one target. All measurements share the same random numbers, which sharpens their differences."""

    def __init__(self, target: Floats, seed: int) -> None:
        self._order, self._seed = np.argsort(target, kind="stable"), seed
        self._target = target[self._order]
        # Neighbouring draws come from one chain, so they are kept or left out together.
        block, generator = self._order * _BLOCKS // len(target), np.random.default_rng(seed)
        self._subsets: list[Flags] = [np.ones(len(target), dtype=bool)]
        self._subsets += [generator.permutation(_BLOCKS)[block] % 2 == 0 for _ in range(_HALVES)]
        self.now = self._foreseen(np.ones((1, len(target))), False)

    def after(self, means: Floats, noise: NoiseModel, scale: float) -> Foreseen:
        """``means`` is the model's value for the measurement at each draw."""
        # With a smaller scale every cost would overflow, and all draws would weigh the same.
        means, scales = means[self._order], np.array([[max(scale, 1e-100)]])
        with np.errstate(all="ignore"):
            results = np.sort(noise.draw(means[None], scales, np.random.default_rng(self._seed))[0])
            outcomes = results[((np.arange(_OUTCOMES) + 0.5) / _OUTCOMES * len(results)).astype(int)]
            costs = np.fmin(noise.residuals(outcomes[:, None], means[None], scales)[0] ** 2, 1e300)
        costs -= costs.min(axis=1, keepdims=True)
        # A very precise measurement would put all the weight on one draw and promise an interval of no width.
        nearest = min(_LEAST_DRAWS, len(means) - 1)
        excess = np.maximum(np.partition(costs, nearest, axis=1)[:, nearest, None] / 2, 1.0)
        return self._foreseen(np.exp(-np.minimum(costs / excess, 80)), bool(np.mean(excess > 1) > 0.25))

    def _foreseen(self, weights: Floats, blurred: bool) -> Foreseen:
        weights = weights / weights.sum(axis=1, keepdims=True)
        widths, settled = [], []
        for subset in self._subsets:
            target, below = self._target[subset], np.cumsum(weights[:, subset], axis=1)
            # How much of an outcome's weight a subset holds is also how likely that subset finds the outcome.
            total = below[:, -1]
            lower, upper = (target[(below < level * total[:, None]).sum(axis=1)] for level in (LEVELS[0], LEVELS[2]))
            widths.append(np.average(upper - lower, weights=total))
            settled.append(np.average((lower > 1) | (upper <= 1), weights=total))
        return Foreseen(np.array(widths), np.array(settled), blurred)
