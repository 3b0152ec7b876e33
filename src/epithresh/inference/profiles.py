"""Profiles of the objective: how far each parameter, R0 and any derived quantity can move and still fit the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from epithresh.engine.arrays import Floats, frozen
from epithresh.engine.integration import EngineName, Solver
from epithresh.errors import ComputationError, InputError, require_count
from epithresh.inference.compatible_set import ROUNDS, CompatibleSet, End, Solved, Status
from epithresh.inference.derived import derived_quantities
from epithresh.inference.fitting import (
    Fit,
    finite_or_none,
    generation_for,
    key_of,
    r0_warnings,
)
from epithresh.inference.goodness import misfit
from epithresh.inference.objective import Objective, fit_plan
from epithresh.inference.search import ROUND_OFF, best_of, search
from epithresh.inference.thresholds import EXACT_FIT, limit_rule
from epithresh.model.loading import StudyLike, as_study
from epithresh.model.study import Study
from epithresh.progress import progress
from epithresh.results import INTERNAL, Result
from epithresh.settings import DEFAULT_STARTS
from epithresh.theory.reproduction import split_used

_CURVE_POINTS = 31


@dataclass(frozen=True)
class IntervalEnd:
    value: float
    status: Status
    """crossed: the threshold was reached. bound: the quantity's own limit came first. unfinished: neither is sure."""
    parameters: Mapping[str, float]
    """The estimated parameters at which this end is attained."""
    objective: float
    r0: float | None
    at_bounds: Mapping[str, str]
    """The other parameters that sit on their lower or upper bound there, and so help to set this end."""


@dataclass(frozen=True)
class Interval:
    lower: IntervalEnd
    upper: IntervalEnd


@dataclass(frozen=True, eq=False)
class ProfileCurve:
    values: Floats
    objective: Floats
    r0: Floats
    r0_range: tuple[float, float] | None
    """R0 over the compatible part of this one path. Where the fit is not unique, other paths give other ranges."""


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Result):
    intervals: Mapping[str, Interval]
    verdict: Literal["above", "below", "undetermined"]
    threshold: float
    threshold_rule: str
    minimum: float
    is_likelihood: bool
    poor_fit: bool
    best: Mapping[str, float]
    """The best fit, with its R0."""
    held: Mapping[str, float]
    quantities: Mapping[str, str]
    """The expression of each derived quantity."""
    curves: Mapping[str, ProfileCurve]
    new_infections: Mapping[str, str]
    seed: int
    warnings: tuple[str, ...]
    compatible: Mapping[str, Floats] = field(metadata=INTERNAL)
    """Every compatible parameter set that was met on the way, by quantity."""
    study: Study = field(metadata=INTERNAL)


