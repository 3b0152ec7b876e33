"""Priors, and the coordinates in which they are a standard normal distribution."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from epithresh.engine.arrays import Flags, Floats
from epithresh.model.study import Estimate

FARTHEST = 9.0
"""In standard deviations. The prior holds about 1e-19 beyond it."""


@dataclass(frozen=True)
class Prior:
    """Independent uniform or log-uniform distributions between the bounds.

    A score is the normal quantile of a value's cumulative probability. Scores have no bounds, leave a parameter that
    the data ignore exactly normal, and spread out the decades of a range that starts at 0.
    """

    estimates: tuple[Estimate, ...]

    @property
    def kinds(self) -> dict[str, str]:
        return {estimate.name: estimate.prior for estimate in self.estimates}

    def other(self) -> "Prior | None":
        """Uniform for log-uniform and the reverse, except where a range reaches 0. None if that changes nothing."""
        swapped = tuple(
            replace(e, prior="log-uniform" if e.prior == "uniform" and e.lower > 0 else "uniform")
            for e in self.estimates
        )
        return None if swapped == self.estimates else Prior(swapped)

    @property
    def logarithmic(self) -> Flags:
        return np.array([estimate.prior == "log-uniform" for estimate in self.estimates])

    @property
    def _bounds(self) -> Floats:
        return np.array([(estimate.lower, estimate.upper) for estimate in self.estimates], dtype=float).T

    def _flat(self, values: Floats) -> Floats:
        """Values on the scale on which the prior is flat."""
        return np.log(values, out=values.copy(), where=self.logarithmic)

    def shares(self, values: Floats) -> Floats:
        """The prior probability below each value."""
        low, high = self._flat(self._bounds)
        shares: Floats = (self._flat(values) - low) / (high - low)
        return shares

    def scores(self, values: Floats) -> Floats:
        return np.clip(ndtri(np.clip(self.shares(values), 0, 1)), -FARTHEST, FARTHEST)

    def values(self, scores: Floats) -> Floats:
        low, high = self._flat(self._bounds)
        flat = low + (high - low) * ndtr(scores)
        values: Floats = np.clip(np.exp(flat, out=flat, where=self.logarithmic), *self._bounds)
        return values

    def slopes(self, scores: Floats) -> Floats:
        """The derivative of each value by its score."""
        low, high = self._flat(self._bounds)
        density = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        slopes: Floats = (high - low) * density * np.where(self.logarithmic, self.values(scores), 1.0)
        return slopes
