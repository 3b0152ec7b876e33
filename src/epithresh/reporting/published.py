"""Published figures beside the recomputed ones."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from epithresh.dynamics.sensitivity import Sensitivity
from epithresh.inference.fitting import Fit
from epithresh.inference.profiles import Profile
from epithresh.model.study import PublishedFigure
from epithresh.theory.analysis import Analysis
from epithresh.theory.centre_manifold import threshold_at
from epithresh.theory.next_generation import NextGeneration


@dataclass(frozen=True)
class Comparison:
    label: str
    published: float
    printed: str
    recomputed: float | None
    status: Literal["agrees", "differs", "not recomputed"]
    tolerance: float
    note: str


@dataclass(frozen=True)
class Recomputed:
    """The results that published figures can refer to. A scenario of None is the file's own values."""

    analyses: Mapping[str | None, Analysis]
    sensitivities: Mapping[tuple[str, str | None], Sensitivity]
    evaluation: Fit | None
    fit: Fit | None
    profile: Profile | None

    def compare(self, figure: PublishedFigure) -> Comparison:
        value = None if figure.quantity is None else self._value(figure.quantity, figure.scenario)
        if value is None or not math.isfinite(value):
            reason = (
                "this report has no such value." if figure.quantity else "its name is not one of the known quantities."
            )
            note = f"{figure.note} Not recomputed: {reason}".strip()
            return Comparison(
                figure.label, figure.value, figure.printed, None, "not recomputed", figure.tolerance, note
            )
        agrees = abs(value - figure.value) <= figure.tolerance * (1 + 1e-9)
        return Comparison(
            figure.label,
            figure.value,
            figure.printed,
            value,
            "agrees" if agrees else "differs",
            figure.tolerance,
            figure.note,
        )

    def _value(self, quantity: tuple[str, ...], scenario: str | None) -> float | None:
        analysis, fit, profile = self.analyses[scenario], self.fit, self.profile
        match quantity:
            case ("R0",):
                return analysis.r0.value
            case ("disease_free", name) if analysis.disease_free:
                return analysis.disease_free.state[name]
            case ("endemic", name) if analysis.endemic:
                return ([state for state in analysis.endemic if state.stable] or analysis.endemic)[-1].state.get(name)
            case ("initial", name):
                return analysis.study.initial_values()[name]
            case ("parameter", name):
                return analysis.study.parameters[name]
            case ("critical", name):
                return analysis.critical.get(name)
            case ("elasticity", name):
                return analysis.r0.elasticities.get(name)
            case ("a" | "b" as coefficient, name) if (critical := analysis.critical.get(name)) is not None:
                generation = NextGeneration(analysis.study)
                threshold = threshold_at(generation, name, critical)
                return threshold.a if coefficient == "a" else threshold.b
            case ("prcc", output, name) if (output, scenario) in self.sensitivities:
                estimate = self.sensitivities[output, scenario].prcc.get(name)
                return estimate.value if estimate else None
            case ("objective" | "rmse" as kind,) if self.evaluation and scenario is None:
                return self.evaluation.rmse if kind == "rmse" else self.evaluation.objective
            case ("fitted_objective",) if fit:
                return fit.objective
            case ("fitted", name) if fit:
                return fit.r0 if name == "R0" else fit.estimates.get(name)
            case ("spread", name, end) if fit and name in fit.spread:
                return fit.spread[name][end == "upper"]
            case ("interval", name, end) if profile and name in profile.intervals:
                return (profile.intervals[name].upper if end == "upper" else profile.intervals[name].lower).value
            case ("R0_along", name, end) if profile and name in profile.curves:
                span = profile.curves[name].r0_range
                return span[end == "upper"] if span else None
        return None
