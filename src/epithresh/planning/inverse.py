"""The inverse question: how little of the levers is enough to reach the targets, or R0 below 1."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.engine.integration import EngineName, Solver
from epithresh.errors import ComputationError, InputError, Place
from epithresh.inference.fitting import Fit
from epithresh.inference.posterior import Posterior
from epithresh.inference.profiles import Profile
from epithresh.inference.sampling import DEFAULT_SAMPLES
from epithresh.model.interventions import Kind
from epithresh.model.loading import StudyLike, as_study
from epithresh.model.names import Names
from epithresh.model.projection_plan import ProjectionPlan, read_projection
from epithresh.model.study import Study
from epithresh.model.targets import Target
from epithresh.planning.answers import NO_LEVERS, Answer, Goal, Setting, checked, settings
from epithresh.planning.ensemble import Basis, Ensemble, Spread, ensemble_of
from epithresh.planning.extremes import extreme_rows
from epithresh.planning.futures import Futures
from epithresh.planning.levers import Asked, chosen_levers, dial_for
from epithresh.planning.trials import R0, Dial, Trial
from epithresh.results import INTERNAL, Result
from epithresh.theory.reproduction import split_used
from epithresh.theory.structure import require_infection

DEFAULT_PROBABILITY = 0.9
_EXCHANGES = 5


@dataclass(frozen=True)
class LeverRange:
    kind: Kind
    lower: float
    upper: float
    start: float
    end: float
    cost: float | None
    present: Spread
    """What it would be at ``end`` anyway; with groups, their mean."""


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Result):
    answers: tuple[Answer, ...]
    levers: Mapping[str, LeverRange]
    targets: Mapping[str, Target]
    status_quo: Mapping[str, Spread]
    """Each target's level if no lever is moved."""
    probability: float | None
    """What was asked for, where there is a posterior. Otherwise every parameter set has to reach the targets."""
    basis: Basis
    parameter_sets: int
    doubts: tuple[str, ...]
    new_infections: Mapping[str, str]
    seed: int
    warnings: tuple[str, ...]
    study: Study = field(metadata=INTERNAL)


