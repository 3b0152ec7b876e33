"""The misfit between model and data as a sum of squares, with its exact Jacobian.

Every noise model is written as objective = constant + sum of squared residuals, so one optimiser serves them all.
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from epithresh.engine.arrays import Floats, Indices, with_columns
from epithresh.engine.integration import Solver
from epithresh.errors import InputError
from epithresh.inference.measurement import Measured
from epithresh.inference.noise import NOISE_MODELS, NoiseModel
from epithresh.model.study import Estimate, FitPlan, Study


def fit_plan(study: Study) -> FitPlan:
    if study.fit is None or not study.fit.observations:
        raise InputError(
            "the study has no data to fit",
            'Add [[fit.data]] entries and a [fit.estimate] table. "epithresh init hbv-india" writes an example.',
            study.document.place("fit"),
        )
    return study.fit


class Box:
    """Maps the bounds of the estimated parameters on to the unit cube, by ratios where a range spans decades."""

    def __init__(self, study: Study, estimates: tuple[Estimate, ...], typical: Floats | None = None) -> None:
        self.estimates, self.names = estimates, [estimate.name for estimate in estimates]
        self.columns = [study.model.parameters.index(name) for name in self.names]
        self.lower: Floats = np.array([estimate.lower for estimate in estimates], dtype=float)
        self.upper: Floats = np.array([estimate.upper for estimate in estimates], dtype=float)
        self._p, width = study.vector, self.upper - self.lower
        # A range that starts at 0 or below takes its scale from a typical value: by default, the file's own.
        own = (self._p[self.columns] if typical is None else typical) - self.lower
        self.unit: Floats = np.where(self.lower > 0, self.lower, np.where(own > 0, np.minimum(own, width), width))
        self._length: Floats = np.log1p(width / self.unit)

    def values(self, points: Floats) -> Floats:
        inner = np.minimum(self.lower + self.unit * np.expm1(points * self._length), self.upper)
        return np.where(points >= 1, self.upper, inner)

    def points(self, values: Floats) -> Floats:
        return np.minimum(
            np.log1p((np.clip(values, self.lower, self.upper) - self.lower) / self.unit) / self._length, 1.0
        )

    def slopes(self, points: Floats) -> Floats:
        """The derivative of each value by its coordinate."""
        return self.unit * self._length * np.exp(points * self._length)

    def parameters(self, points: Floats) -> Floats:
        return with_columns(self._p, self.columns, self.values(points))

    def named(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.names, self.values(point).tolist(), strict=True))

    def at_bounds(self, point: Floats) -> dict[str, str]:
        """Which parameters sit on their "lower" or "upper" bound."""
        pairs = zip(self.names, point, strict=True)
        return {name: "lower" if u < 0.5 else "upper" for name, u in pairs if min(u, 1 - u) < 1e-9}


class Objective:
    def __init__(self, study: Study, estimates: tuple[Estimate, ...], solver: Solver) -> None:
        plan = fit_plan(study)
        points, names = plan.observations, study.model.parameters
        self.study, self.box, self._measured = study, Box(study, estimates), Measured(study, points, solver)
        self.is_likelihood = points[0].noise != "relative"
        weights = np.array([point.weight for point in points])
        self.used, self._weights = weights > 0, weights if self.is_likelihood else weights / weights.sum()
        kinds = np.array([point.noise for point in points])
        self._kinds = [(NOISE_MODELS[kind], np.flatnonzero(kinds == kind)) for kind in dict.fromkeys(kinds)]
        self._fixed_scales = np.array([point.sd or point.dispersion or np.inf for point in points])
        self._scaled_by = {
            names.index(name): np.array([point.noise_parameter == name for point in points])
            for name in plan.noise_parameters
        }
        self._least = study.vector
        for estimate in plan.estimates:
            self._least[names.index(estimate.name)] = min(estimate.lower, study.parameters[estimate.name])
        self._take(np.array([point.value for point in points]))

    def _take(self, data: Floats) -> None:
        self.data, self.constant = data, 0.0
        if not self.is_likelihood:
            self._fixed_scales = data / np.sqrt(2)
            return
        least = self._scales(self._least[None])
        (saturated,) = self._each(lambda noise, at: (noise.saturated(data[at], least[:, at]),), 1)
        (floor,) = self._each(lambda noise, at: (noise.floor(data[at], least[:, at]),), 1)
        self.constant = float(self._total(np.where(np.isinf(self._fixed_scales), floor, saturated))[0])

    def with_data(self, values: Floats) -> "Objective":
        other = copy(self)
        other._take(np.asarray(values, dtype=float))
        return other

    def rescaled(self, typical: Floats) -> "Objective":
        other = copy(self)
        other.box = Box(self.study, self.box.estimates, typical)
        return other

    def limited(self, steps: int | None) -> "Objective":
        """The same objective, but infinite wherever the model needs more than that many steps."""
        other = copy(self)
        other._measured = copy(self._measured)
        other._measured.solver = replace(self._measured.solver, steps=steps)
        return other

    def _scales(self, p: Floats) -> Floats:
        """Each data point's standard deviation or dispersion: shape (rows or 1, data)."""
        scales = self._fixed_scales[None]
        for column, points in self._scaled_by.items():
            scales = np.where(points, p[:, column, None], scales)
        return scales

    def _each(self, work: Callable[[NoiseModel, Indices], tuple[Floats, ...]], rows: int) -> list[Floats]:
        """What ``work`` gives for the points of each noise model, put together in arrays of shape (rows, data)."""
        with np.errstate(all="ignore"):
            parts = [(at, work(noise, at)) for noise, at in self._kinds]
        tables = [np.empty((rows, len(self.data))) for _ in parts[0][1]]
        for at, values in parts:
            for table, value in zip(tables, values, strict=True):
                table[:, at] = value
        return tables

    def _total(self, terms: Floats) -> Floats:
        return np.asarray((terms[:, self.used] * self._weights[self.used]).sum(axis=1))

    def _roots(self, predictions: Floats, scales: Floats) -> list[Floats]:
        y = self.data
        return self._each(lambda noise, at: noise.residuals(y[at], predictions[:, at], scales[:, at]), len(predictions))

    def predictions(self, p: Floats) -> Floats:
        """The model's value for each data point: shape (rows, data)."""
        return self._measured.values(p)

    def replicate(self, p: Floats, generator: np.random.Generator) -> Floats:
        """Data as they might have been, with each point's own noise: shape (rows, data)."""
        means, scales = self.predictions(p), self._scales(p)
        return self._each(lambda noise, at: (noise.draw(means[:, at], scales[:, at], generator),), len(p))[0]

    def deviations(self, p: Floats) -> Floats:
        """Deviance residuals, data less model, which are about standard normal if the model and its noise are right."""
        return -math.sqrt(2) * self._roots(self.predictions(p), self._scales(p))[0]

    def costs(self, p: Floats) -> Floats:
        """The objective less its constant; infinite where the model cannot be solved."""
        scales = self._scales(p)
        with np.errstate(all="ignore"):
            costs = self._total(self._roots(self.predictions(p), scales)[0] ** 2) + self._cost_of_scales(scales)
        return np.where(np.isfinite(costs), costs, np.inf)

    def _cost_of_scales(self, scales: Floats) -> Floats:
        if not self._scaled_by:
            return np.zeros(1)
        (saturated,) = self._each(lambda noise, at: (noise.saturated(self.data[at], scales[:, at]),), len(scales))
        return self._total(saturated) - self.constant

    def residuals(self, points: Floats) -> tuple[Floats, Floats]:
        """Residuals (rows, terms) and their derivatives by the unit coordinates (rows, terms, estimated).

        There is a term for each data point that is used, and then a few more if parameters set the noise.
        """
        p, steps = self.box.parameters(points), self.box.slopes(points)
        predictions, changes = self._measured.linearised(p, self.box.columns, steps)
        scales = self._scales(p)
        roots, slopes = ((np.sqrt(self._weights) * part)[:, self.used] for part in self._roots(predictions, scales))
        with np.errstate(all="ignore"):
            terms = roots, slopes[:, :, None] * changes[:, self.used]
            return self._with_scale_terms(*terms, p, steps, predictions) if self._scaled_by else terms

    def _with_scale_terms(
        self, roots: Floats, jacobian: Floats, p: Floats, steps: Floats, predictions: Floats
    ) -> tuple[Floats, Floats]:
        """Terms that give the sum of squares its exact value and gradient, and about the right curvature.

        A step of the optimiser is then one of Fisher scoring. The last term holds the rest of the value.
        """
        y, scales = self.data, self._scales(p)
        cost = np.maximum((roots**2).sum(axis=1) + self._cost_of_scales(scales), 0.0)
        scores, information = self._each(lambda n, at: n.by_scale(y[at], predictions[:, at], scales[:, at]), len(p))
        for column, points in self._scaled_by.items():
            if column in self.box.columns:
                score = self._total(np.where(points, scores, 0.0))
                curvature = self._total(np.where(points, information, 0.0)) + np.abs(score) / p[:, column] + 1e-300
                slope = np.sqrt(curvature / 2)[:, None] * steps * np.equal(self.box.columns, column)
                roots = np.column_stack([roots, score / np.sqrt(2 * curvature)])
                jacobian = np.concatenate([jacobian, slope[:, None]], axis=1)
        # Far from the fit the terms may exceed the whole. Shrinking them and raising their slopes keeps the gradient.
        squares = (roots**2).sum(axis=1)
        shrink = np.sqrt(np.where(squares > cost, np.maximum(cost / squares, 1e-100), 1.0))[:, None]
        rest = np.sqrt(np.maximum(cost - squares, 0.0))
        return np.column_stack([shrink * roots, rest]), np.pad(jacobian / shrink[:, :, None], ((0, 0), (0, 1), (0, 0)))
