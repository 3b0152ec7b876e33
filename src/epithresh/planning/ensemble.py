"""The parameter sets that a projection is carried through: the file's values, the compatible set, or the posterior."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from epithresh.engine.arrays import Flags, Floats, with_columns
from epithresh.engine.integration import Solver
from epithresh.errors import InputError, require_count
from epithresh.inference.diagnostics import LEVELS, share_of
from epithresh.inference.fitting import Fit, key_of
from epithresh.inference.posterior import SETTLED, Posterior, posterior
from epithresh.inference.profiles import Profile, profile
from epithresh.inference.sampling import MOST_ESTIMATES, Draws
from epithresh.model.study import Study
from epithresh.theory.reproduction import frozen_time_warning

Basis = Literal["values", "compatible", "posterior"]
Extent = Literal["all", "some", "none"]
Verdict = Literal["met", "missed", "undetermined"]


@dataclass(frozen=True)
class Spread:
    """For a posterior, the median and the central 95%. Otherwise the best fit, and the least and most of all rows."""

    value: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Chance:
    verdict: Verdict | None
    """Met or missed by every compatible fit, or with 97.5% under both priors. None where the fit cannot be trusted."""
    holds_for: Extent
    """Of the parameter sets. Any that could not be solved make it "some"."""
    probability: float | None
    """For a posterior only. A draw that could not be solved counts as a miss."""
    error: float | None
    """The Monte Carlo standard error of the probability."""
    other_prior: float | None
    """The probability with uniform and log-uniform priors exchanged."""


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Rows of all the model's parameters. Outside a posterior, the first is the best fit."""

    basis: Basis
    p: Floats
    runs: int = 1
    """A posterior's rows stand run by run, in pairs that come from one chain."""
    doubts: tuple[str, ...] = ()
    """Why no verdict should be drawn from these rows."""
    other: "Ensemble | None" = None
    """The posterior under the other priors."""
    profile: Profile | None = None
    warnings: tuple[str, ...] = ()

    def summary(self, values: Floats) -> Floats:
        """The three numbers of a Spread, over the first axis. NaN is left out, and infinity is kept."""
        ordered, known = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
        levels = [LEVELS[1], LEVELS[0], LEVELS[2]] if self.basis == "posterior" else [0.0, 0.0, 1.0]
        ranks = np.rint(np.multiply.outer(levels, np.maximum(known - 1, 0))).astype(np.intp)
        found = np.take_along_axis(ordered, ranks, axis=0)
        if self.basis != "posterior":
            found[0] = values[0]
        return found

    def spread(self, values: Floats) -> Spread:
        return Spread(*self.summary(values).tolist())

    def chance(self, margins: Floats, other: Floats | None = None) -> Chance:
        """How surely a margin is 0 or less. It is NaN for a row that was not solved, which settles nothing."""
        each = [margins] if other is None else [margins, other]
        sure = SETTLED if self.basis == "posterior" else 1.0
        met, missed = all((m <= 0).mean() >= sure for m in each), all((m > 0).mean() >= sure for m in each)
        verdict: Verdict | None = None if self.doubts else "met" if met else "missed" if missed else "undetermined"
        extent: Extent = "all" if (margins <= 0).all() else "none" if (margins > 0).all() else "some"
        if self.basis != "posterior":
            return Chance(verdict, extent, None, None, None)
        holds: Flags = (margins <= 0).reshape(self.runs, -1, 2)
        share, error = share_of(holds, np.ones_like(holds))
        return Chance(verdict, extent, share, error, None if other is None else float((other <= 0).mean()))

    def halves(self) -> tuple["Ensemble", "Ensemble"]:
        """A posterior as two samples with no chain in common."""
        chains = self.p.reshape(self.runs, -1, 2, self.p.shape[1])
        first, second = (replace(self, p=chains[:, i::2].reshape(-1, self.p.shape[1])) for i in (0, 1))
        return first, second


def ensemble_of(
    study: Study, source: Fit | Profile | Posterior | None, evaluate: bool, samples: int, seed: int, solver: Solver
) -> Ensemble:
    """What the study's data allow. ``source`` saves repeating the search, the profile or the sampling."""
    require_count("samples", samples, 500, 1_000_000)
    require_count("seed", seed, 0, 2**63)
    if source is not None and (evaluate or not study.same_problem(source.study)):
        raise InputError(
            "the fit is of another study, or comes with evaluate", "Pass a result for this study, or leave it out."
        )
    if evaluate or not (study.fit and study.fit.observations and study.fit.estimates):
        return Ensemble("values", study.vector[None], warnings=study.warnings)
    if not isinstance(source, Profile | Posterior):
        options: dict[str, Any] = {"fit": source, "seed": seed, "engine": solver.engine, "workers": solver.workers}
        sampled = study.fit.observations[0].noise != "relative" and len(study.fit.estimates) <= MOST_ESTIMATES
        source = posterior(study, samples=samples, **options) if sampled else profile(study, **options)
    if isinstance(source, Profile):
        return compatible_rows(source, samples // 2)
    doubts = ["the model does not fit the data"] * source.poor_fit
    doubts += ["sampling the posterior failed"] * (not source.diagnostics.reliable)
    other = source.other_prior
    return replace(
        posterior_rows(source.sample, samples // 2),
        doubts=tuple(doubts),
        other=posterior_rows(other.sample, samples // 4) if other and other.diagnostics.reliable else None,
        warnings=_of_the_fit(source),
    )


def _of_the_fit(source: Profile | Posterior) -> tuple[str, ...]:
    """A projection takes R0 at a time of its own, so the warning about the study's does not apply."""
    return tuple(text for text in source.warnings if text != frozen_time_warning(source.study.model))


def posterior_rows(draws: Draws, count: int) -> Ensemble:
    """Up to ``count`` draws: the first and the last of evenly spaced chains."""
    runs, chains, steps = draws.shape
    p, wanted = draws.p.reshape(*draws.shape, -1), count // (2 * runs)
    chosen = np.linspace(0, chains - 1, min(wanted, chains) // 2 * 2).round().astype(np.intp)
    return Ensemble("posterior", p[:, chosen][:, :, [0, steps - 1]].reshape(-1, p.shape[-1]), runs)


def compatible_rows(found: Profile, count: int) -> Ensemble:
    """The best fit, the ends of every interval, and up to ``count`` of the compatible points met on the way."""
    study = found.study
    names = list(next(iter(found.intervals.values())).lower.parameters)
    ends = [end.parameters for interval in found.intervals.values() for end in (interval.lower, interval.upper)]
    points = np.unique(np.column_stack([found.compatible[key_of(name)] for name in names]), axis=0)
    points = points[np.linspace(0, len(points) - 1, min(count, len(points))).round().astype(np.intp)]
    values = np.vstack([[found.best[key_of(name)] for name in names], [list(end.values()) for end in ends], points])
    p = with_columns(study.vector, [study.model.parameters.index(name) for name in names], values)
    doubts = ("the model does not fit the data",) * found.poor_fit
    return Ensemble("compatible", p, doubts=doubts, profile=found, warnings=_of_the_fit(found))
