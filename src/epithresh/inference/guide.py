"""A rough picture of the whole posterior from optimisation, which gives the sampler proposals and a second start.

Particles that cool from the prior can miss a sharp peak or the thin arm of a ridge, in every run alike. An optimiser
finds those. Fitting data with fresh noise added, under a prior centred on a fresh draw, gives one point that is
distributed about as the posterior is (randomised maximum likelihood). Many such points trace the whole ridge.
"""

from dataclasses import dataclass

import numpy as np

from epithresh.engine.arrays import Flags, Floats, Indices
from epithresh.engine.least_squares import minimise
from epithresh.inference.mixtures import Mixture, fit_mixture
from epithresh.inference.objective import Objective
from epithresh.inference.priors import FARTHEST, Prior

_POINTS = 240
_WIDEST = 2.6
_COPIES = 8
_COMPONENTS = 24
_MOST_PEAKS = 12
_REACH = 0.3
"""How far, in scores, a point's own direction along a ridge is trusted."""
_SCALE = 4.0
"""The optimiser wants ranges of about 1."""
_HALF = np.sqrt(0.5)


@dataclass(frozen=True)
class Guide:
    """Both are in scores."""

    mixture: Mixture
    points: Floats


def guide_for(objective: Objective, prior: Prior, fits: Floats, generator: np.random.Generator) -> Guide | None:
    """Begins from the estimates in ``fits``. None if the model has no derivatives at any of them."""
    scores, size = prior.scores(fits), fits.shape[1]
    # At a bound a score has no effect on its value, and the optimiser could not feel the data.
    scores = np.where(np.abs(scores) < FARTHEST, scores, 2.5 * np.sign(scores))
    starts = np.vstack([scores, scores[np.arange(_POINTS) % len(scores)]])
    shaken = np.arange(len(starts)) >= len(scores)
    points = _optimised(objective, prior, starts, shaken, generator)
    residuals, jacobians = _linearised(objective, prior, points)
    with np.errstate(all="ignore"):
        heights = (residuals**2).sum(axis=1) + (points**2).sum(axis=1) / 2
        curvatures = 2 * jacobians.swapaxes(1, 2) @ jacobians
    heights[~(np.isfinite(heights) & np.isfinite(curvatures).all(axis=(1, 2)))] = np.inf
    usable = heights < heights.min() + size + 20
    parts = []
    if (rows := np.flatnonzero(usable & ~shaken)).size:
        rows = rows[np.argsort(heights[rows], kind="stable")]
        parts.append((0.2, _peaks(_local(points[rows], curvatures[rows], 1.0))))
    if (rows := np.flatnonzero(usable & shaken)).size:
        roots = _local(points[rows], curvatures[rows], _REACH).roots
        cloud = points[rows, :, None] + roots @ generator.standard_normal((len(rows), size, _COPIES))
        cloud = cloud.swapaxes(1, 2).reshape(-1, size)
        parts.append((0.8, fit_mixture(cloud, np.ones(len(cloud)), min(_COMPONENTS, len(rows)), generator)))
    return Guide(Mixture.joined(*parts), points[usable & shaken if rows.size else usable]) if parts else None


def _linearised(objective: Objective, prior: Prior, scores: Floats) -> tuple[Floats, Floats]:
    points = objective.box.points(prior.values(scores))
    with np.errstate(all="ignore"):
        residuals, jacobians = objective.residuals(points)
        return residuals, jacobians * (prior.slopes(scores) / objective.box.slopes(points))[:, None]


def _optimised(
    objective: Objective, prior: Prior, starts: Floats, shaken: Flags, generator: np.random.Generator
) -> Floats:
    """The most probable scores near each start; for a shaken row, with its own noise and centre of the prior."""
    size, (first,) = starts.shape[1], _linearised(objective, prior, starts[:1])[0]
    centres, noise = (generator.standard_normal((len(starts), n)) * shaken[:, None] for n in (size, len(first)))
    # Tails are what a sampler misses most easily, so the points are spread wider than the posterior.
    centres *= generator.uniform(1, _WIDEST, (len(starts), 1))
    noise[:, objective.used.sum() :] = 0  # Further terms belong to estimated noise, not to data.

    def residuals(points: Floats, rows: Indices) -> tuple[Floats, Floats]:
        values, jacobians = _linearised(objective, prior, _SCALE * points)
        return (
            np.hstack([values + _HALF * noise[rows], _HALF * (_SCALE * points - centres[rows])]),
            _SCALE * np.hstack([jacobians, np.tile(_HALF * np.eye(size), (len(rows), 1, 1))]),
        )

    limit = np.full(size, FARTHEST / _SCALE)
    # A small fraction of 1 is near enough, but the tolerance is relative to the whole cost.
    tolerance = 0.02 / (size + len(first) + min(np.nansum(first**2), 1e4))
    return _SCALE * minimise(residuals, starts / _SCALE, -limit, limit, tolerance=tolerance, evaluations=40).points


def _local(points: Floats, curvatures: Floats, reach: float) -> Mixture:
    """Laplace's approximation at each point, no wider than ``reach`` in any direction."""
    sizes, axes = np.linalg.eigh(curvatures)
    roots = axes / np.sqrt(np.maximum(sizes, 0) + reach**-2)[:, None, :]
    return Mixture(np.full(len(points), 1 / len(points)), points, roots)


def _peaks(peaks: Mixture) -> Mixture:
    """The first few components that lie apart from each other."""
    apart, kept = peaks.distances(peaks.means) > 4, [0]
    for index in range(1, len(apart)):
        if len(kept) < _MOST_PEAKS and apart[kept, index].all():
            kept.append(index)
    return Mixture(np.full(len(kept), 1 / len(kept)), peaks.means[kept], peaks.roots[kept])
