"""Whether a fit is good enough for its intervals to be believed."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtr, chdtrc

from epithresh.engine.arrays import Floats
from epithresh.inference.objective import Objective, fit_plan
from epithresh.model.study import Observation

_CHANCE = 1e-3
POOR_RELATIVE_ERROR = 0.1
MARGIN = 1.96
"""The standard deviations, either way, that hold 95% of the noise."""
_LEAST_FOR_RUNS = 10
_LEAST_FOR_SMOOTHNESS = 5


def misfit(objective: Objective, p: Floats) -> list[str]:
    """Why the fit at the parameter values ``p`` is poor; nothing if it is not."""
    if not objective.is_likelihood:
        error = float(np.sqrt(objective.costs(p[None])[0]))
        poor = error > POOR_RELATIVE_ERROR
        return [f"The fit is poor: the model is off by {100 * error:.0f}% (root mean square)."] if poor else []
    (deviations,) = objective.deviations(p[None])
    return [*_scatter(objective, deviations), *_runs(objective, deviations)]


def _scatter(objective: Objective, deviations: Floats) -> Iterator[str]:
    """The deviance is about chi-squared if the model and its noise are right."""
    points = fit_plan(objective.study).observations
    deviance = sum(point.weight * d**2 for point, d in zip(points, deviations, strict=True) if point.weight)
    freedom = max(int(objective.used.sum()) - len(objective.box.names), 1)
    if chdtrc(freedom, deviance) <= _CHANCE:
        counts = ' For counts, try noise = "negative-binomial".' * any(point.noise == "poisson" for point in points)
        yield (
            f"The fit is poor: the data scatter more than the noise model allows (deviance {deviance:.3g} on {freedom} "
            f"degrees of freedom). The model or the noise is wrong, and intervals from this fit are too narrow.{counts}"
        )


def _series(objective: Objective, deviations: Floats) -> Iterator[tuple[list[Observation], Floats]]:
    plan = fit_plan(objective.study)
    for series in plan.series:
        used = [i for i in series if objective.used[i]]
        yield [plan.observations[i] for i in used], deviations[used]


def _runs(objective: Objective, deviations: Floats) -> Iterator[str]:
    """Estimated noise grows until the deviance looks right, but a wrong curve still leaves runs of one sign."""
    for points, own in _series(objective, deviations):
        if len(own) >= _LEAST_FOR_RUNS and (own**2).mean() > 0.5:
            correlation = float(own[1:] @ own[:-1] / (own @ own))
            if correlation > max(0.3, 3.1 / np.sqrt(len(own))):
                yield (
                    f"The fit is poor: the model runs above or below {points[0].observable} for long stretches "
                    f"(neighbouring residuals correlate at {correlation:.2f}). It misses something in these data, and "
                    "intervals from this fit are too narrow."
                )


def smoothness_warnings(objective: Objective, p: Floats) -> Iterator[str]:
    """A series that is itself a model's output has errors that move together from one year to the next."""
    for points, own in _series(objective, objective.deviations(p[None])[0]):
        stated = all(point.sd for point in points) and sum(point.weight for point in points) > 2
        if stated and len(own) >= _LEAST_FOR_SMOOTHNESS and chdtr(len(own) - 1, (np.diff(own) ** 2).sum() / 2) < 1e-4:
            yield (
                f"The data for {points[0].observable} are far smoother than their stated noise, as modelled estimates "
                "are. Counting each point as independent makes intervals too narrow: keep one or two of them, or set "
                f'weight = "1/{len(own)}".'
            )
