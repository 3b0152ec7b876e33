"""The model's curve for each data series, in the data's own terms."""

from dataclasses import dataclass, replace

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.engine.integration import Solver
from epithresh.inference.measurement import Measured
from epithresh.inference.objective import fit_plan
from epithresh.model.study import Observation, Study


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
    """Levels from the start to the last data point, and totals for each period that has data."""
    plan = fit_plan(study)
    grid = np.unique(np.linspace(study.model.start, max(point.time for point in plan.observations), times))

    def readings(points: list[Observation]) -> list[Observation]:
        if points[0].period:
            return list({point.period: point for point in points}.values())
        return [replace(points[0], time=time) for time in grid.tolist()]

    wanted = [readings([plan.observations[i] for i in series]) for series in plan.series]
    values = Measured(study, [reading for own in wanted for reading in own], solver).values(p)
    parts = np.split(values, np.cumsum([len(own) for own in wanted])[:-1], axis=1)
    return [
        Curve(own[0].observable, own[0].period_name, series, np.array([reading.time for reading in own]), part)
        for own, series, part in zip(wanted, plan.series, parts, strict=True)
    ]
