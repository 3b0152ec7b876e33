"""The multi-start search, made robust to bounds that are far wider than the answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epithresh.engine.arrays import Flags, Floats, latin_hypercube, with_columns
from epithresh.engine.least_squares import Minima, minimise
from epithresh.errors import ComputationError
from epithresh.inference.objective import Objective
from epithresh.progress import progress

ROUND_OFF = 1e-16
"""A mean squared relative error below this is the solver's own, and the fit is exact."""
_EVALUATIONS = 500
_STEP_LIMITS = (250, 2000)
_HEADROOM = 4
_SCREENED = 512
_DECADES = 13
_FINALISTS = 3


def affordable(objective: Objective, points: Floats) -> Objective:
    """The objective with a limit on solver steps that a tenth of the points are well within, if there is one.

    Wide bounds take in rates so high that one solve costs as much as a thousand others.
    """
    p = objective.box.parameters(points[:256])
    for steps in _STEP_LIMITS:
        if np.isfinite(objective.limited(steps).costs(p)).mean() >= 0.1:
            return objective.limited(_HEADROOM * steps)
    return objective


def _on_its_own_scale(objective: Objective, given: Floats, generator: np.random.Generator) -> tuple[Objective, Floats]:
    """A range such as 0 to 1 does not tell that a value is near 1e-9, so many decades are tried.

    Returns the objective, rescaled if that was so, and the values of any starts worth adding.
    """
    box, quick = objective.box, objective.limited(_STEP_LIMITS[-1])
    from_zero, shape = box.lower == 0, (_SCREENED, len(box.names))
    if not from_zero.any():
        return objective, given[:0]

    def costs(values: Floats) -> Floats:
        return quick.costs(with_columns(objective.study.vector, box.columns, values))

    tiny = box.upper * 10 ** generator.uniform(-_DECADES, 0, shape)
    values = np.where(
        from_zero & (generator.uniform(size=shape) < 0.6), tiny, box.values(generator.uniform(size=shape))
    )
    values = np.vstack([given, values])
    found = costs(values)
    order = np.argsort(found, kind="stable")
    best = values[order[0]]
    small = from_zero & (best > 0) & (best < box.unit / 100)
    # A parameter can also be tiny in the best trial merely because it has little effect.
    matters = small & (costs(np.where(np.diag(small), box.unit / 10, best)) > 2 * found[order[0]] + 1)
    if not matters.any():
        return objective, given[:0]
    return objective.rescaled(np.where(matters, best, box.lower + box.unit)), values[order[:_FINALISTS]]


def search(
    objective: Objective, first: Sequence[Mapping[str, float]], count: int, generator: np.random.Generator
) -> tuple[Objective, Minima, list[str]]:
    """Minimise from the values in ``first``, then from a Latin hypercube over the bounds, ``count`` starts in all.

    Returns the objective in whose coordinates the minima are given, and any warning.
    """
    names = objective.box.names
    given = np.clip([[values[name] for name in names] for values in first], objective.box.lower, objective.box.upper)
    objective, screened = _on_its_own_scale(objective, given, generator)
    starts = np.vstack(
        [objective.box.points(np.vstack([given, screened])), latin_hypercube(count, len(names), generator)]
    )
    starts = starts[: max(count, len(given))]
    quick = affordable(objective, starts)
    with progress("Fitting", _EVALUATIONS) as advance:

        def descend(function: Objective, points: Floats) -> Minima:
            bounds = np.zeros(len(names)), np.ones(len(names))
            return minimise(
                lambda at, _: function.residuals(at),
                points,
                *bounds,
                evaluations=_EVALUATIONS,
                enough=1e-25,
                advance=advance,
            )

        minima = descend(quick, starts)
        # The best few go on without the limit, as do starts beyond it that were among the best to begin with.
        slow = np.flatnonzero(np.isinf(minima.costs))
        finalists = np.argsort(minima.costs, kind="stable")[: min(_FINALISTS, len(starts) - len(slow))]
        if len(slow):
            initial = objective.costs(objective.box.parameters(starts))
            minima.costs[slow] = initial[slow]
            finalists = np.union1d(finalists, np.intersect1d(slow, np.argsort(initial, kind="stable")[:_FINALISTS]))
        final = descend(objective, minima.points[finalists])
    minima.points[finalists], minima.costs[finalists], minima.converged[finalists] = (
        final.points,
        final.costs,
        final.converged,
    )
    if not np.isfinite(minima.costs).any():
        raise ComputationError(
            "The model could not be solved from any starting point. Check that the bounds keep initial values "
            'non-negative, and that "epithresh simulate" works over the times of the data.'
        )
    skipped = int(np.isfinite(minima.costs[np.setdiff1d(slow, finalists)]).sum())
    warning = (
        f"At {skipped} of {len(starts)} starts the rates are so high that the model is very slow to solve, and the fit "
        "was poor, so they were scored but not searched. Narrower bounds would put them to use."
    )
    return objective, minima, [warning] if skipped else []


def best_of(costs: Floats) -> int:
    """The first among those that tie to round-off, so that a tie goes to the search from the file's own values."""
    return int(np.argmax(costs <= costs.min() * (1 + 1e-10) + 1e-22))


@dataclass(frozen=True)
class Optimum:
    """The best of a search's minima."""

    objective: Objective
    minima: Minima
    warnings: list[str]

    @cached_property
    def index(self) -> int:
        return best_of(self.minima.costs)

    @property
    def point(self) -> Floats:
        return np.asarray(self.minima.points[self.index])

    @cached_property
    def tied(self) -> Flags:
        margin = 1e-6 if self.objective.is_likelihood else ROUND_OFF
        return np.asarray(self.minima.costs <= self.minima.costs[self.index] * (1 + 1e-8) + margin)

    @cached_property
    def jacobian(self) -> Floats:
        """By the parameters that are not on a bound."""
        return np.asarray(self.objective.residuals(self.point[None])[1][0][:, (self.point > 0) & (self.point < 1)])

    @cached_property
    def unique(self) -> bool:
        """Whether the tied searches agree, and the data respond to every direction that the bounds leave open."""
        rank = np.linalg.matrix_rank(self.jacobian, rtol=1e-8) if self.jacobian.size else 0
        return bool(np.ptp(self.minima.points[self.tied], axis=0).max() < 0.01 and rank == self.jacobian.shape[1])


def find_optimum(objective: Objective, starts: int, generator: np.random.Generator) -> Optimum:
    """Search from the study's own values and from ``starts - 1`` others."""
    return Optimum(*search(objective, [objective.study.parameters], starts, generator))
