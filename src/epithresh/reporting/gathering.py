"""Running every analysis that applies to a study."""

import platform
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata
from typing import Any, TypeVar

from epithresh import __version__
from epithresh.dynamics.bifurcation import Bifurcation, bifurcate
from epithresh.dynamics.sensitivity import Sensitivity, sensitivity
from epithresh.dynamics.simulation import Moment, Simulation, simulate
from epithresh.engine.integration import Solver
from epithresh.errors import ComputationError, EpithreshError
from epithresh.inference.design import Design, design
from epithresh.inference.fitting import Fit, fit
from epithresh.inference.identifiability import Identifiability, identify
from epithresh.inference.objective import fit_plan
from epithresh.inference.posterior import Posterior, posterior
from epithresh.inference.profiles import Profile, profile
from epithresh.model.origin import Origin
from epithresh.model.projection_plan import plans_ahead
from epithresh.model.schema import Part
from epithresh.model.study import Study
from epithresh.planning.inverse import Plan, plan
from epithresh.planning.projection import Projection, project
from epithresh.reporting import defaults
from epithresh.reporting.blocks import number, r0_number
from epithresh.reporting.published import Comparison, Recomputed
from epithresh.results import INTERNAL, Result
from epithresh.settings import ALGEBRA_SECONDS
from epithresh.theory.analysis import Analysis, analysis_of, analyze, equilibrium_setting
from epithresh.theory.budget import Budget

_T = TypeVar("_T")
_DEFAULT_SAMPLES = 2000
_LIBRARIES = ("numpy", "scipy", "sympy", "python-flint", "heyoka", "matplotlib")


@dataclass(frozen=True, eq=False, repr=False)
class Report(Result):
    """Everything in ``results.json``. A part that does not apply to the study is None or empty."""

    name: str
    parameters: Mapping[str, float]
    origins: tuple[Origin, ...]
    analysis: Analysis
    scenarios: Mapping[str, Analysis]
    trajectories: Mapping[str, Simulation]
    bifurcation: Bifurcation | None
    sensitivity: tuple[Sensitivity, ...]
    evaluation: Fit | None
    """The file's own values, scored against the data."""
    fit: Fit | None
    profile: Profile | None
    identifiability: Identifiability | None
    posterior: Posterior | None
    design: Design | None
    projection: Projection | None
    plan: Plan | None
    published: tuple[Comparison, ...]
    not_computed: Mapping[str, str]
    """The parts that failed, each with the reason."""
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    study: Study = field(metadata=INTERNAL)


PARTS = 13
"""About how many parts a report computes, for its progress bar."""


