"""What the data can determine, at three levels.

Structural: what exact values of the measured outputs at all times would fix, from the stated initial values.
Data: what exact values at the study's own times fix. Practical: what these fix closely, given their noise.
All three are local: they do not rule out a separate parameter set that fits as well.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.engine.integration import EngineName, Solver
from epithresh.errors import InputError, require_count
from epithresh.inference import fitting
from epithresh.inference.derived import Derived
from epithresh.inference.directions import combinations, sparse_directions
from epithresh.inference.fitting import Fit, finite_or_none, generation_for, key_of, r0_warnings
from epithresh.inference.freedom import Freedom, Status, Survey
from epithresh.inference.objective import Box, Objective, fit_plan
from epithresh.inference.precision import WEAK, Precision, precision_at
from epithresh.model.expressions import symbol
from epithresh.model.loading import StudyLike, as_study
from epithresh.model.printing import to_text
from epithresh.model.quantity_plan import Reading, read_quantities
from epithresh.model.study import Estimate, Study
from epithresh.results import INTERNAL, Result
from epithresh.settings import DEFAULT_STARTS
from epithresh.theory.reproduction import split_used

Cause = Literal["structural", "data", "practical"]
Linearised = tuple[Floats, Floats]

# The ranks do not depend on the fit being the very best, and for a large model the search is nearly all the work.
_SMALL, _FEW_STARTS = 100, 4


@dataclass(frozen=True)
class Level:
    determined: int | None
    """How many independent combinations of the parameters are determined. None means that it could not be decided."""
    free: int | None
    at_least: int
    evidence: str
    singular_values: tuple[float, ...]
    """Relative to the largest, where the rank is numerical."""
    combinations: tuple[str, ...]
    """Short expressions that are determined, though the parameters in them are not."""


@dataclass(frozen=True)
class Direction:
    cause: Cause
    """The first level at which it is free, or for practical, weakly determined."""
    changes: Mapping[str, float]
    """The relative change of each parameter that moves, from ``at``. The largest is 1."""
    at: Mapping[str, float]
    moves: tuple[str, ...]
    """Which of R0 and the derived quantities change along it."""


@dataclass(frozen=True)
class Determination:
    structural: Status
    data: Status
    practical: Status
    value: float | None
    margin: float | None
    """Half the width of its interval if the model were linear around the best fit."""


@dataclass(frozen=True, eq=False, repr=False)
class Identifiability(Result):
    determined: int | None
    """How many combinations of the parameters the study's own data points determine, noise apart."""
    free: int | None
    r0_determined: bool | None
    directions: tuple[Direction, ...]
    quantities: Mapping[str, Determination]
    """Each parameter, R0 and each derived quantity."""
    structural: Level
    data: Level
    practical: Level
    estimated: tuple[str, ...]
    noise_parameters: tuple[str, ...]
    """Estimated too, but left out here: they describe the scatter, and no output depends on them."""
    observables: tuple[str, ...]
    points: int
    """How many different measurements the data hold."""
    new_infections: Mapping[str, str]
    seed: int
    warnings: tuple[str, ...]
    study: Study = field(metadata=INTERNAL)


