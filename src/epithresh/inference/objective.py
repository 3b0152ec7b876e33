"""The misfit between model and data as a sum of squares, with its exact Jacobian.

Every noise model is written as objective = constant + sum of squared residuals, so one optimiser serves them all.
"""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy.special import gammaln, xlogy

from epithresh.engine.arrays import Floats, chunks, with_columns
from epithresh.engine.functions import quantities, unit_vectors
from epithresh.engine.integration import Solver, integrate
from epithresh.errors import InputError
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
        data = fit_plan(study).observations
        self.study, self.box, self._solver = study, Box(study, estimates), solver
        self.is_likelihood = data[0].noise != "relative"
        self.data = np.array([point.value for point in data])
        self._times, self._time_of = np.unique([point.time for point in data], return_inverse=True)
        names = tuple(dict.fromkeys(point.observable for point in data))
        self._outputs, self._output_of = quantities(study.model, names), [names.index(p.observable) for p in data]
        weights = np.array([point.weight for point in data])
        self.used = weights > 0
        self._counts, self._logs = (np.array([p.noise == kind for p in data]) for kind in ("poisson", "log-normal"))
        sd, y = np.array([point.sd or 1.0 for point in data]), self.data
        if not self.is_likelihood:
            self._factor, self.constant = np.sqrt(weights / weights.sum()) / y, 0.0
            return
        self._factor = np.where(self._counts, np.sqrt(weights), np.sqrt(weights / 2) / sd)
        with np.errstate(all="ignore"):
            spread = np.log(sd * np.sqrt(2 * np.pi)) + np.where(self._logs, np.log(y), 0.0)
            self.constant = float(weights @ np.where(self._counts, y - xlogy(y, y) + gammaln(y + 1), spread))

    def rescaled(self, typical: Floats) -> "Objective":
        other = copy(self)
        other.box = Box(self.study, self.box.estimates, typical)
        return other

    def limited(self, steps: int | None) -> "Objective":
        """The same objective, but infinite wherever the model needs more than that many steps."""
        other = copy(self)
        other._solver = replace(self._solver, steps=steps)
        return other

    def predictions(self, p: Floats) -> Floats:
        """The model's value for each data point: shape (rows, data)."""
        states = integrate(self.study.model, p, self._times, self._solver).states
        values = self._outputs(states, p[:, None], t=self._times)
        return np.where(np.isfinite(states).all(axis=2, keepdims=True), values, np.nan)[
            :, self._time_of, self._output_of
        ]

    def costs(self, p: Floats) -> Floats:
        """The objective less its constant; infinite where the model cannot be solved."""
        return self.costs_of(self.predictions(p))

    def costs_of(self, predictions: Floats) -> Floats:
        costs = np.square(self._residuals(predictions)[0][:, self.used]).sum(axis=1)
        return np.where(np.isfinite(costs), costs, np.inf)

    def residuals(self, points: Floats) -> tuple[Floats, Floats]:
        """Residuals (rows, data) and their derivatives by the unit coordinates (rows, data, estimated)."""
        size = len(self._times) * len(self.study.compartments) * (1 + len(self.box.columns))
        parts = [self._linearised(points[part]) for part in chunks(len(points), 5_000_000 // size)]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _linearised(self, points: Floats) -> tuple[Floats, Floats]:
        box = self.box
        p, scales = box.parameters(points), box.slopes(points)
        solution = integrate(self.study.model, p, self._times, self._solver, varied=tuple(box.columns), scales=scales)
        values = self._outputs(solution.states, p[:, None], t=self._times)[:, self._time_of, self._output_of]
        values[~solution.solved] = np.nan
        movement = solution.sensitivities, (scales[:, :, None] * unit_vectors(p.shape[1], box.columns))[:, None]
        changes = self._outputs(solution.states[:, :, None], p[:, None, None], movement, t=self._times[:, None])
        residuals, slopes = self._residuals(values)
        jacobian = slopes[:, :, None] * changes.swapaxes(2, 3)[:, self._time_of, self._output_of]
        return residuals[:, self.used], jacobian[:, self.used]

    def _residuals(self, model: Floats) -> tuple[Floats, Floats]:
        """Each residual, and its derivative by the model's value."""
        y = self.data
        residuals, slopes = model - y, np.ones_like(model)
        if self._logs.any() or self._counts.any():
            with np.errstate(all="ignore"):
                mean = np.maximum(model, 1e-200)
                residuals, slopes = (
                    np.where(self._logs, np.log(mean / y), residuals),
                    np.where(self._logs, 1 / mean, slopes),
                )
                # The signed root of half the Poisson deviance, by its series where the difference would cancel.
                excess = mean / y - 1
                near = np.abs(excess) < 1e-4
                root = np.sign(mean - y) * np.sqrt(mean - y - xlogy(y, mean) + xlogy(y, y))
                root = np.where(near, np.sqrt(y / 2) * excess * (1 - excess / 3), root)
                slope = np.where(near, (1 - 2 * excess / 3) / np.sqrt(2 * y), (1 - y / mean) / (2 * root))
                residuals, slopes = np.where(self._counts, root, residuals), np.where(self._counts, slope, slopes)
                slopes = np.where((self._logs | self._counts) & (model < mean), 0.0, slopes)
        return self._factor * residuals, self._factor * slopes
