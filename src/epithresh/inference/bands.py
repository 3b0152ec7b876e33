"""What the posterior says that the measured quantities were, and where data like those given would fall."""

from dataclasses import dataclass, field

import numpy as np

from epithresh.engine.arrays import Floats, frozen
from epithresh.engine.integration import Solver
from epithresh.inference.curves import fitted_curves
from epithresh.inference.diagnostics import LEVELS
from epithresh.inference.objective import Objective, fit_plan
from epithresh.inference.sampling import Draws

_DRAWS = 2000
_TIMES = 101


@dataclass(frozen=True)
class Predicted:
    """A data point, with the median and central 95% of repeats of that measurement, noise included."""

    time: float
    data: float
    median: float
    lower: float
    upper: float
    fitted: bool = field(kw_only=True)


@dataclass(frozen=True, eq=False)
class Band:
    """The median and central 95% of the model's curve for one data series, without the noise."""

    observable: str
    period: str
    time: Floats
    median: Floats
    lower: Floats
    upper: Floats
    points: tuple[Predicted, ...]


def _levels(values: Floats) -> Floats:
    """The median, lower and upper end of each column, over its finite entries."""
    levels, some = np.full((3, values.shape[1]), np.nan), np.isfinite(values).any(axis=0)
    levels[:, some] = np.nanquantile(np.where(np.isfinite(values), values, np.nan)[:, some], LEVELS, axis=0)
    return frozen(levels[[1, 0, 2]])


def predictive_bands(objective: Objective, draws: Draws, solver: Solver, seed: int) -> tuple[Band, ...]:
    p, data = draws.spread(_DRAWS), fit_plan(objective.study).observations
    repeats = _levels(objective.replicate(p, np.random.default_rng(seed))).T.tolist()
    bands = []
    for curve in fitted_curves(objective.study, p, solver, _TIMES):
        points = tuple(
            Predicted(data[i].time, data[i].value, *repeats[i], fitted=data[i].weight > 0) for i in curve.points
        )
        median, lower, upper = _levels(curve.values)
        bands.append(Band(curve.observable, curve.period, curve.time, median, lower, upper, points))
    return tuple(bands)
