"""Projections: every scenario carried through every parameter set that the data allow."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from epithresh.dynamics.simulation import Moment
from epithresh.engine.arrays import Floats, frozen
from epithresh.engine.integration import EngineName, Solver
from epithresh.errors import ComputationError, InputError, Place
from epithresh.inference.fitting import Fit
from epithresh.inference.posterior import Posterior
from epithresh.inference.profiles import Profile
from epithresh.inference.sampling import DEFAULT_SAMPLES
from epithresh.model.interventions import Change, Scenario
from epithresh.model.loading import StudyLike, as_study
from epithresh.model.projection_plan import STATUS_QUO, ProjectionPlan, read_projection, require_until
from epithresh.model.scope import moment
from epithresh.model.study import Study
from epithresh.model.targets import Target
from epithresh.planning.attainment import Attainment, Course, When, relative, times_met
from epithresh.planning.cautions import cautions
from epithresh.planning.ensemble import Basis, Chance, Ensemble, Spread, ensemble_of
from epithresh.planning.extremes import extreme_rows
from epithresh.planning.futures import Futures
from epithresh.planning.runs import Run, Runs, key_times, time_grid
from epithresh.results import INTERNAL, Result
from epithresh.theory.reproduction import split_used

_MOST_SHOWN = 12


@dataclass(frozen=True)
class Count:
    """The sum of a flow over the projection. What is averted is the status quo's sum less this, row by row."""

    total: Spread
    averted: Spread
    share_averted: Spread
    averted_other_prior: Spread | None


@dataclass(frozen=True)
class Outcome:
    changes: Mapping[str, Change]
    trajectories: Mapping[str, Course]
    counts: Mapping[str, Count]
    r0: Spread | None
    """From the rates at the end of the projection."""
    r0_below_one: Chance | None
    targets: Mapping[str, Attainment]
    all_targets: Chance | None
    failed: int
    """The parameter sets for which the model could not be solved to the end."""


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Result):
    scenarios: Mapping[str, Outcome]
    left_out: Mapping[str, str]
    targets: Mapping[str, Target]
    time: Floats
    start: float
    """Flows are summed, and the years in which targets are met are sought, from this time to ``until``."""
    until: float
    basis: Basis
    parameter_sets: int
    doubts: tuple[str, ...]
    """Why no verdict is given, if none is."""
    new_infections: Mapping[str, str]
    seed: int
    warnings: tuple[str, ...]
    ensemble: Ensemble = field(metadata=INTERNAL)
    study: Study = field(metadata=INTERNAL)


