"""Which measurement would narrow R0 most, and be most likely to settle its side of 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.engine.integration import EngineName, Solver
from epithresh.errors import InputError, Place, require_count
from epithresh.inference.derived import derived_quantities
from epithresh.inference.diagnostics import LEVELS
from epithresh.inference.fitting import Fit, fit, generation_for, key_of
from epithresh.inference.measurement import Measured
from epithresh.inference.noise import NOISE_MODELS
from epithresh.inference.objective import Objective, fit_plan
from epithresh.inference.posterior import Posterior, UnderPrior
from epithresh.inference.posterior import posterior as sample_both
from epithresh.inference.preposterior import Foreseen, Preposterior, error_of
from epithresh.inference.sampling import DEFAULT_SAMPLES, sampling_solver
from epithresh.model.design_plan import Candidate, default_candidates, read_candidates
from epithresh.model.loading import StudyLike, as_study
from epithresh.model.names import Names
from epithresh.model.schema import Noise
from epithresh.model.study import Study
from epithresh.progress import progress
from epithresh.results import INTERNAL, Result

ASSUMED_ERROR = 0.05
_MOST_DRAWS = 20_000
_LEAST_SOLVED = 0.99
_NEGLIGIBLE = 0.02
"""A difference of this share of the present width is of no practical use."""


@dataclass(frozen=True)
class Expected:
    """What a measurement is expected to do under one prior. Each error is a Monte Carlo standard error."""

    rank: int
    width: float
    """Of the target's 95% interval, averaged over the results that the measurement could have."""
    narrowing: float
    """The share of the present width that goes."""
    narrowing_error: float
    chance_settled: float | None
    """That R0's interval will then lie wholly on one side of 1."""
    chance_settled_error: float | None
    as_good_as_best: bool
    understated: bool
    """Whether the measurement is too precise for the draws to show all that it would do."""


@dataclass(frozen=True)
class Measurement(Expected):
    """The fields of ``Expected`` are for the study's own priors."""

    name: str
    time: float | None
    """None for a parameter."""
    period: str
    noise: str
    scale: float | None
    """The standard deviation (of the logarithm, for log-normal noise) or the dispersion."""
    other_prior: Expected | None


@dataclass(frozen=True, eq=False, repr=False)
class Design(Result):
    target: str
    width: float | None
    """Of the target's 95% interval now."""
    candidates: tuple[Measurement, ...]
    """Best first. Empty when the posterior could not be sampled, or the target is the same at every draw."""
    listed: bool
    """Whether the candidates are the study's own, rather than the defaults."""
    depends_on_prior: bool | None
    """Whether no measurement is among the best under both priors. None if there was only one."""
    assumed_error: float | None
    """The relative standard deviation that was given to data with no noise model."""
    seed: int
    warnings: tuple[str, ...]
    posterior: Posterior = field(metadata=INTERNAL)
    study: Study = field(metadata=INTERNAL)


