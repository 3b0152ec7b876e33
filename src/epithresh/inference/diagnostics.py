"""Summaries of draws with their Monte Carlo error, and the checks on whether sampling worked.

Draws have the shape (runs, chains in a run, steps). There are many short chains, so errors come from how their means
differ, not from the autocorrelation within one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from epithresh.engine.arrays import Flags, Floats

LEVELS = (0.025, 0.5, 0.975)
MOST_R_HAT = 1.02
LEAST_EFFECTIVE = 200
MOST_MEMORY = 0.4


@dataclass(frozen=True)
class Summary:
    """The median and the central 95% interval of a quantity, over the draws at which it has a value."""

    median: float
    lower: float
    upper: float
    errors: dict[str, float]
    """The Monte Carlo standard error of each of those figures."""
    undefined: float
    """The share of the draws at which it has none."""


def mean_error(values: Floats) -> float:
    """The standard error of the mean: the largest of what the chains, the runs and the two halves suggest."""
    chains, runs, half = values.mean(axis=2), values.mean(axis=(1, 2)), values.shape[2] // 2
    drift = abs(values[:, :, :half].mean() - values[:, :, -half:].mean()) / 2
    return float(max(chains.std(ddof=1) / np.sqrt(chains.size), runs.std(ddof=1) / np.sqrt(len(runs)), drift))


def share_of(holds: Flags, defined: Flags) -> tuple[float, float]:
    """The share of the defined draws for which something holds, and its error."""
    share = float(holds.sum() / defined.sum())
    return share, mean_error(np.where(defined, holds - share, 0.0)) / float(defined.mean())


def summarise(values: Floats) -> Summary:
    defined, keys = np.isfinite(values), ("lower", "median", "upper")
    if not defined.any():
        return Summary(np.nan, np.nan, np.nan, dict.fromkeys(keys, np.nan), 1.0)
    ordered = np.sort(values[defined])
    lower, median, upper = ends = np.quantile(ordered, LEVELS).tolist()
    # The error of the share below a quantile, carried back through the distribution function.
    shifts = np.array([share_of(values <= end, defined)[1] for end in ends])
    low, high = np.quantile(ordered, np.clip([LEVELS - shifts, LEVELS + shifts], 0, 1))
    errors = dict(zip(keys, ((high - low) / 2).tolist(), strict=True))
    return Summary(median, lower, upper, errors, float(1 - defined.mean()))


def gap_in(values: Floats) -> tuple[float, float, float] | None:
    """The ends of an empty stretch between two groups of draws, if there is one, and the share of draws below it.

    It must take up a fifth of the central 90% of the draws, far more than chance leaves within one group.
    """
    ordered = np.sort(values[np.isfinite(values)])
    tail = len(ordered) // 20
    central = ordered[tail : len(ordered) - tail]
    if len(central) < LEAST_EFFECTIVE:
        return None
    at = int(np.diff(central).argmax())
    low, high = central[at : at + 2].tolist()
    wide = high - low > max(np.ptp(central) / 5, 1e-9 * abs(high))
    return (low, high, (tail + at + 1) / len(ordered)) if wide else None


def _normal_scores(values: Floats) -> Floats:
    """Ranks on the scale of a normal distribution, so that heavy tails do not matter. Ties share theirs."""
    _, where, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / values.size)[where].reshape(values.shape)


def _r_hat(scores: Floats) -> float:
    half = scores.shape[2] // 2
    groups = np.concatenate([scores[:, :, :half], scores[:, :, -half:]]).reshape(2 * len(scores), -1)
    return float(np.sqrt(1 + groups.mean(axis=1).var(ddof=1) / max(groups.var(axis=1).mean(), 1e-12)))


def _effective(scores: Floats) -> float:
    chains, runs = scores.mean(axis=2), scores.mean(axis=(1, 2))
    within, between = chains.var(ddof=1) / chains.size, runs.var(ddof=1) / len(runs)
    # A few runs give a rough variance, so it counts only where it is beyond what independent chains would give.
    beyond = between * (len(runs) - 1) > within * chdtri(len(runs) - 1, 1e-3)
    return float(min(scores.var() / max(between if beyond else within, 1e-300), scores.size))


@dataclass(frozen=True)
class Mixing:
    """The worst of each measure over the quantities that were checked."""

    r_hat: float
    """Compares the first and second halves of every run, in location and in spread. It is 1 when they agree."""
    effective_samples: float
    memory: float
    """The correlation between the chains' first and last draws."""

    @classmethod
    def of(cls, quantities: list[Floats]) -> "Mixing":
        scores = [_normal_scores(values) for values in quantities]
        return cls(
            max(max(_r_hat(each), _r_hat(_normal_scores(np.abs(each)))) for each in scores),
            min(_effective(each) for each in scores),
            max(float((each[:, :, 0] * each[:, :, -1]).mean() / max(each.var(), 1e-12)) for each in scores),
        )

    def problems(self) -> list[str]:
        checks = {
            f"the runs disagree (R-hat {self.r_hat:.3g}, limit {MOST_R_HAT})": self.r_hat > MOST_R_HAT,
            f"the draws are worth only {self.effective_samples:.0f} independent ones (least {LEAST_EFFECTIVE})": (
                self.effective_samples < LEAST_EFFECTIVE
            ),
            f"the chains stayed near where they began (correlation {self.memory:.2f}, limit {MOST_MEMORY})": (
                self.memory > MOST_MEMORY
            ),
        }
        return [text for text, failed in checks.items() if failed]