class Gatherer:
    def __init__(self, study: Study, solver: Solver, seed: int, advance: Callable[[], None]) -> None:
        self._study, self._solver, self._advance = study, solver, advance
        self._options: dict[str, Any] = {"seed": seed, "engine": solver.engine, "workers": solver.workers}
        self._failures: dict[str, str] = {}

    def _part(self, title: str, work: Callable[[], _T], excused: type[EpithreshError] = ComputationError) -> _T | None:
        """A part that cannot be computed is named in the report, and does not cost the reader the others."""
        try:
            return work()
        except excused as error:
            self._failures[title] = str(error)
            return None
        finally:
            self._advance()

    def _optional(self, title: str, analysis: Callable[..., _T], **given: Any) -> _T | None:
        """An analysis that nobody asked for by name, so a study that does not suit it is no mistake."""
        return self._part(title, partial(analysis, self._study, **given, **self._options), EpithreshError)

    def run(self, samples: int | None, starts: int, hold_out: Moment | None) -> Report:
        study, plan = self._study, self._study.report
        if hold_out is not None:
            fit_plan(study)
        # The data come first, as a mistaken option should not wait for the theory.
        evaluation, fitted, profiles = self._calibration(starts, hold_out)
        analysis = analyze(study)
        scenarios = {
            key: analysis_of(study.scenario(key), Budget(ALGEBRA_SECONDS / 2), False) for key in study.scenarios
        }
        analyses: dict[str | None, Analysis] = {None: analysis}
        analyses.update(scenarios.items())
        focus = analyses[plan.scenario]
        trajectories = self._trajectories(focus, scenarios)
        # A large model costs far more per sample.
        affordable = max(len(study.parameters) + 50, min(_DEFAULT_SAMPLES, 2_000_000 // len(study.compartments) ** 2))
        count = next(value for value in (samples, plan.samples, affordable) if value is not None)
        sensitivities = self._sensitivities(analyses, next(iter(trajectories.values())), count)
        identifiability, sampled, designed = self._uncertainty(fitted) if fitted else (None, None, None)
        projection, inverse = self._outlook(sampled or profiles or fitted)
        recomputed = Recomputed(analyses, sensitivities, evaluation, fitted, profiles)
        settings = {
            "seed": self._options["seed"],
            "engine": self._solver.chosen(study.model),
            "rtol": self._solver.rtol,
            "samples": count,
            "spread": plan.spread,
            "starts": starts,
            "scenario": plan.scenario,
            "sensitivity_scenarios": [scenario for _, scenario in sensitivities],
        }
        return Report(
            name=study.name,
            parameters=study.parameters,
            origins=study.document.origins,
            analysis=analysis,
            scenarios=scenarios,
            trajectories=trajectories,
            bifurcation=self._bifurcation(focus),
            sensitivity=tuple(sensitivities.values()),
            evaluation=evaluation,
            fit=fitted,
            profile=profiles,
            identifiability=identifiability,
            posterior=sampled,
            design=designed,
            projection=projection,
            plan=inverse,
            published=tuple(map(recomputed.compare, study.published)),
            not_computed=self._failures,
            settings=settings,
            versions=_versions(),
            study=study,
        )

    def _wants(self, part: Part) -> bool:
        return part not in self._study.report.omit

    def _bifurcation(self, focus: Analysis) -> Bifurcation | None:
        vary = self._wants("bifurcation") and (dict(self._study.report.vary) or defaults.default_ranges(focus))
        return self._part("The bifurcation diagram", partial(bifurcate, focus.study, vary=vary)) if vary else None

    def _sensitivities(
        self, analyses: Mapping[str | None, Analysis], run: Simulation, samples: int
    ) -> dict[tuple[str, str | None], Sensitivity]:
        study, plan = self._study, self._study.report
        if not self._wants("sensitivity"):
            return {}
        if not any(study.parameters.values()):
            self._failures["Sensitivity"] = "No parameter has a number of its own, other than 0, that could be varied."
            return {}
        found = {}
        sampling: dict[str, Any] = {"spread": plan.spread, "samples": samples, "sobol": len(study.parameters) <= 40}
        usual = [(output, plan.scenario) for output in _default_outputs(analyses[plan.scenario])]
        for output, scenario in plan.sensitivity or usual:
            settles = any(state.stable for state in analyses[scenario].endemic)
            timed = output != "R0" and (study.model.depends_on_time or not (settles or plan.sensitivity))
            asked: dict[str, Any] = {"output": output, "until": defaults.telling_time(run) if timed else None}
            work = partial(sensitivity, analyses[scenario].study, **(sampling | asked), **self._options)
            if result := self._part(f"The global sensitivity of {output}", work):
                found[output, scenario] = result
        return found

    def _calibration(self, starts: int, hold_out: Moment | None) -> tuple[Fit | None, Fit | None, Profile | None]:
        """The file's own values against the data, the fit and the profiles."""
        study, plan = self._study, self._study.fit
        if not (plan and plan.observations):
            return None, None, None
        fitting = partial(fit, study, **self._options)
        evaluation = self._part("The objective at the file's own values", partial(fitting, evaluate=True))
        fitted = self._part("The fit", partial(fitting, starts=starts, hold_out=hold_out)) if plan.estimates else None
        if not (fitted and self._wants("profile") and any(estimate.profiled for estimate in plan.estimates)):
            return evaluation, fitted, None
        return evaluation, fitted, self._part("The profiles", partial(profile, study, fit=fitted, **self._options))

    def _uncertainty(self, fitted: Fit) -> tuple[Identifiability | None, Posterior | None, Design | None]:
        identifiability = sampled = designed = None
        if self._wants("identify"):
            identifiability = self._optional("What the data determine", identify, fit=fitted)
        if fitted.is_likelihood and self._wants("posterior"):
            sampled = self._optional("The posterior", posterior, fit=fitted)
        if fitted.r0 is not None and (sampled or not fitted.is_likelihood) and self._wants("design"):
            designed = self._optional("What to measure next", design, posterior=sampled)
        return identifiability, sampled, designed

    def _outlook(self, source: Fit | Profile | Posterior | None) -> tuple[Projection | None, Plan | None]:
        projection = inverse = None
        if plans_ahead(self._study) and self._wants("project"):
            projection = self._optional("The projection", project, fit=source)
        if self._study.document.tables.get("levers") and self._wants("plan"):
            inverse = self._optional("What would reach the targets", plan, fit=source)
        return projection, inverse

    def _trajectories(self, focus: Analysis, scenarios: Mapping[str, Analysis]) -> dict[str, Simulation]:
        """The scenario in focus, and one on the other side of the threshold: a named one if there is one."""
        key, r0 = self._study.report.scenario, focus.r0.value
        versions = {f"“{key}”" if key else "These values": (focus.study, r0)}
        opposite = [
            k
            for k, a in scenarios.items()
            if r0 is not None and a.r0.value is not None and (a.r0.value > 1) != (r0 > 1)
        ]
        if opposite:
            versions[f"“{opposite[0]}”"] = scenarios[opposite[0]].study, scenarios[opposite[0]].r0.value
        elif change := defaults.other_regime(focus):
            changed = focus.study.with_values(dict([change]))
            versions[f"{change[0]} = {number(change[1])}"] = changed, equilibrium_setting(changed)[1].value
        runs = {}
        for label, (version, value) in versions.items():
            until = self._study.report.until
            until = defaults.settling_time(version, self._solver) if until is None else until
            title = label if value is None else f"{label}: R0 = {r0_number(value, 3)}"
            runs[title] = simulate(version, until=until, points=801, rtol=1e-8, engine=self._solver.engine, workers=1)
        self._advance()
        return runs


def _default_outputs(analysis: Analysis) -> list[str]:
    """R0, and the infected compartment that is largest in the long run, summed over any groups."""
    levels = analysis.endemic[-1].state if analysis.endemic else analysis.study.initial_values()
    largest = analysis.study.base(max(analysis.study.infected, key=lambda name: levels[name]))
    return list(dict.fromkeys(["R0", largest] if analysis.r0.value else [largest]))


def _versions() -> dict[str, str]:
    versions = {"epithresh": __version__, "Python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            versions[library] = "not installed"
    return versions
