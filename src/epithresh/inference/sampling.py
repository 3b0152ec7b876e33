"""Drawing from a study's posterior under one prior, with as much work as the Monte Carlo error calls for."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epithresh.engine.arrays import Floats, frozen, with_columns
from epithresh.engine.functions import NO_STATE, initial_state
from epithresh.engine.integration import EngineName, Solver
from epithresh.errors import InputError, require_count
from epithresh.inference.diagnostics import Mixing, share_of, summarise
from epithresh.inference.fitting import Fit, generation_for, r0_values
from epithresh.inference.guide import guide_for
from epithresh.inference.mixtures import fit_mixture
from epithresh.inference.objective import Objective, fit_plan
from epithresh.inference.priors import Prior
from epithresh.inference.sampler import RUNS, Sampler
from epithresh.inference.search import search
from epithresh.model.study import Study
from epithresh.progress import progress

DEFAULT_SAMPLES = 4000
MOST_ESTIMATES = 40
_STARTS = 64
_STEP_LIMITS = (1000, 8000, 64_000, None)
_AUDITED = 16
_MOST_MOVES = 300
_MOST_SHORTFALL = 2.5
_PROBABILITY_ERROR = 0.008
_END_ERROR = 0.017
"""Of the width of R0's interval, on a logarithmic scale."""


@dataclass(frozen=True)
class Diagnostics:
    reliable: bool
    problems: tuple[str, ...]
    runs: int
    draws: int
    effective_samples: float
    r_hat: float
    solves: int
    unsolved: float
    """The share of the prior at which the model has no solution, or none within the limit on solver steps."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Equally weighted draws from a posterior. Each run's rows stand together, and within it each chain's."""

    prior: Prior
    p: Floats
    """Shape (draws, all the model's parameters)."""
    costs: Floats
    r0: Floats
    shape: tuple[int, ...]
    """The numbers of runs, of chains in a run and of draws in a chain."""
    diagnostics: Diagnostics

    def spread(self, count: int) -> Floats:
        """At most ``count`` rows of ``p``, taken evenly from all runs and chains."""
        return np.take(self.p, np.linspace(0, len(self.p) - 1, min(count, len(self.p))).round().astype(int), axis=0)


def sampling_solver(study: Study, engine: EngineName, workers: int | None) -> Solver:
    """Sampling needs few digits. heyoka would gain less by that than it loses by compiling the model again."""
    exact = Solver(engine, workers=workers)
    return exact if exact.chosen(study.model) == "heyoka" else Solver(engine, 1e-7, workers)


def require_likelihood(study: Study) -> None:
    plan = fit_plan(study)
    if plan.observations[0].noise == "relative":
        first = plan.observations[0]
        raise InputError(
            'a posterior needs to know how uncertain the data are, and the "relative" objective does not say',
            'Under [fit] write noise = "normal" and remove any threshold. Then give each [[fit.data]] entry its '
            f"standard deviation (for {first.observable}, 5% would be sd = {0.05 * abs(first.reported):.3g}), or "
            'lower and upper, the ends of its 95% interval. For counts, noise = "poisson" needs neither.',
            study.document.place("fit", "noise"),
        )
    if not 0 < len(plan.estimates) <= MOST_ESTIMATES:
        raise InputError(
            f"a posterior needs from 1 to {MOST_ESTIMATES} parameters to estimate, not {len(plan.estimates)}",
            "List them under [fit.estimate], each as in beta = { min = 0.01, max = 2 }.",
            study.document.place("fit", "estimate"),
        )


