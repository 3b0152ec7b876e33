"""The noise models. Each splits its negative log-likelihood into a squared residual and a part free of the model.

Arrays have data points on the last axis. ``scale`` is the standard deviation, or the negative binomial's k.
"""

from typing import Protocol

import numpy as np
from scipy.special import betaln, digamma, gammaln, xlogy

from epithresh.engine.arrays import Floats
from epithresh.model.schema import Noise

_TINY = 1e-200


class NoiseModel(Protocol):
    def residuals(self, y: Floats, mean: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The signed root of half the deviance, and its derivative by the mean."""

    def saturated(self, y: Floats, scale: Floats) -> Floats:
        """The negative log-likelihood of a model that matches the data."""

    def floor(self, y: Floats, least_scale: Floats) -> Floats:
        """A lower limit of ``saturated`` over the scales from this one up."""

    def by_scale(self, y: Floats, mean: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The derivative of the negative log-likelihood by the scale, and about its Fisher information."""

    def draw(self, mean: Floats, scale: Floats, generator: np.random.Generator) -> Floats: ...


class _Normal:
    def residuals(self, y: Floats, mean: Floats, scale: Floats) -> tuple[Floats, Floats]:
        slope = np.sqrt(0.5) / scale
        return slope * (mean - y), slope

    def saturated(self, y: Floats, scale: Floats) -> Floats:
        return np.asarray(np.log(scale * np.sqrt(2 * np.pi)))

    def floor(self, y: Floats, least_scale: Floats) -> Floats:
        return self.saturated(y, least_scale)

    def by_scale(self, y: Floats, mean: Floats, scale: Floats) -> tuple[Floats, Floats]:
        return (1 - 2 * self.residuals(y, mean, scale)[0] ** 2) / scale, 2 / scale**2

    def draw(self, mean: Floats, scale: Floats, generator: np.random.Generator) -> Floats:
        return mean + scale * generator.standard_normal(mean.shape)


class _LogNormal(_Normal):
    """The model gives the median."""

    def residuals(self, y: Floats, mean: Floats, scale: Floats) -> tuple[Floats, Floats]:
        positive, factor = np.maximum(mean, _TINY), np.sqrt(0.5) / scale
        return factor * np.log(positive / y), np.where(mean < _TINY, 0.0, factor / positive)

    def saturated(self, y: Floats, scale: Floats) -> Floats:
        return super().saturated(y, y * scale)

    def draw(self, mean: Floats, scale: Floats, generator: np.random.Generator) -> Floats:
        return mean * np.exp(scale * generator.standard_normal(mean.shape))


class _Counts:
    """Negative binomial, with variance mean + mean^2/k. Poisson noise has k infinite."""

    def residuals(self, y: Floats, mean: Floats, scale: Floats) -> tuple[Floats, Floats]:
        m = np.maximum(mean, _TINY)
        gap = y - m
        pooled = gap if np.isinf(scale).all() else (y + scale) * np.log1p(gap / (m + scale))
        root = -np.sign(gap) * np.sqrt(xlogy(y, y / m) - pooled)
        slope = -gap / (m * (1 + m / scale)) / (2 * root)
        # Close to the data that difference cancels, and its series takes over.
        near, variance = np.abs(gap) < 1e-4 * y, y * (1 + y / scale)
        bend = gap * (1 + 2 * y / scale) / (3 * variance)
        root = np.where(near, -gap * (1 + bend) / np.sqrt(2 * variance), root)
        slope = np.where(near, (1 + 2 * bend) / np.sqrt(2 * variance), slope)
        return root, np.where(mean < _TINY, 0.0, slope)

    def saturated(self, y: Floats, scale: Floats) -> Floats:
        if np.isinf(scale).all():
            return self.floor(y, scale)
        choices = betaln(y + 1, scale) + np.log(y + scale)
        return np.asarray(choices + scale * np.log1p(y / scale) - xlogy(y, y / (y + scale)))

    def floor(self, y: Floats, least_scale: Floats) -> Floats:
        """No mixture of Poisson distributions makes a count likelier than the best single one does."""
        return np.asarray(y - xlogy(y, y) + gammaln(y + 1))

    def by_scale(self, y: Floats, mean: Floats, scale: Floats) -> tuple[Floats, Floats]:
        m = np.maximum(mean, _TINY)
        score = digamma(scale) - digamma(y + scale) + np.log1p(m / scale) + (y - m) / (scale + m)
        return score, 0.5 * (m / (scale * (scale + m))) ** 2

    def draw(self, mean: Floats, scale: Floats, generator: np.random.Generator) -> Floats:
        rate = np.maximum(mean, 0.0)
        if not np.isinf(scale).all():
            rate = rate * generator.gamma(scale, 1 / scale, mean.shape)
        drawable = rate < 1e15
        return np.where(drawable, generator.poisson(np.where(drawable, rate, 0.0)), rate)


NOISE_MODELS: dict[Noise, NoiseModel] = {
    "normal": _Normal(),
    "log-normal": _LogNormal(),
    "poisson": _Counts(),
    "negative-binomial": _Counts(),
    # The squared relative error is the squared residual of normal noise with sd = value/sqrt(2).
    "relative": _Normal(),
}
