"""Fitting parameters to data from many starting points at once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epithresh.dynamics.simulation import Moment, Simulation, simulate
from epithresh.engine.arrays import Floats
from epithresh.engine.integration import EngineName, Solver
from epithresh.errors import ComputationError, InputError, Place, require_count
from epithresh.inference.goodness import MARGIN, POOR_RELATIVE_ERROR, misfit, smoothness_warnings
from epithresh.inference.hold_out import HoldOut, hold_out_from
from epithresh.inference.objective import Objective, fit_plan
from epithresh.inference.search import Optimum, find_optimum
from epithresh.model.loading import StudyLike, as_study
from epithresh.model.scope import moment
from epithresh.model.study import Observation, Study
from epithresh.results import INTERNAL, Result
from epithresh.settings import DEFAULT_STARTS
from epithresh.theory.disease_free import NoDiseaseFreeState
from epithresh.theory.next_generation import NextGeneration
from epithresh.theory.reproduction import reproduction_number, split_used, threshold_warnings

NOT_CONVERGED = "The best search had not converged when it was stopped, so a better fit may exist."


@dataclass(frozen=True)
class Start:
    objective: float
    estimates: Mapping[str, float]
    r0: float | None
    converged: bool


@dataclass(frozen=True)
class Comparison:
    """One data point beside the model. ``reported`` is the value as given, in ``unit``."""

    observable: str
    time: float
    data: float
    model: float
    relative_error: float
    weight: float
    reported: float
    unit: str
    source: str
    residual: float | None
    """The deviance residual, data less model: about standard normal if the model and its noise are right."""
    period: tuple[float, float] | None
    interval: tuple[float, float] | None
    """The source's own 95% interval."""
    missed: bool
    """Whether the model lies outside that interval, or beyond 95% of the noise, or without noise is over 10% off."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    objective: float
    is_likelihood: bool
    """Whether the objective is a negative log-likelihood, rather than the weighted mean squared relative error."""
    estimates: Mapping[str, float]
    r0: float | None
    r0_as_of: float | None
    """Where rates change over time, the time that R0 refers to."""
    rmse: float
    aic: float | None
    poor_fit: bool
    comparison: tuple[Comparison, ...]
    hold_out: HoldOut | None
    at_bounds: Mapping[str, str]
    starts: tuple[Start, ...]
    """Where each search ended, best first. Empty when the file's values were only scored."""
    equally_good: int
    spread: Mapping[str, tuple[float, float]]
    """The range of each estimate, and of R0, over the starts that fit as well as the best."""
    unique: bool | None
    new_infections: Mapping[str, str]
    seed: int
    warnings: tuple[str, ...]
    study: Study = field(metadata=INTERNAL)
    """The study with the estimates as its parameter values."""
    solver: Solver = field(metadata=INTERNAL)

    @cached_property
    def curves(self) -> Simulation:
        """The solution over the period of the data."""
        last = max(point.end for point in fit_plan(self.study).observations)
        times = np.linspace(self.study.model.start, last, 201)
        return simulate(self.study, times=times, engine=self.solver.engine, workers=1)


def key_of(name: str) -> str:
    """Keeps a user's parameter named R0 apart from the reproduction number, in tables that hold both."""
    return "R0 (parameter)" if name == "R0" else name


def generation_for(objective: Objective) -> NextGeneration | None:
    """The means to compute R0 throughout the bounds, if the study has one."""
    study, box = objective.study, objective.box
    # A value of 0 can change the model's structure, so such a parameter is moved into its range.
    middle = box.named(np.full(len(box.names), 0.4))
    try:
        return NextGeneration(study.with_values({n: v for n, v in middle.items() if study.parameters[n] == 0}))
    except (NoDiseaseFreeState, InputError):
        return None


def r0_warnings(generation: NextGeneration | None) -> list[str]:
    """What qualifies any R0 of this model, such as rates that depend on time."""
    r0 = reproduction_number(generation) if generation else None
    return threshold_warnings(generation.model, r0) if generation and r0 and r0.value is not None else []


def r0_values(generation: NextGeneration | None, p: Floats) -> Floats:
    return generation.values(p) if generation else np.full(len(p), np.nan)