def design(
    study: StudyLike,
    *,
    posterior: Posterior | None = None,
    target: str = "R0",
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> Design:
    """Rank the study's [[design.candidates]], or default ones, by how far each is expected to narrow ``target``.

    ``posterior`` saves sampling again. ``target`` is R0, an estimated parameter or a derived quantity.
    """
    study = as_study(study)
    require_count("samples", samples, 500, 1_000_000)
    require_count("seed", seed, 0, 2**63)
    solver, listed, assumed = sampling_solver(study, engine, workers), read_candidates(study), None
    name, target_values = _target(study, target, solver)
    if posterior is None:
        fitted = None
        if fit_plan(study).observations[0].noise == "relative":
            fitted = fit(study, seed=seed, engine=engine, workers=workers)
            study, assumed = _with_assumed_noise(study, fitted)
            listed = read_candidates(study)
        posterior = sample_both(study, fit=fitted, samples=samples, seed=seed, engine=engine, workers=workers)
    elif not study.same_problem(posterior.study):
        raise InputError("the posterior is of another study", "Pass the posterior of this study, or leave it out.")
    result = Design(name, None, (), bool(listed), None, assumed, seed, posterior.warnings, posterior, study)
    if not posterior.diagnostics.reliable:
        return result
    candidates, count = listed or default_candidates(study), min(max(samples, 2000), _MOST_DRAWS)
    usable = [under for under in posterior.under_each_prior if under.diagnostics.reliable]
    tables = [_Outlook(study, under, count, target_values, candidates, solver) for under in usable]
    if tables[0].is_fixed:
        return replace(result, width=0.0)
    solved = [i for i in range(len(candidates)) if all(table.is_solved(i) for table in tables)]
    kept = solved if listed else [i for i in solved if not tables[0].is_too_small(i)]
    lost = ", ".join(dict.fromkeys(c.name for i, c in enumerate(candidates) if listed and i not in solved))
    warnings = [f"Some measurements of {lost} were left out, since the model has no value for them then."] * bool(lost)
    own, *other = (table.ranked(kept, name == "R0", seed) for table in tables)
    ranked = [_measurement(tables[0], i, own[i], other[0][i] if other else None) for i in own]
    agreed = any(each.as_good_as_best and each.other_prior and each.other_prior.as_good_as_best for each in ranked)
    return replace(
        result,
        width=tables[0].width,
        candidates=tuple(ranked),
        depends_on_prior=not agreed if other and ranked else None,
        warnings=(*result.warnings, *warnings),
    )


def _target(study: Study, text: str, solver: Solver) -> tuple[str, Callable[[Floats], Floats]]:
    """The target's name, and its values for rows of parameters."""
    estimates = fit_plan(study).estimates
    if text.strip() == "R0":
        if (generation := generation_for(Objective(study, estimates, solver))) is None:
            remedy = 'Name the parameter or quantity to narrow instead, as in --target "at(I, 100)".'
            raise InputError("the model has no R0 to narrow", remedy, study.document.place("infected"))
        return "R0", generation.values
    parameters = {key_of(estimate.name): estimate.name for estimate in estimates}
    if name := Names(parameters).find(text.strip()):
        column = study.model.parameters.index(parameters[name])
        return name, lambda p: p[:, column]
    try:
        derived = {quantity.name: quantity for quantity in derived_quantities(study, [text], solver)}
    except InputError as error:
        if error.place is None or error.place.source != "--quantity":
            raise
        raise InputError(error.problem, error.remedy, replace(error.place, source="--target")) from None
    name = Names(derived).find(text.partition("=")[0].strip()) or list(derived)[-1]
    return name, derived[name].values


def _with_assumed_noise(study: Study, fitted: Fit) -> tuple[Study, float]:
    """Normal noise in place of the relative objective: 5% of each value, or the scatter about the fit if larger."""
    plan = fit_plan(study)
    weights = np.array([point.weight for point in plan.observations])
    freedom = max(np.count_nonzero(weights) - len(plan.estimates), 1)
    scatter = math.sqrt(fitted.objective * weights.sum() / weights.max() / freedom)
    error = max(ASSUMED_ERROR, float(f"{scatter:.2g}"))
    points = tuple(
        replace(point, noise="normal", sd=error * point.value, weight=point.weight / float(weights.max()))
        for point in plan.observations
    )
    return replace(study, fit=replace(plan, observations=points, threshold=None, threshold_multiple=None)), error


class _Outlook:
    """The target and every candidate's value, at draws from one posterior."""

    def __init__(
        self,
        study: Study,
        under: UnderPrior,
        count: int,
        target: Callable[[Floats], Floats],
        candidates: tuple[Candidate, ...],
        solver: Solver,
    ) -> None:
        p = under.sample.spread(count)
        values = target(p)
        if np.isfinite(values).mean() < 0.5:
            remedy = "Name another parameter or quantity to narrow."
            raise InputError("the target has no value at most draws of the posterior", remedy, Place("--target"))
        self._p, self._target = p[np.isfinite(values)], values[np.isfinite(values)]
        self._study, self.candidates = study, candidates
        self._means = Measured(study, candidates, solver).values(self._p)
        self.width = float(np.ptp(np.quantile(self._target, (LEVELS[0], LEVELS[2]))))
        self.is_fixed = bool(np.ptp(self._target) <= 1e-12 * np.abs(self._target).max())
        grid = np.linspace(study.model.start, max(candidate.time for candidate in candidates), 12).tolist()
        levels = [replace(candidate, time=time, period=None) for candidate in candidates for time in grid]
        self._peaks = Measured(study, levels, solver).values(self._p[:1]).reshape(len(candidates), -1)

    def is_solved(self, index: int) -> bool:
        return bool(np.isfinite(self._means[:, index]).mean() >= _LEAST_SOLVED)

    def is_too_small(self, index: int) -> bool:
        """Nobody can measure to 10% what has all but died out, though that would tell its rate of decay exactly."""
        candidate, typical = self.candidates[index], np.nanmedian(np.abs(self._means[:, index]))
        relative = candidate.noise == "log-normal" and not candidate.is_parameter and not candidate.period
        return bool(relative and typical <= 0.01 * np.fmax.reduce(np.abs(self._peaks[index])))

    def noise(self, index: int) -> tuple[Noise, float]:
        """A relative error does not suit a quantity of either sign, which gets that share of its typical size."""
        candidate, means = self.candidates[index], self._means[:, index]
        if isinstance(scale := candidate.scale, str):
            scale = float(np.median(self._p[:, self._study.model.parameters.index(scale)]))
        if candidate.noise == "log-normal" and np.nanmin(means) <= -1e-6 * np.nanmax(means):
            return "normal", scale * float(np.nanmedian(np.abs(means))) or 1.0
        return candidate.noise, scale

    def _after(self, analysis: Preposterior, index: int) -> Foreseen:
        means, (noise, scale) = self._means[:, index], self.noise(index)
        means = np.where(np.isfinite(means), means, np.nanmedian(means))
        if noise == "log-normal":
            means = np.maximum(means, 1e-12 * means.max())
        return analysis.after(means, NOISE_MODELS[noise], scale)

    def ranked(self, kept: list[int], is_r0: bool, seed: int) -> dict[int, Expected]:
        """Best first, by the candidate's position."""
        analysis, found = Preposterior(self._target, seed), {}
        with progress("Comparing measurements", len(kept)) as advance:
            for index in kept:
                found[index] = self._after(analysis, index)
                advance()
        before = analysis.now.width
        gains = {i: np.divide(before - f.width, before, where=before > 0, out=0 * before) for i, f in found.items()}
        order = sorted(kept, key=lambda index: -gains[index][0])
        return {
            index: Expected(
                rank=rank,
                width=float(found[index].width[0]),
                narrowing=float(gains[index][0]),
                narrowing_error=error_of(gains[index]),
                chance_settled=float(found[index].settled[0]) if is_r0 else None,
                chance_settled_error=error_of(found[index].settled) if is_r0 else None,
                as_good_as_best=bool(behind[0] <= max(2 * error_of(behind), _NEGLIGIBLE)),
                understated=found[index].blurred,
            )
            for rank, index in enumerate(order, 1)
            for behind in [gains[order[0]] - gains[index]]
        }


def _measurement(outlook: _Outlook, index: int, own: Expected, other: Expected | None) -> Measurement:
    candidate, (noise, scale) = outlook.candidates[index], outlook.noise(index)
    return Measurement(
        **vars(own),
        name=candidate.name,
        time=None if candidate.is_parameter else candidate.time,
        period=candidate.period_name,
        noise=noise,
        scale=scale if math.isfinite(scale) else None,
        other_prior=other,
    )
