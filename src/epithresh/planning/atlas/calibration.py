"""One country's fit, its interval of R0 and the verdict."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.engine.integration import Solver
from epithresh.errors import InputError
from epithresh.inference.compatible_set import CompatibleSet
from epithresh.inference.curves import fitted_curves
from epithresh.inference.fitting import NOT_CONVERGED, Fit, bound_warning, finite_or_none, fit, generation_for
from epithresh.inference.goodness import misfit
from epithresh.inference.objective import Box, Objective, fit_plan
from epithresh.inference.profiles import unfinished_warning, verdict_for
from epithresh.inference.search import ROUND_OFF, find_optimum
from epithresh.inference.thresholds import limit_rule
from epithresh.model.study import Study
from epithresh.planning.atlas.interval import R0Ends, explored
from epithresh.planning.atlas.record import Country, Limit, Outcome, Reading, Reproduction, Series, data_points

_CURVE_POINTS = 45
_SAMPLED = 80


@dataclass(frozen=True)
class Search:
    starts: int
    seed: int
    solver: Solver


def as_profiled(study: Study) -> Study:
    """The study without the estimates that have profile = false, which keep the file's values as in a profile."""
    plan = fit_plan(study)
    estimates = tuple(estimate for estimate in plan.estimates if estimate.profiled)
    if not estimates:
        remedy = "Add a line such as beta = { min = 0.01, max = 2 } under [fit.estimate]."
        raise InputError("there is nothing to estimate", remedy, study.document.place("fit", "estimate"))
    return replace(study, fit=replace(plan, estimates=estimates, hold_out=None))


def calibrate(country: Country, study: Study, search: Search) -> Outcome:
    """``country`` with its results. ``study`` comes from ``as_profiled``."""
    plan, generator = fit_plan(study), np.random.default_rng(search.seed)
    objective = Objective(study, plan.estimates, search.solver)
    limit_for, _ = limit_rule(objective, plan.threshold, plan.threshold_multiple)
    optimum = find_optimum(objective, search.starts, generator)
    objective, minima = optimum.objective, optimum.minima
    limit = limit_for(float(minima.costs.min()))
    # Profiles of the parameters would supply such points. Without them a best fit with R0 = 0 could not be left.
    walkers = explored(objective, minima.points[minima.costs <= limit], limit, generator)
    known = np.vstack([optimum.point, minima.points[minima.converged], walkers])
    region = CompatibleSet(objective, generation_for(objective), known, limit_for, generator)
    first = region.minimum
    ends = _ends(objective.box, region, generator) if region.has_r0 and region.limit > first else None
    improved = first - region.minimum > 1e-3 * abs(region.limit - region.minimum)
    best = region.known.points[region.known.costs.argmin() if improved else 0]
    values = study.with_values(objective.box.named(best))
    scored = fit(values, evaluate=True, engine=search.solver.engine, workers=1)
    country = replace(country, estimates=scored.estimates, objective=scored.objective, series=tuple(_series(scored)))
    poor = misfit(objective, values.vector)
    notes = [text for text in scored.warnings if text not in poor]
    if region.limit <= region.minimum:
        poor.append(f"No parameter set meets the study's threshold: the best fit has objective {scored.objective:.4g}.")
    if poor:
        return Outcome(replace(country, status="poor fit", reason=" ".join(poor), notes=tuple(notes)))

    notes += _cautions(objective, region, best, data_points(country), bool(minima.converged[optimum.index]))
    country = replace(country, status="fitted", verdict="undetermined", notes=tuple(notes))
    if ends is None or scored.r0 is None:
        country = replace(country, notes=(*notes, "R0 is not defined at the best fit, so nothing is said about it."))
    else:
        country = _judged(country, Reproduction(scored.r0, *ends), objective.box)
    compatible = objective.box.values(np.vstack([best, _sample(region, generator)]))
    return Outcome(country, tuple(map(tuple, compatible.tolist())))


def _ends(box: Box, region: CompatibleSet, generator: np.random.Generator) -> tuple[Limit, Limit]:
    r0 = region.size
    statuses = R0Ends(region, generator).settle()

    def end(side: int) -> Limit:
        witness = region.extreme((r0, side))
        value, (point,) = float(region.natural(witness)[0, r0]), witness.points
        return Limit(value, statuses[side], box.named(point), box.at_bounds(point))

    return end(-1), end(1)


def _judged(country: Country, r0: Reproduction, box: Box) -> Country:
    verdict = verdict_for((r0.lower.value, r0.lower.status), (r0.upper.value, r0.upper.status))
    deciding = {"above": r0.lower, "below": r0.upper}.get(verdict)
    if "unfinished" in (r0.lower.status, r0.upper.status):
        country = replace(country, notes=(*country.notes, unfinished_warning("R0")))
    if deciding is None:
        return replace(country, r0=r0)
    # A rate cannot be negative, so a bound of 0 is no choice of the study's.
    floors = dict(zip(box.names, box.lower, strict=True))
    chosen = tuple(name for name, side in deciding.at_bounds.items() if side == "upper" or floors[name] != 0)
    return replace(country, r0=r0, verdict=verdict, rests_on_bounds=chosen)


def _cautions(objective: Objective, region: CompatibleSet, best: Floats, points: int, converged: bool) -> Iterator[str]:
    plan, unknowns = fit_plan(objective.study), len(objective.box.names)
    if points <= unknowns:
        yield (
            f"The data points ({points}) do not outnumber the unknowns ({unknowns}), so a close fit is no test of the "
            "model, and other estimates may fit as well."
        )
    if at_bounds := objective.box.at_bounds(best):
        yield bound_warning(at_bounds)
    if not converged:
        yield NOT_CONVERGED
    if not objective.is_likelihood and plan.threshold is None and region.minimum < ROUND_OFF:
        yield (
            "The fit is exact, so the interval holds the exact fits only and allows for no error in the data. Give "
            "the data a noise model, or the study a threshold."
        )


def _sample(region: CompatibleSet, generator: np.random.Generator) -> Floats:
    """Compatible points: those at which each parameter and R0 is least and greatest, and some of the others."""
    inside = region.known.points[region.known.costs <= region.limit]
    ends = [region.extreme((q, side)).points for q in range(region.size + region.has_r0) for side in (-1, 1)]
    return np.vstack([*ends, generator.permutation(inside)[:_SAMPLED]])


def _series(scored: Fit) -> Iterator[Series]:
    for curve in fitted_curves(scored.study, scored.study.vector[None], scored.solver, _CURVE_POINTS):
        compared = [scored.comparison[index] for index in curve.points]
        points = tuple(
            Reading(c.time, c.data, finite_or_none(c.model), c.residual and finite_or_none(c.residual), c.weight)
            for c in compared
        )
        solved = np.isfinite(curve.values[0])
        values = tuple(float(f"{value:.4g}") for value in curve.values[0, solved])
        yield Series(curve.observable, curve.period, points, tuple(curve.time[solved].tolist()), values)