def finite_or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def fit(
    study: StudyLike,
    *,
    starts: int = DEFAULT_STARTS,
    evaluate: bool = False,
    hold_out: Moment | None = None,
    seed: int = 0,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> Fit:
    """Estimate the parameters in [fit.estimate]. The first start is the file's own values.

    With ``evaluate``, the file's values are scored and nothing is searched. With ``hold_out``, a second fit to the
    data before that time predicts the rest.
    """
    study, solver = as_study(study), Solver(engine, workers=workers)
    require_count("starts", starts, 1, 1_000_000)
    require_count("seed", seed, 0, 2**63)
    plan = fit_plan(study)
    if not plan.estimates and not evaluate:
        raise InputError(
            "there is nothing to estimate",
            "Add a line such as beta = { min = 0.01, max = 2 } under [fit.estimate], or use --evaluate.",
            study.document.place("fit", "estimate"),
        )
    objective = Objective(study, plan.estimates, solver)
    generation = generation_for(objective)
    if evaluate:
        if hold_out is not None:
            raise InputError("--hold-out needs a search, and --evaluate makes none", "Give one or the other.")
        return _scored(study, objective, generation, solver, seed)
    place = study.document.place("fit", "hold_out") if hold_out is None else Place("--hold-out")
    time = plan.hold_out if hold_out is None else moment(hold_out, study.clock, place, "hold_out")
    held = None if time is None else hold_out_from(study, time, place, starts, seed, solver)
    optimum = find_optimum(objective, starts, np.random.default_rng(seed))
    best = study.with_values(optimum.objective.box.named(optimum.point))
    return replace(_searched(_scored(best, objective, generation, solver, seed), optimum, generation), hold_out=held)


def _scored(study: Study, objective: Objective, generation: NextGeneration | None, solver: Solver, seed: int) -> Fit:
    """The result for the study's own values."""
    p, points = study.vector, fit_plan(study).observations
    (cost,), (predicted,) = objective.costs(p[None]), objective.predictions(p[None])
    if not np.isfinite(cost):
        raise ComputationError(
            'The model could not be solved at these values. "epithresh simulate" shows where it fails.'
        )
    residuals = objective.deviations(p[None])[0].tolist() if objective.is_likelihood else [None] * len(points)
    poor = misfit(objective, p)
    return Fit(
        objective=objective.constant + float(cost),
        is_likelihood=objective.is_likelihood,
        estimates={name: study.parameters[name] for name in objective.box.names},
        r0=finite_or_none(r0_values(generation, p[None])[0]),
        r0_as_of=study.model.as_of if study.model.depends_on_time else None,
        rmse=float(np.sqrt(np.mean((predicted - objective.data) ** 2))),
        aic=None,
        poor_fit=bool(poor),
        comparison=tuple(map(_compared, points, predicted.tolist(), residuals)),
        hold_out=None,
        at_bounds={},
        starts=(),
        equally_good=0,
        spread={},
        unique=None,
        new_infections=split_used(study.model),
        seed=seed,
        warnings=(*study.warnings, *r0_warnings(generation), *poor, *smoothness_warnings(objective, p)),
        study=study,
        solver=solver,
    )


def _compared(point: Observation, model: float, residual: float | None) -> Comparison:
    error = model / point.value - 1 if point.value else np.nan
    given = point.weight, point.reported, point.unit, point.source
    far = abs(error) > POOR_RELATIVE_ERROR if residual is None else abs(residual) > MARGIN
    missed = far or bool(point.interval and not point.interval[0] <= model <= point.interval[1])
    judged = residual, point.period, point.interval, missed
    return Comparison(point.observable, point.time, point.value, model, error, *given, *judged)


def _searched(scored: Fit, optimum: Optimum, generation: NextGeneration | None) -> Fit:
    """The result with what the search showed."""
    objective, minima, tied = optimum.objective, optimum.minima, optimum.tied
    box, values = objective.box, objective.constant + minima.costs
    r0 = r0_values(generation, box.parameters(minima.points))
    ends = [
        Start(float(values[i]), box.named(minima.points[i]), finite_or_none(r0[i]), bool(minima.converged[i]))
        for i in sorted(range(len(values)), key=lambda i: (i != optimum.index, minima.costs[i]))
    ]
    columns = dict(zip(map(key_of, box.names), box.values(minima.points[tied]).T, strict=True)) | {"R0": r0[tied]}
    at_bounds = box.at_bounds(optimum.point)
    warnings = _search_warnings(ends, int(tied.sum()), optimum.unique, at_bounds)
    return replace(
        scored,
        objective=ends[0].objective,
        aic=2 * (ends[0].objective + len(box.names)) if objective.is_likelihood else None,
        at_bounds=at_bounds,
        starts=tuple(ends),
        equally_good=int(tied.sum()),
        spread={name: (float(c.min()), float(c.max())) for name, c in columns.items() if np.isfinite(c).all()},
        unique=optimum.unique,
        warnings=(*scored.warnings, *warnings, *optimum.warnings),
    )


def bound_warning(names: Iterable[str]) -> str:
    return f"These estimates are set by a bound, not by the data: {', '.join(names)}."


def _search_warnings(ends: list[Start], good: int, unique: bool, at_bounds: Mapping[str, str]) -> list[str]:
    warnings = []
    if not unique:
        warnings.append(
            "The fit is not unique: other parameter values match the data equally well, so these estimates and their "
            'R0 are one choice among many. "epithresh profile" gives the range that the data allow.'
        )
    elif at_bounds:
        warnings.append(bound_warning(at_bounds))
    if not ends[0].converged:
        warnings.append(NOT_CONVERGED)
    elif good == 1 and len(ends) > 1:
        warnings.append("Only one start reached the best fit, so a better one may exist. Raise --starts.")
    failed = sum(not np.isfinite(end.objective) for end in ends)
    return warnings + ([f"The model could not be solved at {failed} of {len(ends)} starting points."] if failed else [])
