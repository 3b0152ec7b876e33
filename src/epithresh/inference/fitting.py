"""Fitting parameters to data from many starting points at once."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtrc

from epithresh.dynamics.simulation import Simulation, simulate
from epithresh.engine.arrays import Floats
from epithresh.engine.integration import EngineName, Solver
from epithresh.errors import ComputationError, InputError, require_count
from epithresh.inference.objective import Objective, fit_plan
from epithresh.inference.search import search
from epithresh.model.loading import StudyLike, as_study
from epithresh.model.study import Study
from epithresh.results import INTERNAL, Result
from epithresh.settings import DEFAULT_STARTS
from epithresh.theory.disease_free import NoDiseaseFreeState
from epithresh.theory.next_generation import NextGeneration
from epithresh.theory.reproduction import reproduction_number, split_used, threshold_warnings

ROUND_OFF = 1e-16
"""A mean squared relative error below this is the solver's own, and the fit is exact."""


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


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    objective: float
    is_likelihood: bool
    """Whether the objective is a negative log-likelihood, rather than the weighted mean squared relative error."""
    estimates: Mapping[str, float]
    r0: float | None
    rmse: float
    comparison: tuple[Comparison, ...]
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
    curves: Simulation = field(metadata=INTERNAL)
    """Its solution over the period of the data."""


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


def best_of(costs: Floats) -> int:
    """The first among those that tie to round-off, so that a tie goes to the search from the file's own values."""
    return int(np.argmax(costs <= costs.min() * (1 + 1e-10) + 1e-22))


def fit(
    study: StudyLike,
    *,
    starts: int = DEFAULT_STARTS,
    evaluate: bool = False,
    seed: int = 0,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> Fit:
    """Estimate the parameters in [fit.estimate]. The first start is the file's own values.

    With ``evaluate``, the file's values are scored and nothing is searched.
    """
    study = as_study(study)
    require_count("starts", starts, 1, 1_000_000)
    require_count("seed", seed, 0, 2**63)
    plan = fit_plan(study)
    if not plan.estimates and not evaluate:
        raise InputError(
            "there is nothing to estimate",
            "Add a line such as beta = { min = 0.01, max = 2 } under [fit.estimate], or use --evaluate.",
            study.document.place("fit", "estimate"),
        )
    objective = Objective(study, plan.estimates, Solver(engine, workers=workers))
    box, generation = objective.box, generation_for(objective)
    ends: list[Start] = []
    good, spread, unique, warnings = 0, {}, None, []
    if not evaluate:
        objective, minima, passed_over = search(objective, [study.parameters], starts, np.random.default_rng(seed))
        box = objective.box
        best, r0 = best_of(minima.costs), r0_values(generation, box.parameters(minima.points))
        order = sorted(range(starts), key=lambda i: (i != best, minima.costs[i]))
        ends = [
            Start(
                objective.constant + float(minima.costs[i]),
                box.named(minima.points[i]),
                finite_or_none(r0[i]),
                bool(minima.converged[i]),
            )
            for i in order
        ]
        tied = minima.costs <= minima.costs[best] * (1 + 1e-8) + (1e-6 if objective.is_likelihood else ROUND_OFF)
        columns = {key_of(n): c for n, c in zip(box.names, box.values(minima.points[tied]).T, strict=True)} | {
            "R0": r0[tied]
        }
        spread = {name: (float(c.min()), float(c.max())) for name, c in columns.items() if np.isfinite(c).all()}
        good, unique = int(tied.sum()), _is_unique(objective, minima.points[tied], minima.points[best])
        study = study.with_values(ends[0].estimates)
        warnings = _search_warnings(ends, good, unique, box.at_bounds(minima.points[best])) + passed_over

    p = study.vector[None]
    (predicted,) = objective.predictions(p)
    (cost,) = objective.costs(p)
    if not np.isfinite(cost):
        raise ComputationError(
            'The model could not be solved at these values. "epithresh simulate" shows where it fails.'
        )
    last = max(point.time for point in plan.observations)
    comparison = tuple(
        Comparison(
            d.observable,
            d.time,
            d.value,
            m,
            m / d.value - 1 if d.value else np.nan,
            d.weight,
            d.reported,
            d.unit,
            d.source,
        )
        for d, m in zip(plan.observations, predicted.tolist(), strict=True)
    )
    return Fit(
        objective=ends[0].objective if ends else objective.constant + float(cost),
        is_likelihood=objective.is_likelihood,
        estimates={name: study.parameters[name] for name in box.names},
        r0=finite_or_none(r0_values(generation, p)[0]),
        rmse=float(np.sqrt(np.mean((predicted - objective.data) ** 2))),
        comparison=comparison,
        at_bounds=box.at_bounds(box.points(study.vector[box.columns])) if ends else {},
        starts=tuple(ends),
        equally_good=good,
        spread=spread,
        unique=unique,
        new_infections=split_used(study.model),
        seed=seed,
        warnings=(*study.warnings, *r0_warnings(generation), *warnings, *poor_fit_warning(objective, float(cost))),
        study=study,
        curves=simulate(study, times=np.linspace(study.model.start, last, 201), engine=engine, workers=1),
    )


def _is_unique(objective: Objective, tied: Floats, best: Floats) -> bool:
    """Whether the tied searches agree, and the data respond to every direction that the bounds leave open."""
    jacobian = objective.residuals(best[None])[1][0][:, (best > 0) & (best < 1)]
    rank = np.linalg.matrix_rank(jacobian, rtol=1e-8) if jacobian.size else 0
    return bool(np.ptp(tied, axis=0).max() < 0.01 and rank == jacobian.shape[1])


def _search_warnings(ends: list[Start], good: int, unique: bool, at_bounds: Mapping[str, str]) -> list[str]:
    warnings = []
    if not unique:
        warnings.append(
            "The fit is not unique: other parameter values match the data equally well, so these estimates and their "
            'R0 are one choice among many. "epithresh profile" gives the range that the data allow.'
        )
    elif at_bounds:
        warnings.append(f"These estimates are set by a bound, not by the data: {', '.join(at_bounds)}.")
    if not ends[0].converged:
        warnings.append("The best search had not converged when it was stopped, so a better fit may exist.")
    elif good == 1 and len(ends) > 1:
        warnings.append("Only one start reached the best fit, so a better one may exist. Raise --starts.")
    failed = sum(not np.isfinite(end.objective) for end in ends)
    return warnings + ([f"The model could not be solved at {failed} of {len(ends)} starting points."] if failed else [])


def poor_fit_warning(objective: Objective, cost: float) -> list[str]:
    """Twice the cost of a likelihood is its deviance, which is about chi-squared if the noise model is right."""
    freedom = max(int(objective.used.sum()) - len(objective.box.names), 1)
    if not objective.is_likelihood or chdtrc(freedom, 2 * cost) > 1e-3:
        return []
    return [
        f"The data scatter more than the noise model allows (deviance {2 * cost:.3g} on {freedom} degrees of "
        "freedom). The model or the noise is wrong, and intervals from this fit are too narrow."
    ]