def project(
    study: StudyLike,
    *,
    until: Moment | None = None,
    fit: Fit | Profile | Posterior | None = None,
    evaluate: bool = False,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> Projection:
    """Follow the status quo and each scenario up to ``until``, and judge the study's targets.

    Data with a likelihood give a posterior, and other data a compatible set. Without data, or with ``evaluate``, the
    file's values are used alone. ``fit`` takes an earlier fit, profile or posterior, and saves repeating it.
    """
    study, solver = as_study(study), Solver(engine, workers=workers)
    end, ensemble = end_of(study, until), ensemble_of(study, fit, evaluate, samples, seed, solver)
    return replace(projected(study, ensemble, end, solver, extremes=True), seed=seed)


def end_of(study: Study, until: Moment | None) -> float:
    plan, place = read_projection(study), Place("--until")
    if until is not None:
        return require_until(study, plan.start, moment(until, study.clock, place, "the time"), place)
    if plan.until is None:
        remedy = f"Give --until {study.clock.text(plan.start + 10)} or the like, or put until under [projection]."
        raise InputError("the projection has no end", remedy, study.document.place("projection"))
    return plan.until


def projected(
    study: Study, ensemble: Ensemble, until: float, solver: Solver, *, r0: bool = True, extremes: bool = False
) -> Projection:
    """The projection for given rows of parameters. Leaving out R0 saves time on a large model.

    With ``extremes``, a compatible set is first searched for the fits at which each result is least and greatest.
    """
    plan = read_projection(study)
    shown = _shown(study, plan)
    texts = list(dict.fromkeys([*shown.values(), *(target.observable for target in plan.targets.values())]))
    starts = [change.start for scenario in plan.scenarios.values() for change in scenario.changes.values()]
    futures = Futures(study, plan, texts, min([plan.start, *starts]), solver)
    if extremes and ensemble.profile:
        ensemble = _with_extremes(futures, ensemble, ensemble.profile, until)
    times = time_grid(futures, until)
    judge = _Judge(futures, ensemble, times, until, shown)
    if judge.status_quo.failed == len(ensemble.p):
        raise ComputationError(
            "The model could not be solved to the end of the projection: a rate has no value, or the solution grows "
            'without limit or needs too many steps. "epithresh simulate" shows where. Try an earlier --until.'
        )
    idle = {name: why for name, scenario in plan.scenarios.items() for why in _idle(futures, scenario)}
    outcomes = {name: judge.outcome(name, r0) for name in plan.scenarios if name not in idle}
    left_out = {**plan.left_out, **idle}
    result = Projection(
        scenarios=outcomes,
        left_out=left_out,
        targets=plan.targets,
        time=frozen(times[times <= until]),
        start=futures.branch,
        until=until,
        basis=ensemble.basis,
        parameter_sets=len(ensemble.p),
        doubts=ensemble.doubts,
        new_infections=split_used(study.model),
        seed=0,
        warnings=(),
        ensemble=ensemble,
        study=study,
    )
    notes = [f"The scenario {name} is left out: {why}." for name, why in left_out.items()]
    for name, outcome in outcomes.items():
        harms = any(count.averted.value < 0 for count in outcome.counts.values())
        notes += cautions(futures, name, ensemble.p, judge.runs.state[0], until, harms)
    return replace(result, warnings=(*ensemble.warnings, *notes, *judge.gaps, *futures.fell_below_zero()))


def _with_extremes(futures: Futures, ensemble: Ensemble, profile: Profile, until: float) -> Ensemble:
    def both_ends(p: Floats) -> Floats:
        numbers = Runs(futures, p, key_times(futures, until), until).reported()
        return np.hstack([numbers, -numbers])

    return replace(ensemble, p=np.vstack([ensemble.p, extreme_rows(profile, ensemble.p, both_ends, futures.solver)]))


def _shown(study: Study, plan: ProjectionPlan) -> dict[str, str]:
    """The expression of each trajectory: those asked for, or else what was fitted and what the study observes."""
    model = study.model
    fitted = [point.observable for point in study.fit.observations] if study.fit else []
    few = len(model.compartments) <= _MOST_SHOWN
    usual = [*fitted, *model.observables, *(model.infected if few else ())]
    names = list(dict.fromkeys([*usual, *(model.compartments if few or not (usual or model.infected) else ())]))
    found = {name: name for name in plan.shown or names[:_MOST_SHOWN]}
    return found or {"all infected": " + ".join(model.infected)}


def _idle(futures: Futures, scenario: Scenario) -> Iterator[str]:
    acting = any(futures.steered.acts(name, futures.expressions) for name in scenario.changes)
    if scenario.changes and not (acting or scenario.values):
        yield f"no rate depends on {', '.join(scenario.changes)}, so a change from a date would do nothing"


class _Judge:
    """Sums up the rows of each scenario."""

    def __init__(
        self, futures: Futures, ensemble: Ensemble, times: Floats, until: float, shown: Mapping[str, str]
    ) -> None:
        self._futures, self._ensemble, self._times, self._shown = futures, ensemble, times, shown
        self._drawn, self._ahead = times <= until, (times >= futures.branch) & (times <= until)
        self.runs = Runs(futures, ensemble.p, times, until)
        self.status_quo = self.runs.run(STATUS_QUO)
        self._other = Runs(futures, ensemble.other.p, key_times(futures, until), until) if ensemble.other else None
        self.gaps: list[str] = []
        """Where rows have no value, in sentences."""

    def outcome(self, name: str, with_r0: bool) -> Outcome:
        futures, ensemble, run = self._futures, self._ensemble, self.runs.run(name)
        other, scenario = self._other.run(name) if self._other else None, futures.plan.scenarios[name]
        r0 = self.runs.r0(name) if with_r0 else np.full(len(ensemble.p), np.nan)
        has_r0, start = bool(np.isfinite(r0).any()), futures.study.model.start
        self.gaps += _gaps(name, run, int(np.isnan(r0).sum()) if has_r0 else 0)
        other_r0 = self._other.r0(name) - 1 if self._other and has_r0 else None
        columns = {key: futures.texts.index(text) for key, text in self._shown.items()}
        return Outcome(
            changes={key: Change("to", value, start, start) for key, value in scenario.values.items()}
            | dict(scenario.changes),
            trajectories={key: self._course(run.outputs[:, :, column]) for key, column in columns.items()},
            counts={key: self._count(run, other, i) for i, key in enumerate(futures.counts)},
            r0=ensemble.spread(r0) if has_r0 else None,
            r0_below_one=ensemble.chance(r0 - 1, other_r0) if has_r0 else None,
            targets={key: self._attainment(key, run, other) for key in run.margins},
            all_targets=ensemble.chance(_worst(run), _worst(other) if other else None) if run.margins else None,
            failed=run.failed,
        )

    def _course(self, values: Floats) -> Course:
        return Course(*frozen(self._ensemble.summary(values[:, self._drawn])))

    def _count(self, run: Run, other: Run | None, index: int) -> Count:
        spread, total, usual = self._ensemble.spread, run.totals[:, index], self.status_quo.totals[:, index]
        otherwise = None
        if other and self._other:
            otherwise = spread((self._other.run(STATUS_QUO).totals - other.totals)[:, index])
        return Count(spread(total), spread(usual - total), spread(relative(usual - total, usual)), otherwise)

    def _attainment(self, key: str, run: Run, other: Run | None) -> Attainment:
        ensemble, target, levels = self._ensemble, self._futures.plan.targets[key], run.levels[key]
        sampled = ensemble.basis == "posterior"
        first, stays = (
            When(**vars(ensemble.spread(times)), not_by_end=float(np.isinf(times).mean()) if sampled else None)
            for times in times_met(target, self._times[self._ahead], levels[:, self._ahead])
        )
        return Attainment(
            **vars(ensemble.chance(run.margins[key], other.margins[key] if other else None)),
            level=ensemble.spread(levels[:, np.searchsorted(self._times, target.by)]),
            first_met=first,
            stays_met=stays,
            course=self._course(levels),
        )


def _worst(run: Run) -> Floats:
    return np.asarray(np.max(list(run.margins.values()), axis=0))


def _gaps(name: str, run: Run, without_r0: int) -> Iterator[str]:
    rows = len(run.totals)

    def some(count: int) -> str:
        return "" if rows == 1 else f" for {count:,} of the {rows:,} parameter sets"

    if run.failed:
        yield (
            f"In the scenario {name} the model could not be solved to the end{some(run.failed)}. What is not solved "
            "counts as missing the targets, and is left out of the ranges."
        )
    for key, margins in run.margins.items():
        if (count := int(np.isnan(margins).sum())) > run.failed:
            yield (
                f"In the scenario {name} the target {key} has no value{some(count)}, so it does not count as met. "
                "Check for a division by 0, or a value of 0 in the base year."
            )
    if without_r0:
        yield f"In the scenario {name} R0 has no value{some(without_r0)}."
