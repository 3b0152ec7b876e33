"""Running every analysis that applies to a study."""

import platform
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

from epithresh import __version__
from epithresh.dynamics.bifurcation import Bifurcation, bifurcate
from epithresh.dynamics.sensitivity import Sensitivity, sensitivity
from epithresh.dynamics.simulation import Moment, Simulation, simulate
from epithresh.engine.integration import Solver
from epithresh.errors import ComputationError
from epithresh.inference.fitting import Fit, fit
from epithresh.inference.profiles import Profile, profile
from epithresh.model.study import Study
from epithresh.reporting import defaults
from epithresh.reporting.blocks import number, r0_number
from epithresh.reporting.published import Comparison, Recomputed
from epithresh.results import INTERNAL, Result
from epithresh.settings import ALGEBRA_SECONDS
from epithresh.theory.analysis import Analysis, analysis_of, analyze, equilibrium_setting
from epithresh.theory.budget import Budget

_DEFAULT_SAMPLES = 2000
_LIBRARIES = ("numpy", "scipy", "sympy", "python-flint", "heyoka", "matplotlib")


@dataclass(frozen=True, eq=False, repr=False)
class Report(Result):
    """Everything in ``results.json``. A part that does not apply to the study is None or empty."""

    name: str
    parameters: Mapping[str, float]
    analysis: Analysis
    scenarios: Mapping[str, Analysis]
    trajectories: Mapping[str, Simulation]
    bifurcation: Bifurcation | None
    sensitivity: tuple[Sensitivity, ...]
    evaluation: Fit | None
    """The file's own values, scored against the data."""
    fit: Fit | None
    profile: Profile | None
    published: tuple[Comparison, ...]
    not_computed: Mapping[str, str]
    """The parts that failed, each with the reason."""
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    study: Study = field(metadata=INTERNAL)


class Gatherer:
    def __init__(self, study: Study, solver: Solver, seed: int, advance: Callable[[], None]) -> None:
        self._study, self._solver, self._advance = study, solver, advance
        self._options: dict[str, Any] = {"seed": seed, "engine": solver.engine, "workers": solver.workers}
        self._failures: dict[str, str] = {}

    @contextmanager
    def _part(self, title: str) -> Iterator[None]:
        """A part that cannot be computed is named in the report, and does not cost the reader the others."""
        try:
            yield
        except ComputationError as error:
            self._failures[title] = str(error)
        self._advance()

    def run(self, samples: int | None, starts: int, hold_out: Moment | None) -> Report:
        study, plan = self._study, self._study.report
        analysis = analyze(study)
        scenarios = {
            key: analysis_of(study.scenario(key), Budget(ALGEBRA_SECONDS / 2), False) for key in study.scenarios
        }
        analyses: dict[str | None, Analysis] = {None: analysis}
        analyses.update(scenarios.items())
        focus = analyses[plan.scenario]
        vary = dict(plan.vary) or defaults.default_ranges(focus)
        bifurcation = evaluation = fitted = profiles = None
        with self._part("The bifurcation diagram"):
            bifurcation = bifurcate(focus.study, vary=vary) if vary else None
        trajectories = self._trajectories(focus, scenarios)

        # A large model costs far more per sample.
        affordable = max(len(study.parameters) + 50, min(_DEFAULT_SAMPLES, 2_000_000 // len(study.compartments) ** 2))
        count = next(value for value in (samples, plan.samples, affordable) if value is not None)
        sensitivities = {}
        requests = plan.sensitivity or [(output, plan.scenario) for output in _default_outputs(focus)]
        if not any(study.parameters.values()):
            requests = []
            self._failures["Sensitivity"] = "No parameter has a number of its own, other than 0, that could be varied."
        for output, scenario in requests:
            settles = any(state.stable for state in analyses[scenario].endemic) and not study.model.depends_on_time
            timed = output != "R0" and (study.model.depends_on_time or not (settles or plan.sensitivity))
            until = defaults.telling_time(next(iter(trajectories.values()))) if timed else None
            with self._part(f"The global sensitivity of {output}"):
                sensitivities[output, scenario] = sensitivity(
                    analyses[scenario].study,
                    output=output,
                    spread=plan.spread,
                    samples=count,
                    until=until,
                    sobol=len(study.parameters) <= 40,
                    **self._options,
                )
        if study.fit and study.fit.observations:
            with self._part("The objective at the file's own values"):
                evaluation = fit(study, evaluate=True, **self._options)
        if study.fit and study.fit.observations and study.fit.estimates:
            with self._part("The fit"):
                fitted = fit(study, starts=starts, hold_out=hold_out, **self._options)
            if fitted and any(estimate.profiled for estimate in study.fit.estimates):
                with self._part("The profiles"):
                    profiles = profile(study, fit=fitted, **self._options)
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
            analysis=analysis,
            scenarios=scenarios,
            trajectories=trajectories,
            bifurcation=bifurcation,
            sensitivity=tuple(sensitivities.values()),
            evaluation=evaluation,
            fit=fitted,
            profile=profiles,
            published=tuple(map(recomputed.compare, study.published)),
            not_computed=self._failures,
            settings=settings,
            versions=_versions(),
            study=study,
        )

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
    """R0, and the infected compartment that is largest in the long run."""
    levels = analysis.endemic[-1].state if analysis.endemic else analysis.study.initial_values()
    largest = max(analysis.study.infected, key=lambda name: levels[name])
    return list(dict.fromkeys(["R0", largest] if analysis.r0.value else [largest]))


def _versions() -> dict[str, str]:
    versions = {"epithresh": __version__, "Python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            versions[library] = "not installed"
    return versions
