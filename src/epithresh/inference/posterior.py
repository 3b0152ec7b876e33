"""How likely R0 is to be above 1, and how much of that answer comes from the prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from epithresh.engine.arrays import Floats, frozen
from epithresh.engine.integration import EngineName
from epithresh.errors import require_count
from epithresh.inference.bands import Band, predictive_bands
from epithresh.inference.derived import Derived, derived_quantities
from epithresh.inference.diagnostics import Summary, gap_in, share_of, summarise
from epithresh.inference.fitting import Fit, key_of, r0_values, r0_warnings
from epithresh.inference.goodness import misfit
from epithresh.inference.sampling import DEFAULT_SAMPLES, Diagnostics, Draws, Problem, sampling_solver
from epithresh.model.loading import StudyLike, as_study
from epithresh.model.study import Study
from epithresh.results import INTERNAL, Result
from epithresh.theory.reproduction import split_used

Verdict = Literal["above", "below", "undetermined"]

SETTLED = 0.975
"""The probability of one side of 1 at which the central 95% interval lies wholly on that side."""
MOST_UNDEFINED = 0.01
_PRIOR_DRAWS = 4000
MOVED_PROBABILITY = 0.1
_MOVED_SHARE = 0.25


@dataclass(frozen=True)
class R0Summary(Summary):
    probability_above_one: float
    probability_before_data: float
    """The same probability under the prior alone."""


@dataclass(frozen=True, eq=False)
class UnderPrior:
    """The posterior under one choice of priors."""

    priors: Mapping[str, str]
    r0: R0Summary | None
    parameters: Mapping[str, Summary]
    quantities: Mapping[str, Summary]
    diagnostics: Diagnostics
    draws: Mapping[str, Floats] = field(metadata=INTERNAL)
    """Each parameter, R0 and each quantity in the shape (runs, draws), which is ArviZ's (chain, draw)."""
    sample: Draws = field(metadata=INTERNAL)
    """The same draws as rows of all the model's parameters."""

    @property
    def summaries(self) -> dict[str, Summary]:
        named: dict[str, Summary] = {key_of(name): summary for name, summary in self.parameters.items()}
        return named | ({"R0": self.r0} if self.r0 else {}) | dict(self.quantities)

    @property
    def side(self) -> Verdict | None:
        """What this prior alone says of R0, if its sampling worked."""
        if self.r0 is None or self.r0.undefined > MOST_UNDEFINED or not self.diagnostics.reliable:
            return None
        chance = self.r0.probability_above_one
        return "above" if chance >= SETTLED else "below" if chance <= 1 - SETTLED else "undetermined"


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result, UnderPrior):
    """The fields of ``UnderPrior`` are for the study's own priors."""

    other_prior: UnderPrior | None
    """None when every range reaches 0, so that no prior can be log-uniform."""
    verdict: Verdict | None
    """What both priors agree on. None without an R0, or when sampling failed or the fit is poor."""
    moved_by_prior: tuple[str, ...]
    """The quantities whose answers differ notably between the two priors."""
    poor_fit: bool
    bands: tuple[Band, ...]
    new_infections: Mapping[str, str]
    seed: int
    warnings: tuple[str, ...]
    study: Study = field(metadata=INTERNAL)

    @property
    def under_each_prior(self) -> list[UnderPrior]:
        return [self, self.other_prior] if self.other_prior else [self]


