"""Mixtures of Student t distributions: fitting one to weighted points, and proposing moves that it leaves unchanged."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epithresh.engine.arrays import Floats, Indices

_FREEDOM = 10.0
_COMPONENTS = (1, 3, 8, 16, 32)
_ITERATIONS = 6


@dataclass(frozen=True)
class Mixture:
    weights: Floats
    means: Floats
    roots: Floats
    """Shape (components, size, size). Their columns are the principal axes of each component's scale matrix."""

    @classmethod
    def of(cls, weights: Floats, means: Floats, covariances: Floats) -> "Mixture":
        sizes, axes = np.linalg.eigh(covariances)
        sizes = np.maximum(sizes, 1e-15 * sizes[:, -1:] + 1e-26)
        return cls(weights / weights.sum(), means, axes * np.sqrt(sizes)[:, None, :])

    @classmethod
    def joined(cls, *parts: tuple[float, "Mixture"]) -> "Mixture":
        weights = np.concatenate([share * part.weights for share, part in parts])
        means, roots = np.concatenate([p.means for _, p in parts]), np.concatenate([p.roots for _, p in parts])
        return cls(weights / weights.sum(), means, roots)

    def widened(self, power: float) -> "Mixture":
        """About what each component becomes if the likelihood has this power and the prior is standard normal."""
        variances = np.minimum((self.roots**2).sum(axis=1, keepdims=True), 1)
        return Mixture(self.weights, self.means, self.roots / np.sqrt(power + (1 - power) * variances))

    @cached_property
    def _whitening(self) -> tuple[Floats, Floats, Floats]:
        inverses = np.asarray(np.linalg.inv(self.roots), dtype=float)
        offsets = (inverses @ self.means[:, :, None]).ravel()
        return inverses.reshape(len(offsets), -1), offsets, np.log(self.weights) - np.linalg.slogdet(self.roots)[1]

    def distances(self, points: Floats) -> Floats:
        """Squared Mahalanobis distances: shape (components, points)."""
        matrix, offsets, _ = self._whitening
        white = (matrix @ points.T - offsets[:, None]).reshape(*self.means.shape, len(points))
        distances: Floats = np.einsum("kdn,kdn->kn", white, white)
        return distances

    def membership(self, points: Floats, normal: bool = False) -> tuple[Floats, Floats]:
        """Each component's share of the density at each point, and the log density there, less a constant."""
        return self._membership(self.distances(points), normal)

    def _membership(self, distances: Floats, normal: bool) -> tuple[Floats, Floats]:
        power = (_FREEDOM + self.means.shape[1]) / 2
        logs = self._whitening[2][:, None] - (distances / 2 if normal else power * np.log1p(distances / _FREEDOM))
        top = logs.max(axis=0)
        shares = np.exp(np.maximum(logs - top, -60))
        total = shares.sum(axis=0)
        return shares / total, top + np.log(total)

    def propose(self, points: Floats, steps: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """New points, and the log of the mixture's density at the old over that at the new.

        A step of 1 is an independent draw. A shorter one is a Crank-Nicolson step within a component and a t scale
        that are drawn given the point, so it follows a ridge's local direction. Both are reversible for the mixture.
        """
        (count, size), fresh = points.shape, steps >= 1
        distances = self.distances(points)
        shares, before = self._membership(distances, False)
        chosen = _choose(np.where(fresh, self.weights[:, None], shares), generator)
        distance = np.where(fresh, 0.0, distances[chosen, np.arange(count)])
        scale = np.sqrt((_FREEDOM + distance) / generator.chisquare(_FREEDOM + size * ~fresh))
        noise = (self.roots[chosen] @ generator.standard_normal((count, size, 1)))[:, :, 0]
        centre = self.means[chosen]
        moved = centre + np.sqrt(1 - steps**2)[:, None] * (points - centre) + (steps * scale)[:, None] * noise
        return moved, before - self.membership(moved)[1]


def _choose(shares: Floats, generator: np.random.Generator) -> Indices:
    chosen: Indices = (shares[:-1].cumsum(axis=0) < generator.uniform(size=shares.shape[1])).sum(axis=0)
    return chosen


def components_for(points: Floats, weights: Floats, most: int, generator: np.random.Generator) -> int:
    """How many components these points support, by a penalised likelihood like Akaike's criterion."""
    weights, size = weights / weights.sum(), points.shape[1]
    effective, unknowns = 1 / (weights @ weights), (size + 1) * (size + 2) / 2
    scores: dict[int, float] = {}
    for count in _COMPONENTS:
        if count > max(1, min(most, effective / (3 * size + 6))):
            break
        mixture = fit_mixture(points, weights, count, generator)
        scores[count] = effective * (weights @ mixture.membership(points, True)[1]) - unknowns * len(mixture.weights)
        if count > _COMPONENTS[1] and scores[count] < max(scores.values()):
            break
    return max(scores, key=scores.__getitem__)


def fit_mixture(points: Floats, weights: Floats, count: int, generator: np.random.Generator) -> Mixture:
    """A few rounds of expectation-maximisation for normal components, of which those left nearly empty are dropped."""
    weights, size = weights / weights.sum(), points.shape[1]
    effective = 1 / (weights @ weights)
    seeds = points[generator.choice(len(points), count, p=weights)]
    spread = np.diag(weights @ (points - weights @ points) ** 2)
    nearest = Mixture.of(np.ones(count), seeds, np.tile(spread, (count, 1, 1))).distances(points).argmin(axis=0)
    shares = np.eye(count)[:, nearest]
    for _ in range(_ITERATIONS if count > 1 else 1):
        parts = shares * weights
        mass = parts.sum(axis=1)
        kept = mass >= min((size + 2) / effective, mass.max())
        parts, mass = parts[kept] / mass[kept, None], mass[kept]
        means = parts @ points
        centred = points.T - means[:, :, None]
        covariances = (centred * parts[:, None]) @ centred.swapaxes(1, 2)
        # A component with few points would collapse on to them, so it borrows from the others.
        members = (mass * effective)[:, None, None]
        pooled = np.tensordot(mass, covariances, 1)
        mixture = Mixture.of(mass, means, (members * covariances + 0.1 * pooled) / (members + 0.1))
        shares = mixture.membership(points, True)[0]
    return mixture