class Problem:
    """A study's likelihood and its best fits, which the posteriors under all priors share."""

    def __init__(self, study: Study, solver: Solver, seed: int, fit: Fit | None = None) -> None:
        require_count("seed", seed, 0, 2**63)
        require_likelihood(study)
        self.study, self._seed, self.prior = study, seed, Prior(fit_plan(study).estimates)
        objective = Objective(study, self.prior.estimates, solver)
        if fit and list(fit.estimates) != objective.box.names:
            raise InputError("this fit estimates other parameters than the study", "Fit the same study, or omit fit.")
        known = [start.estimates for start in fit.starts[:_STARTS]] if fit else []
        generator = np.random.default_rng(seed)
        self.objective, minima, _ = search(objective, [study.parameters, *known], 0 if known else _STARTS, generator)
        self.generation, self.least_cost = generation_for(objective), float(minima.costs.min())
        order = np.argsort(minima.costs, kind="stable")
        self._fits = self.objective.box.values(minima.points[order[minima.costs[order] < self.least_cost + 20]])

    @property
    def best(self) -> Floats:
        """All the model's parameters at the best fit."""
        best: Floats = self.rows(self._fits)[0]
        return best

    def rows(self, values: Floats) -> Floats:
        return with_columns(self.study.vector, self.objective.box.columns, values)

    def sample(self, prior: Prior, samples: int = DEFAULT_SAMPLES) -> Draws:
        """Wide bounds take in rates at which one solve costs as much as thousands, so solver steps are limited.

        The limit rises, and sampling starts again, whenever it turns out to shut out values that fit the data.
        """
        require_count("samples", samples, 500, 1_000_000)
        for steps in _STEP_LIMITS:
            if steps is None or np.isfinite(self.objective.limited(steps // 2).costs(self.rows(self._fits))).all():
                attempt = _Attempt(
                    self, prior, steps, samples, np.random.default_rng([self._seed, *map(int, prior.logarithmic)])
                )
                if draws := attempt.run(self._fits):
                    return draws
        raise AssertionError("an attempt with no limit shuts nothing out")


def sample_posterior(
    study: Study,
    *,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> Draws:
    """Draws under the study's own priors alone: the same as those that ``posterior`` gives for it."""
    problem = Problem(study, sampling_solver(study, engine, workers), seed)
    return problem.sample(problem.prior, samples)


class _Attempt:
    def __init__(
        self, problem: Problem, prior: Prior, steps: int | None, samples: int, generator: np.random.Generator
    ) -> None:
        self._problem, self._prior, self._samples, self._generator = problem, prior, samples, generator
        self._limited, self._objective = steps is not None, problem.objective.limited(steps)
        self._effort = math.sqrt(samples / DEFAULT_SAMPLES)
        # Precision beyond what a sound answer needs is pursued for less long in a large model, whose solves are slow.
        self._patience = min(max(5 / len(problem.study.compartments), 0.15), 1.0)
        self._refused: list[Floats] = []

    def _rows(self, scores: Floats) -> Floats:
        return self._problem.rows(self._prior.values(scores.reshape(-1, scores.shape[-1])))

    def _costs(self, scores: Floats) -> Floats:
        costs = self._objective.costs(self._rows(scores))
        self._refused = [*self._refused[-50:], scores[np.isinf(costs)]]
        return costs

    def run(self, fits: Floats) -> Draws | None:
        """The draws, or None if the limit on steps would have biased them."""
        size = fits.shape[1]
        particles = math.ceil(max(250, 25 * size) * max(self._effort, 0.5))
        with progress("Sampling the posterior", 40) as advance:
            guide = guide_for(self._objective, self._prior, fits, self._generator)
            sampler = Sampler(self._costs, size, particles, guide, self._generator)
            sampler.start(advance)
            scores, costs, r0, mixing = self._chains(sampler, math.ceil(self._samples / RUNS / particles), advance)
        if self._limited and self._shuts_out_good_fits(scores.reshape(-1, size), costs.ravel()):
            return None
        problems = mixing.problems()
        if _shortfall(r0) * min(self._effort, 1.0) > _MOST_SHORTFALL:
            problems.append("the Monte Carlo error of R0's probability or interval stayed large")
        if np.median(costs) > self._problem.least_cost + size + 30:
            problems.append("the draws fit the data far worse than the best fit does")
        counts = RUNS, costs.size, mixing.effective_samples, mixing.r_hat, sampler.evaluations, sampler.unsolved
        arrays = frozen(self._rows(scores)), frozen(costs.ravel()), frozen(r0.ravel())
        return Draws(self._prior, *arrays, costs.shape, Diagnostics(not problems, tuple(problems), *counts))

    def _chains(
        self, sampler: Sampler, least: int, advance: Callable[[], None]
    ) -> tuple[Floats, Floats, Floats, Mixing]:
        """Scores, costs and R0, with runs, chains and steps on their first axes. Longer chains drop their start."""
        pace, kept = sampler.settle(), max(least, 4)
        most = max(_MOST_MOVES * self._effort / pace, kept)
        steps: list[tuple[Floats, Floats, Floats]] = []
        length = kept
        while True:
            while len(steps) < length:
                points, values = sampler.draw(pace)
                steps.append(
                    (points, values, r0_values(self._problem.generation, self._rows(points)).reshape(values.shape))
                )
            scores, costs, r0 = (np.stack(arrays, axis=2) for arrays in zip(*steps[-kept:], strict=True))
            mixing = Mixing.of([*np.moveaxis(scores, 3, 0), *([r0] if np.ptp(r0) > 1e-9 else [])])
            shortfall = _shortfall(r0) * self._effort
            sound = not mixing.problems() and shortfall <= _MOST_SHORTFALL
            precise = shortfall <= 1 and mixing.r_hat <= 1.01 and mixing.effective_samples >= self._samples / 4
            if length >= most or (sound and (precise or length >= most * self._patience)):
                return scores, costs, r0, mixing
            sampler.adapt()
            length = math.ceil(min(1.6 * length, most))
            kept = max(kept, length - length // 5)
            advance()

    def _shuts_out_good_fits(self, scores: Floats, costs: Floats) -> bool:
        """Solve, with no limit, the refused proposals that lie nearest to the draws."""
        refused = np.concatenate(self._refused)
        if len(refused):
            refused = refused[
                (initial_state(self._problem.study.model)(NO_STATE, self._rows(refused)) >= 0).all(axis=1)
            ]
        if not len(refused):
            return False
        nearness = fit_mixture(scores, np.ones(len(scores)), 3, self._generator).membership(refused)[1]
        nearest = refused[np.argsort(-nearness, kind="stable")[:_AUDITED]]
        depths = self._problem.objective.limited(None).costs(self._rows(nearest)) + (nearest**2).sum(axis=1) / 2
        return bool(depths.min() < np.quantile(costs + (scores**2).sum(axis=1) / 2, 0.995))


def _shortfall(r0: Floats) -> float:
    """The Monte Carlo error of R0's figures, as a multiple of what is aimed for by default."""
    if not (r0 > 0).any():
        return 0.0
    values, defined = np.log(np.maximum(r0, 1e-3 * np.median(r0[r0 > 0]))), np.isfinite(r0)
    logs = summarise(values)
    errors = {key: error / (_END_ERROR * (logs.upper - logs.lower) + 1e-9) for key, error in logs.errors.items()}
    # Between two modes of equal weight no number of draws fixes the median, so a precise share below it will do.
    errors["median"] = min(errors["median"], share_of(values <= logs.median, defined)[1] / _PROBABILITY_ERROR)
    return max(*errors.values(), share_of(r0 > 1, defined)[1] / _PROBABILITY_ERROR)
