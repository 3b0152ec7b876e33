"""Predicting the later data from a fit to the earlier."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.engine.integration import Solver
from epithresh.errors import InputError, Place
from epithresh.inference.objective import Objective, fit_plan
from epithresh.inference.search import Optimum, find_optimum
from epithresh.model.study import Study

_DRAWS = 4000


@dataclass(frozen=True)
class Predicted:
    """``lower`` and ``upper`` hold 95% of what the earlier fit expects to be observed. They need a noise model."""

    observable: str
    time: float
    data: float
    model: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class HoldOut:
    time: float
    estimates: Mapping[str, float]
    unique: bool
    points: tuple[Predicted, ...]
    mean_relative_error: float | None
    covered: int | None


def hold_out_from(study: Study, time: float, place: Place, starts: int, seed: int, solver: Solver) -> HoldOut:
    """Fit the data before ``time`` afresh, and predict the rest."""
    plan, generator = fit_plan(study), np.random.default_rng(seed)
    later = np.array([point.time >= time for point in plan.observations])
    earlier = [replace(p, weight=0.0) if out else p for p, out in zip(plan.observations, later, strict=True)]
    if not later.any() or not any(point.weight for point in earlier):
        times = [point.time for point in plan.observations if point.weight]
        raise InputError(
            f"holding out the data from {study.clock.text(time)} on leaves nothing to fit or nothing to predict",
            f"Give a time after {study.clock.text(min(times))}, and no later than {study.clock.text(max(times))}.",
            place,
        )
    training = replace(study, fit=replace(plan, observations=tuple(earlier)))
    optimum = find_optimum(Objective(training, plan.estimates, solver), starts, generator)
    objective, box = optimum.objective, optimum.objective.box
    model, data = objective.predictions(box.parameters(optimum.point[None]))[0], objective.data
    ends = np.full((2, len(data)), None)
    if objective.is_likelihood:
        replicates = objective.replicate(box.parameters(_plausible(optimum, generator)), generator)
        ends = np.nanquantile(replicates, [0.025, 0.975], axis=0, method="inverted_cdf")
    points = tuple(
        Predicted(point.observable, point.time, point.value, float(value), *pair)
        for point, value, pair, out in zip(plan.observations, model, ends.T.tolist(), later, strict=True)
        if out
    )
    errors = [abs(point.model / point.data - 1) for point in points if point.data]
    covered = int(((ends[0] <= data) & (data <= ends[1]))[later].sum()) if objective.is_likelihood else None
    return HoldOut(
        time, box.named(optimum.point), optimum.unique, points, float(np.mean(errors)) if errors else None, covered
    )


def _plausible(optimum: Optimum, generator: np.random.Generator) -> Floats:
    """Parameter sets from the normal approximation to the likelihood, or the tied fits where it has none."""
    if not optimum.unique:
        return generator.choice(optimum.minima.points[optimum.tied], _DRAWS)
    free = (optimum.point > 0) & (optimum.point < 1)
    _, sizes, directions = np.linalg.svd(optimum.jacobian, full_matrices=False)
    points = np.tile(optimum.point, (_DRAWS, 1))
    points[:, free] += generator.standard_normal((_DRAWS, len(sizes))) / (np.sqrt(2) * sizes) @ directions
    return np.clip(points, 0.0, 1.0)