def posterior(
    study: StudyLike,
    *,
    fit: Fit | None = None,
    quantities: Sequence[str] = (),
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> Posterior:
    """Sample the posterior under the study's priors, and again with uniform and log-uniform exchanged.

    ``samples`` is the least number of draws; four times as many halve the Monte Carlo error that is aimed for.
    ``fit`` saves repeating the search. ``quantities`` are summarised as well as those in the study's [quantities].
    """
    study = as_study(study)
    require_count("samples", samples, 500, 1_000_000)
    solver = sampling_solver(study, engine, workers)
    derived = derived_quantities(study, quantities, solver)
    problem = Problem(study, solver, seed, fit)
    priors = filter(None, [problem.prior, problem.prior.other()])
    own, *others = each = [_under(problem, problem.sample(prior, samples), derived, seed) for prior in priors]
    poor, sides = misfit(problem.objective, problem.best), {under.side for under in each}
    notes = [text for quantity in derived for text in quantity.warnings]
    return Posterior(
        **vars(own),
        other_prior=others[0] if others else None,
        verdict=None if poor or None in sides else own.side if len(sides) == 1 else "undetermined",
        moved_by_prior=_moved(own, others[0]) if others else (),
        poor_fit=bool(poor),
        bands=predictive_bands(problem.objective, own.sample, solver, seed),
        new_infections=split_used(study.model),
        seed=seed,
        warnings=(*study.warnings, *r0_warnings(problem.generation), *notes, *poor, *_warnings(each)),
        study=study,
    )


def _under(problem: Problem, sample: Draws, derived: Sequence[Derived], seed: int) -> UnderPrior:
    box = problem.objective.box
    parameters = {name: sample.p[:, column] for name, column in zip(box.names, box.columns, strict=True)}
    quantities = {quantity.name: quantity.values(sample.p) for quantity in derived}
    r0 = _r0_summary(problem, sample, seed)
    columns = {key_of(name): values for name, values in parameters.items()} | ({"R0": sample.r0} if r0 else {})
    return UnderPrior(
        priors=sample.prior.kinds,
        r0=r0,
        parameters={name: summarise(values.reshape(sample.shape)) for name, values in parameters.items()},
        quantities={name: summarise(values.reshape(sample.shape)) for name, values in quantities.items()},
        diagnostics=sample.diagnostics,
        draws={name: frozen(values.reshape(sample.shape[0], -1)) for name, values in (columns | quantities).items()},
        sample=sample,
    )


def _r0_summary(problem: Problem, sample: Draws, seed: int) -> R0Summary | None:
    r0 = sample.r0.reshape(sample.shape)
    if not np.isfinite(r0).any():
        return None
    summary, (chance, error) = summarise(r0), share_of(r0 > 1, np.isfinite(r0))
    # Draws that all fall on one side leave room for a share of about one draw on the other.
    error = max(error, 1 / max(sample.diagnostics.effective_samples, 2))
    scores = np.random.default_rng(seed).standard_normal((_PRIOR_DRAWS, len(sample.prior.estimates)))
    before = r0_values(problem.generation, problem.rows(sample.prior.values(scores)))
    return R0Summary(
        **vars(replace(summary, errors=summary.errors | {"probability_above_one": error})),
        probability_above_one=chance,
        probability_before_data=float((before > 1).sum() / max(np.isfinite(before).sum(), 1)),
    )


def _moved(own: UnderPrior, other: UnderPrior) -> tuple[str, ...]:
    """A median or end moves if it shifts by a quarter of the wider interval; R0 also if its probability does."""
    if not (own.diagnostics.reliable and other.diagnostics.reliable):
        return ()
    moved = []
    for name, first in own.summaries.items():
        if (second := other.summaries.get(name)) is None:
            continue
        allowed = _MOVED_SHARE * max(first.upper - first.lower, second.upper - second.lower)
        limits = dict.fromkeys(("median", "lower", "upper"), allowed + 1e-9 * abs(first.median))
        if name == "R0":
            limits["probability_above_one"] = MOVED_PROBABILITY if own.side == other.side else 0.0
        if any(
            abs(getattr(first, key) - getattr(second, key))
            > max(limit, 3 * float(np.hypot(first.errors[key], second.errors[key])))
            for key, limit in limits.items()
        ):
            moved.append(name)
    return tuple(moved)


def _warnings(each: list[UnderPrior]) -> list[str]:
    own = each[0]
    warnings = [
        f"Sampling under {which} failed: {'; '.join(under.diagnostics.problems)}. Its figures cannot be trusted. "
        "Raise --samples, narrow the bounds, or fix a parameter that the data do not determine."
        for which, under in zip(("the study's priors", "the other priors"), each, strict=False)
        if not under.diagnostics.reliable
    ]
    warnings += [
        f"The draws of {name} fall in separate groups, with {gap[2]:.0%} below {gap[0]:.4g} and the rest above "
        f"{gap[1]:.4g}. Its interval spans the gap, where no draw lies, and its median describes one group only."
        for name, values in own.draws.items()
        if name not in own.quantities and own.diagnostics.reliable and (gap := gap_in(values))
    ]
    return warnings + [
        f"{name} has no value at {100 * summary.undefined:.2g}% of the draws, so its figures describe only the rest."
        if summary.undefined < 0.995
        else f"{name} has no value at {'any' if summary.undefined == 1 else 'almost any'} of the draws."
        for name, summary in own.summaries.items()
        if summary.undefined
    ]