def identify(
    study: StudyLike,
    *,
    fit: Fit | None = None,
    quantities: Sequence[str] = (),
    starts: int | None = None,
    seed: int = 0,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> Identifiability:
    """Which combinations of the parameters in [fit.estimate] the data determine, and whether R0 is among them.

    ``fit`` saves repeating the search, which by default has fewer ``starts`` for a large model.
    ``quantities`` are judged as well as those in the study's [quantities].
    """
    study = as_study(study)
    require_count("seed", seed, 0, 2**63)
    plan, solver, generator = fit_plan(study), Solver(engine, workers=workers), np.random.default_rng(seed)
    used = [point for point in plan.observations if point.weight > 0]
    data = list(dict.fromkeys(Reading(point.expression, point.time, point.period) for point in used))
    estimates = _of_the_model(study, data)
    named = read_quantities(study, quantities)
    if starts is None:
        starts = DEFAULT_STARTS if len(study.compartments) * (1 + len(estimates)) <= _SMALL else _FEW_STARTS
    require_count("starts", starts, 1, 1_000_000)
    fit = fit or fitting.fit(study, starts=starts, seed=seed, engine=engine, workers=workers)
    if not study.same_problem(fit.study):
        raise InputError("the fit is of another study", "Pass the result of fitting this study, or leave it out.")
    best, box = study.with_values(fit.estimates), Box(study, estimates)
    objective = Objective(best, estimates, solver)

    survey = Survey(best, box, data, solver, generator)
    structural = survey.structural()
    by_data = survey.by_data(structural)
    # The last row is the fit itself, with derivatives in natural units since an estimate may be 0.
    p, scales = np.vstack([survey.p, best.vector]), np.vstack([survey.values, np.ones(len(estimates))])
    units = np.eye(len(estimates))
    own = {key_of(name): (p[:, box.columns[j]], scales * units[j]) for j, name in enumerate(box.names)}
    derived = [Derived(study, quantity, replace(solver, rtol=survey.rtol)) for quantity in named]
    computed = {each.name: each.with_gradient(p, box.columns, scales) for each in derived}
    generation = generation_for(Objective(study, estimates, solver))
    if generation:
        r0, gradient = generation.with_gradient(p, box.columns)
        computed = ({"R0": (r0, gradient * scales)} if np.isfinite(r0).any() else {}) | computed

    precision = precision_at(objective, by_data.most, survey.has_jumps)
    widths = dict(zip(own, box.upper - box.lower, strict=True))
    judged = {
        name: _judge(linearised, structural, by_data, precision, widths.get(name, np.inf))
        for name, linearised in (own | computed).items()
    }
    directions = _free_directions(survey, box, structural, by_data, computed, generator)
    directions += [Direction("practical", _named(box, v), fit.estimates, ()) for v in precision.weak_directions()]
    levels = [_level(study, box, survey, freedom) for freedom in (structural, by_data)]
    return Identifiability(
        determined=by_data.rank,
        free=levels[1].free,
        r0_determined={"determined": True, "free": False}.get(judged["R0"].data) if "R0" in judged else None,
        directions=tuple(directions),
        quantities=judged,
        structural=levels[0],
        data=levels[1],
        practical=_practical(precision, len(estimates)),
        estimated=tuple(box.names),
        noise_parameters=tuple(name for name in fit.estimates if name not in box.names),
        observables=tuple(dict.fromkeys(point.observable for point in used)),
        points=len(data),
        new_infections=split_used(study.model),
        seed=seed,
        warnings=(
            *study.warnings,
            *r0_warnings(generation),
            *(warning for each in derived for warning in each.warnings),
            *_warnings(fit, box, by_data),
        ),
        study=study,
    )


def _of_the_model(study: Study, data: list[Reading]) -> tuple[Estimate, ...]:
    """The estimated parameters, less those that only set the noise."""
    plan, model = fit_plan(study), study.model
    expressions = [*model.rates, *model.initial, *{reading.expression for reading in data}]
    noise = [name for name in plan.noise_parameters if not any(each.has(symbol(name)) for each in expressions)]
    estimates = tuple(estimate for estimate in plan.estimates if estimate.name not in noise)
    if not estimates:
        raise InputError(
            "no parameter of the model is estimated, so there is nothing to identify",
            "Add a line such as beta = { min = 0.01, max = 2 } under [fit.estimate].",
            study.document.place("fit", "estimate"),
        )
    return estimates


def _judge(
    linearised: Linearised, structural: Freedom, by_data: Freedom, precision: Precision, width: float
) -> Determination:
    values, gradients = linearised
    first, second = (freedom.status(values[:-1], gradients[:-1]) for freedom in (structural, by_data))
    # More data never determine less.
    if first == "free":
        second = "free"
    elif second == "determined":
        first = "determined"
    margin = None if second == "free" else finite_or_none(precision.margin(gradients[-1]))
    third: Status = "free" if second == "free" else "undecided"
    if margin is not None and np.isfinite(values[-1]):
        third = "determined" if margin <= WEAK * min(abs(values[-1]), width) else "weak"
    return Determination(first, second, third, finite_or_none(values[-1]), margin)


def _named(box: Box, vector: Floats) -> dict[str, float]:
    return {name: change for name, change in zip(box.names, vector.tolist(), strict=True) if change}


def _free_directions(
    survey: Survey,
    box: Box,
    structural: Freedom,
    by_data: Freedom,
    computed: Mapping[str, Linearised],
    generator: np.random.Generator,
) -> list[Direction]:
    """The structural directions and then the others, at the first point where both are accurately known."""
    levels: dict[Cause, Freedom] = {"structural": structural, "data": by_data}
    spaces = {cause: freedom.spaces for cause, freedom in levels.items() if freedom.spaces}
    shared = set.intersection(*map(set, spaces.values())) if spaces else set()
    if not shared:
        return []
    point = min(shared, key=lambda i: (max(1e-7, *(space[i][1] for space in spaces.values())), i))
    at = dict(zip(box.names, survey.values[point].tolist(), strict=True))
    vectors: list[Floats] = []
    found = []
    for cause, space in spaces.items():
        basis, error = space[point]
        for vector in sparse_directions(basis, error, list(vectors), generator):
            along = replace(levels[cause], rank=0, spaces={point: (vector[:, None], error)})
            moves = tuple(name for name, each in computed.items() if along.status(*each) == "free")
            vectors.append(vector)
            found.append(Direction(cause, _named(box, vector), at, moves))
    return found


def _level(study: Study, box: Box, survey: Survey, freedom: Freedom) -> Level:
    free = None if freedom.rank is None else len(box.names) - freedom.rank
    found = tuple(map(to_text, combinations(study.model, box.columns, survey.p, freedom)))
    return Level(freedom.rank, free, freedom.least, freedom.evidence, freedom.singular_values, found)


def _practical(precision: Precision, count: int) -> Level:
    sure = precision.determined
    return Level(sure, None if sure is None else count - sure, sure or 0, precision.evidence, (), ())


def _warnings(fit: Fit, box: Box, by_data: Freedom) -> list[str]:
    warnings = []
    if by_data.rank == len(box.names) and any(
        high - low > 0.05 * max(abs(low), abs(high)) > 0 for low, high in fit.spread.values()
    ):
        warnings.append(
            'Searches ended at different parameter sets that fit equally well. "Determined" holds only near each of '
            'them; "epithresh profile" covers them all.'
        )
    elif by_data.rank == len(box.names) and fit.at_bounds:
        warnings.append(
            f"The best fit has {', '.join(fit.at_bounds)} on a bound, so the margins are only a rough guide."
        )
    if fit.poor_fit:
        warnings.append('The fit is poor, so the margins are too narrow. "epithresh fit" says why.')
    return warnings
