"""Measures of global sensitivity, from samples of inputs and an output.

scipy.stats is imported where it is used: it is slow to load, and printing any result imports this module.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epithresh.engine.arrays import Floats

Output = Callable[[Floats], Floats]
"""From points of the unit cube (rows, inputs) to one value per row."""

_NORMAL_95 = 1.959963984540054
_RESAMPLES = 200


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval. It is NaN where it is not defined."""

    value: float
    lower: float
    upper: float


@dataclass(frozen=True)
class SobolIndices:
    first_order: Estimate
    total: Estimate


def even_hypercube(rows: int, columns: int, generator: np.random.Generator) -> Floats:
    """A Latin hypercube whose columns are paired as in a scrambled Sobol sequence, rather than at random.

    It fills the cube more evenly, which cuts the sampling error of a weak correlation several times over.
    """
    from scipy.stats import qmc

    sequence = qmc.Sobol(columns, rng=generator).random_base2((int(rows) - 1).bit_length())[:rows]
    points: Floats = (sequence.argsort(axis=0).argsort(axis=0) + generator.uniform(size=(rows, columns))) / rows
    return points


def is_constant(values: Floats) -> bool:
    """Whether the values differ by no more than the error of computing them."""
    return not len(values) or bool(np.ptp(values) <= 1e-9 * np.abs(values).max())


def _standardised_ranks(values: Floats) -> Floats:
    from scipy.stats import rankdata

    ranks = rankdata(values, axis=0) - (len(values) + 1) / 2
    result: Floats = ranks / np.linalg.norm(ranks, axis=0)
    return result


def partial_rank_correlations(inputs: Floats, outputs: Floats) -> Floats:
    """The PRCC of each input (rows of the result) with each column of ``outputs``; NaN for a constant column.

    It is the correlation of the ranks of input and output, after the other inputs' ranks are regressed out of both
    (Marino et al. 2008, J Theor Biol 254:178).
    """
    result = np.full((inputs.shape[1], outputs.shape[1]), np.nan)
    varying = [not is_constant(column) for column in outputs.T]
    if len(inputs) < inputs.shape[1] + 4 or not any(varying):
        return result
    ranks = _standardised_ranks(inputs)
    inverse, shared = np.linalg.pinv(ranks.T @ ranks), ranks.T @ _standardised_ranks(outputs[:, varying])
    slopes = inverse @ shared
    unexplained = np.maximum(1 - (shared * slopes).sum(axis=0), 1e-14)
    result[:, varying] = slopes / np.sqrt(slopes**2 + np.outer(np.diag(inverse), unexplained))
    return result


def with_intervals(correlations: Floats, samples: int) -> list[Estimate]:
    """95% intervals by Fisher's transformation, with one degree of freedom lost for each other input."""
    margin = _NORMAL_95 / np.sqrt(max(samples - 2 - len(correlations), 1))
    centres = np.arctanh(np.clip(correlations, -1 + 1e-15, 1 - 1e-15))
    return [
        Estimate(float(value), float(np.tanh(centre - margin)), float(np.tanh(centre + margin)))
        for value, centre in zip(correlations, centres, strict=True)
    ]


def sobol_indices(output: Output, inputs: int, base: int, generator: np.random.Generator) -> list[SobolIndices] | None:
    """Saltelli's estimators with bootstrap intervals, from ``base`` × (inputs + 2) runs. None if any run fails."""
    from scipy import stats

    first, second = np.split(stats.qmc.Sobol(2 * inputs, rng=generator).random(base), 2, axis=1)
    mixed = [np.where(np.arange(inputs) == i, second, first) for i in range(inputs)]
    values = output(np.vstack([first, second, *mixed])).reshape(inputs + 2, 1, base)
    if not np.isfinite(values).all() or is_constant(values):
        return None

    def estimate(chosen: Floats) -> Floats:
        found = stats.sobol_indices(func={"f_A": chosen[0], "f_B": chosen[1], "f_AB": chosen[2:]}, n=base)
        return np.array([found.first_order, found.total_order]).reshape(2, inputs)

    with np.errstate(all="ignore"):
        resampled = [estimate(values[..., generator.integers(base, size=base)]) for _ in range(_RESAMPLES)]
    table = np.stack([estimate(values.copy()), *np.percentile(resampled, [2.5, 97.5], axis=0)], axis=-1).tolist()
    return [SobolIndices(Estimate(*table[0][i]), Estimate(*table[1][i])) for i in range(inputs)]


def non_monotone(output: Output, bases: Floats, spread: float) -> list[int]:
    """The inputs along which the output both rises and falls, on sweeps from each row of ``bases``."""
    inputs, levels = bases.shape[1], np.linspace(0, 1, 7)
    points = np.where(np.eye(inputs, dtype=bool)[:, None, None], levels[:, None], bases[:, None])
    steps = np.nan_to_num(np.diff(output(points.reshape(-1, inputs)).reshape(inputs, len(bases), -1)))
    rise, fall = np.maximum(steps, 0).sum(axis=(1, 2)), np.maximum(-steps, 0).sum(axis=(1, 2))
    lesser = np.minimum(rise, fall)
    return np.flatnonzero((lesser > 0.05 * np.maximum(rise, fall)) & (lesser > 0.005 * spread * len(bases))).tolist()