def profile(
    study: StudyLike,
    *,
    fit: Fit | None = None,
    quantities: Sequence[str] = (),
    starts: int = DEFAULT_STARTS,
    threshold: float | None = None,
    threshold_multiple: float | None = None,
    seed: int = 0,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> Profile:
    """The interval of each estimated parameter and of R0, and whether R0 is above or below 1 throughout.

    ``fit`` saves repeating the search. ``threshold`` (a value of the objective) or ``threshold_multiple`` (of its
    minimum) replaces the study's; without either, a likelihood gets 95% intervals. ``quantities`` are profiled as
    well as those in the study's [quantities].
    """
    study = as_study(study)
    require_count("starts", starts, 1, 1_000_000)
    require_count("seed", seed, 0, 2**63)
    plan = fit_plan(study)
    profiled = tuple(estimate for estimate in plan.estimates if estimate.profiled)
    if not profiled:
        raise InputError(
            "there is nothing to profile", "Add parameters to [fit.estimate].", study.document.place("fit")
        )
    solver = Solver(engine, workers=workers)
    objective, derived = Objective(study, profiled, solver), derived_quantities(study, quantities, solver)
    box, generator = objective.box, np.random.default_rng(seed)
    if threshold is None and threshold_multiple is None:
        threshold, threshold_multiple = plan.threshold, plan.threshold_multiple
    limit_for, rule = limit_rule(objective, threshold, threshold_multiple)
    generation = generation_for(objective)

    earlier = [start.estimates for start in fit.starts] if fit else []
    if earlier and not set(box.names) <= earlier[0].keys():
        raise InputError("the fit is of another study", "Pass the result of fitting this study, or leave it out.")
    objective, minima, _ = search(objective, [study.parameters, *earlier], 0 if earlier else starts, generator)
    best = best_of(minima.costs)
    if limit_for(minima.costs[best]) <= minima.costs[best]:
        raise ComputationError(
            "No parameter set meets the threshold: the best fit has objective "
            f"{objective.constant + minima.costs[best]:.6g}. "
            "Raise the threshold, widen the bounds, or change the model."
        )
    region = CompatibleSet(
        objective, generation, np.vstack([minima.points[best], minima.points[minima.converged]]), limit_for, generator
    )
    with progress("Profiling", ROUNDS // 2 + 2) as advance:
        region.scan()
        advance()
        region.settle(advance)
        names = dict(zip(region.quantities, [*map(key_of, box.names), "R0"], strict=False))
        # By now many compatible points are known, which tell the scale of each derived quantity.
        names |= {number: each.name for each in derived if (number := region.include(each)) is not None}
        region.settle(advance)
        paths = region.curves(_CURVE_POINTS)
        # Drawing the curves is one more chance to find a point beyond an end.
        statuses = region.settle(advance)

    intervals = {
        name: Interval(*(_end(objective, region, (q, side), statuses[q, side]) for side in (-1, 1)))
        for q, name in names.items()
    }
    margin = region.limit - region.minimum
    improved = minima.costs[best] - region.minimum > 1e-3 * margin
    centre = region.known[np.array([region.known.costs.argmin() if improved else 0])]
    poor_fit = misfit(objective, box.parameters(centre.points)[0])
    warnings = [
        *study.warnings,
        *r0_warnings(generation),
        *poor_fit,
        *_warnings(intervals, list(paths.values()), region.limit, margin),
        *(warning for each in derived for warning in each.warnings),
    ]
    if improved:
        warnings.append("Profiling found a better fit than the search did, and the intervals use it. Raise --starts.")
    if threshold is None and not objective.is_likelihood and region.minimum < ROUND_OFF:
        rule = f"{EXACT_FIT:g}, which stands for an exact fit"
        warnings.append(
            f"The minimum ({region.minimum:.1e}) is round-off, so a multiple of it means nothing. These intervals hold "
            "the exact fits only. Set threshold to the squared relative error that you would accept, such as "
            "0.0025 for 5%."
        )
    everywhere = frozen(region.natural(region.known[np.flatnonzero(region.known.costs <= region.limit)]))
    compatible = {name: everywhere[:, q] for q, name in names.items()}
    warnings += [warning for each in derived for warning in _undefined(each.name, compatible.get(each.name))]
    return Profile(
        intervals=intervals,
        verdict=_verdict(intervals.get("R0")),
        threshold=objective.constant + region.limit,
        threshold_rule=rule,
        minimum=objective.constant + region.minimum,
        is_likelihood=objective.is_likelihood,
        poor_fit=bool(poor_fit),
        best={name: float(region.natural(centre)[0, q]) for q, name in names.items()},
        held={e.name: study.parameters[e.name] for e in plan.estimates if not e.profiled},
        quantities={each.name: each.text for each in derived},
        curves={name: _curve(objective, region, paths[q], q) for q, name in names.items()},
        new_infections=split_used(study.model),
        seed=seed,
        warnings=tuple(warnings),
        compatible=compatible,
        study=study,
    )


def _end(objective: Objective, region: CompatibleSet, end: End, status: Status) -> IntervalEnd:
    box, witness = objective.box, region.extreme(end)
    (values,), (point,) = region.natural(witness), witness.points
    own = box.names[end[0]] if end[0] < region.size else None
    others = {name: side for name, side in box.at_bounds(point).items() if name != own}
    cost = objective.constant + float(witness.costs[0])
    return IntervalEnd(
        float(values[end[0]]), status, box.named(point), cost, finite_or_none(values[region.size]), others
    )


def _curve(objective: Objective, region: CompatibleSet, path: Solved, quantity: int) -> ProfileCurve:
    values, limit = frozen(region.natural(path)), region.limit + 1e-6 * (region.limit - region.minimum)
    along = values[:, region.size]
    r0 = along[(path.costs <= limit) & np.isfinite(along)]
    span = (float(r0.min()), float(r0.max())) if len(r0) else None
    return ProfileCurve(values[:, quantity], frozen(objective.constant + path.costs), along, span)


def verdict_for(lower: tuple[float, Status], upper: tuple[float, Status]) -> Literal["above", "below", "undetermined"]:
    """From the value and status of each end of R0's interval."""
    if lower[0] > 1 and lower[1] != "unfinished":
        return "above"
    if upper[0] < 1 and upper[1] != "unfinished":
        return "below"
    return "undetermined"


def _verdict(r0: Interval | None) -> Literal["above", "below", "undetermined"]:
    return verdict_for(*((end.value, end.status) for end in (r0.lower, r0.upper))) if r0 else "undetermined"


def unfinished_warning(name: str) -> str:
    return f"An end of the interval of {name} was not pinned down: the true interval may be wider."


def _undefined(name: str, compatible: Floats | None) -> list[str]:
    if compatible is None:
        return [f"{name} has no value at any of the compatible parameter sets that were found, so it has no interval."]
    if np.isnan(compatible).any():
        return [f"{name} has no value for some parameter sets that fit the data. Its interval covers only the others."]
    return []


def _warnings(intervals: Mapping[str, Interval], paths: list[Solved], limit: float, margin: float) -> list[str]:
    warnings = [] if "R0" in intervals else ["R0 is not defined at the best fit, so there is no verdict on it."]
    for (name, interval), path in zip(intervals.items(), paths, strict=True):
        statuses = interval.lower.status, interval.upper.status
        if "unfinished" in statuses:
            warnings.append(unfinished_warning(name))
        inside = np.flatnonzero(path.costs <= limit)
        # Over many decades, or towards an infinite end, the search, not the fit, is the likelier cause of a peak.
        least, most = sorted([abs(interval.lower.value), abs(interval.upper.value)])
        vast = name not in map(key_of, interval.lower.parameters) and (
            most > 1e4 * least or (name != "R0" and "bound" in statuses)
        )
        if len(inside) and not vast and (path.costs[inside[0] : inside[-1]] > limit + 0.01 * margin).any():
            warnings.append(
                f"The interval of {name} seems to have a gap: separate groups of parameter sets fit the data."
            )
    return warnings