def plan(
    study: StudyLike,
    *,
    levers: Asked | None = None,
    costs: Mapping[str, float] | None = None,
    targets: Sequence[str] = (),
    probability: float | None = None,
    fit: Fit | Profile | Posterior | None = None,
    evaluate: bool = False,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> Plan:
    """The least value of each lever, or with unit ``costs`` the cheapest mix, that reaches all of ``targets``.

    ``levers`` gives bounds by name, in place of the study's [levers]. A target is one of the study's, or "R0" for R0
    below 1; by default each of the study's in turn and then all at once, or R0 if it has none. ``probability`` is 0.9
    by default, and needs a posterior. ``fit`` and ``evaluate`` are as for ``project``.
    """
    study, solver = as_study(study), Solver(engine, workers=workers)
    if probability is not None and not 0.05 <= probability <= 0.99:
        raise InputError(
            f"the probability cannot be {probability:g}", "Give a fraction from 0.05 to 0.99, such as 0.9."
        )
    ahead = read_projection(study)
    ahead = replace(ahead, levers=chosen_levers(study, ahead, levers or {}, costs or {}))
    aims, goals = _goals(study, ahead, [targets] if isinstance(targets, str) else targets)
    texts = list(dict.fromkeys(target.observable for key, target in aims.items() if key != R0))
    futures = Futures(study, ahead, texts, min(lever.start for lever in ahead.levers.values()), solver)
    whole = ensemble_of(study, fit, evaluate, samples, seed, solver)
    sampled = whole.basis == "posterior"
    wanted = (probability or DEFAULT_PROBABILITY) if sampled else 1.0
    searched, held_back = whole.halves() if sampled else (whole, whole)
    question = _Question(futures, aims, goals, wanted, seed)
    trial, dials, found = question.answered(searched.p)
    if whole.profile:
        trial, dials, found = question.for_all_fits(whole.profile, trial, dials, found)
        searched = held_back = whole = replace(whole, p=trial.p)
    futures.fell_below_zero()  # Settings that were only tried do not matter.
    check = question.trial(held_back.p) if sampled else trial
    other = question.trial(whole.other.p) if whole.other else None
    answers, usual = tuple(checked(each, held_back, check, other) for each in found), check.levels([], NO_LEVERS)[0]
    notes = [*question.notes, *futures.fell_below_zero(), *_warnings(answers, len(check.p), wanted)]
    notes += ["The probability is not used, since there is no posterior."] * (probability is not None and not sampled)
    notes += _r0_warnings(futures, trial, answers) if R0 in aims else []
    return Plan(
        answers=answers,
        levers={dial.name: _range(dial, searched) for dial in dials},
        targets=aims,
        status_quo={key: held_back.spread(usual[:, i]) for i, key in enumerate(aims)},
        probability=wanted if sampled else None,
        basis=whole.basis,
        parameter_sets=len(whole.p),
        doubts=whole.doubts,
        new_infections=split_used(study.model),
        seed=seed,
        warnings=(*whole.warnings, *notes),
        study=study,
    )


def _goals(study: Study, ahead: ProjectionPlan, named: Sequence[str]) -> tuple[dict[str, Target], list[Goal]]:
    """R0 is taken from the rates when every lever is fully in force, or at the end of the projection."""
    time = max(study.model.as_of, ahead.until or ahead.start, *(lever.end for lever in ahead.levers.values()))
    known = {**ahead.targets, R0: Target(R0, "at_most", 1.0, None, time, "R0 below 1", "", 1.0)}
    keys = [Names(known).require(name, "target", Place("--target")) for name in named] or list(ahead.targets) or [R0]
    aims = {key: known[key] for key in keys}
    if R0 in aims:
        require_infection(study)
    return aims, [(key,) for key in aims if not named and len(aims) > 1] + [tuple(aims)]


def _range(dial: Dial, ensemble: Ensemble) -> LeverRange:
    lever, present = dial.lever, ensemble.spread(dial.present.mean(axis=1))
    return LeverRange(dial.kind, dial.lower, dial.upper, lever.start, lever.end, lever.cost, present)


Solution = tuple[Trial, list[Dial], list[Setting]]


@dataclass
class _Question:
    futures: Futures
    aims: Mapping[str, Target]
    goals: list[Goal]
    probability: float
    seed: int
    notes: list[str] = field(default_factory=list)

    def trial(self, p: Floats) -> Trial:
        return Trial(self.futures, p, self.aims, self.probability)

    def answered(self, p: Floats) -> Solution:
        trial = self.trial(p)
        dials = [dial_for(self.futures, name, p, trial.state[0]) for name in self.futures.plan.levers]
        middle = np.array([[(dial.lower + dial.upper) / 2 for dial in dials]])
        known = np.isfinite(np.concatenate([trial.levels([], NO_LEVERS), trial.levels(dials, middle)])).any(axis=(0, 1))
        for key in (key for key, has_value in zip(self.aims, known, strict=True) if not has_value):
            why = '"epithresh analyze" says why.' if key == R0 else '"epithresh project" shows where it fails.'
            raise ComputationError(f"{key} has no value in this model, so no plan can reach it. {why}")
        return trial, dials, settings(trial, dials, self.goals, self.seed)

    def for_all_fits(self, profile: Profile, trial: Trial, dials: list[Dial], found: list[Setting]) -> Solution:
        """Seek compatible fits at which an answer fails, and answer again with them, until there are none."""
        for _ in range(_EXCHANGES):
            claims = [each for each in found if each.status != "unreachable"]

            def margins(p: Floats, claims: list[Setting] = claims) -> Floats:
                own = self.trial(p)
                usual = own.margins([], NO_LEVERS)[0]
                return np.column_stack([usual, *(each.margins_in(own) for each in claims)])

            more = extreme_rows(profile, trial.p, margins, self.futures.solver)
            if not len(more):
                return trial, dials, found
            settled = not (margins(more)[:, len(self.aims) :] > 1e-4).any()
            trial, dials, found = self.answered(np.vstack([trial.p, more]))
            if settled:
                return trial, dials, found
        self.notes.append("The worst compatible fit was not pinned down, so a little more may be needed than is shown.")
        return trial, dials, found


def _r0_warnings(futures: Futures, trial: Trial, answers: Sequence[Answer]) -> Iterator[str]:
    time = trial.targets[R0].by
    if futures.changes_after(trial.p[0], trial.state[0], time):
        yield (
            f"The rates go on changing after {futures.study.clock.text(time)}, and the plan brings R0 below 1 only for "
            "those of that time. For a later time, give --as-of."
        )
    idle = (d.name for a in answers for d in a.dials if d.initial and a.helps_by[d.name] == "none" and R0 in a.targets)
    for name in dict.fromkeys(idle):
        yield (
            f"{name} sets only initial values, and R0 is that of the disease-free state. If those who are immune at "
            "the outset stay so, give that state under [disease_free]."
        )


def _warnings(answers: Sequence[Answer], rows: int, wanted: float) -> Iterator[str]:
    unsteady = dict.fromkeys(" or ".join(answer.values) for answer in answers if not answer.steady)
    for names in unsteady:
        yield (
            f"{names} helps over one part of its range and harms over another. Going further than the answer may "
            "miss the target, and other values may reach it too."
        )
    if failed := max(answer.failed for answer in answers):
        yield f"At an answer, up to {failed:,} of {rows:,} parameter sets could not be solved. They count as misses."
    for answer in (answer for answer in answers if answer.status == "reached"):
        chance, error = answer.chance.probability, answer.chance.error
        # The search and the check each have about this error.
        if chance is not None and error is not None and wanted - chance > 3 * np.sqrt(2) * error:
            yield (
                f"On draws that the search did not use, the answer with {', '.join(answer.values)} reaches its goal "
                f"with a probability of only {100 * chance:.0f}%. Raise --samples."
            )
