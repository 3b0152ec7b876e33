"""The model's curve for each data series, in the data's own terms."""

from dataclasses import dataclass, replace

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.engine.integration import Solver
from epithresh.inference.measurement import Measured
from epithresh.inference.objective import fit_plan
from epithresh.model.study import Observation, Study

_ENOUGH_PERIODS = 8
_SLIDING_PERIODS = 60


@dataclass(frozen=True)
class Curve:
    observable: str
    period: str
    """What each total covers, such as "month". Empty for a level."""
    points: list[int]
    """The positions of this series among the study's observations."""
    time: Floats
    values: Floats
    """Shape (parameter sets, times)."""


def fitted_curves(study: Study, p: Floats, solver: Solver, times: int = 201) -> list[Curve]:
    """From the start to the last data point. Totals are for the data's periods or, if those are few, a sliding one."""
    plan = fit_plan(study)
    grid = np.unique(np.linspace(study.model.start, max(point.time for point in plan.observations), times))

    def readings(points: list[Observation]) -> list[Observation]:
        first = points[0]
        if first.period is None:
            return [replace(first, time=time) for time in grid.tolist()]
        own = list({point.period: point for point in points}.values())
        if len(own) >= _ENOUGH_PERIODS:
            return own
        (begin, end), start = first.period, study.model.start
        shifts = np.unique(np.linspace(start - begin, grid[-1] - first.time, min(times, _SLIDING_PERIODS))).tolist()
        return [replace(first, time=first.time + by, period=(max(begin + by, start), end + by)) for by in shifts]

    wanted = [readings([plan.observations[i] for i in series]) for series in plan.series]
    values = Measured(study, [reading for own in wanted for reading in own], solver).values(p)
    parts = np.split(values, np.cumsum([len(own) for own in wanted])[:-1], axis=1)
    return [
        Curve(own[0].observable, own[0].period_name, series, np.array([reading.time for reading in own]), part)
        for own, series, part in zip(wanted, plan.series, parts, strict=True)
    ]
