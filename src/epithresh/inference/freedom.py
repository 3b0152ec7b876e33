"""How many parameter combinations some measurements fix, and which directions they leave free.

That is the rank and null space of the measurements' derivatives by the parameters. A rank can drop at a special point,
such as an estimate of 0 or a start at equilibrium, but never rise, so it is taken at many points and the highest kept.
Throughout, directions are in relative changes of the parameters, which makes their units irrelevant.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Flags, Floats, with_columns
from epithresh.engine.integration import Solver
from epithresh.engine.stops import stops_of
from epithresh.errors import ComputationError
from epithresh.inference.measurement import Measured
from epithresh.inference.objective import Box
from epithresh.inference.power_series import series_null_space
from epithresh.model.expressions import TIME
from epithresh.model.quantity_plan import Reading
from epithresh.model.study import Study

Status = Literal["determined", "weak", "free", "undecided"]

_NEAR, _WIDE = 8, 8
_ATTEMPTS = ((1 + _NEAR + _WIDE, 300, 1e-12), (1 + _NEAR, 3000, 1e-12), (3, None, 1e-9))
"""Points, solver steps and tolerance. Far points may be very stiff, and can be spared. If all are, a few must do."""
_GAP = 1e4
_LEAST_NOISE = 1e-12
_GRADIENT_ERROR = 1e-9
"""That of R0 and of the derived quantities."""


@dataclass(frozen=True)
class Freedom:
    rank: int | None
    """None if there is no clear gap."""
    least: int
    most: int
    spaces: Mapping[int, tuple[Floats, float]]
    """By the number of a point: an orthonormal basis (parameters, free) of its free directions, and their error."""
    evidence: str
    singular_values: tuple[float, ...] = ()

    def status(self, values: Floats, gradients: Floats) -> Status:
        """Whether a quantity stays the same along the free directions, given its value and gradient at each point."""
        if self.rank == gradients.shape[1]:
            return "determined" if np.isfinite(values).any() else "undecided"
        sizes = np.maximum(np.linalg.norm(gradients, axis=1), 1e-3 * np.abs(values)) + 1e-300
        usable = {i: space for i, space in self.spaces.items() if np.isfinite(sizes[i])}
        shares = np.array([np.linalg.norm(gradients[i] @ basis) / sizes[i] for i, (basis, _) in usable.items()])
        errors = np.array([error for _, error in usable.values()]) + _GRADIENT_ERROR
        if (shares > 30 * errors).any():
            return "free"
        return "determined" if (shares <= 3 * errors).all() and (errors < 1e-5).any() else "undecided"


class Survey:
    """Points at which to look: first the fit, barely moved, then others near it and, if that is safe, far from it."""

    def __init__(
        self, study: Study, box: Box, data: Sequence[Reading], solver: Solver, generator: np.random.Generator
    ) -> None:
        self._study, self._box, self._data, self._solver = study, box, data, solver
        self._outputs = list(dict.fromkeys(reading.expression for reading in data))
        self._varied = [study.model.parameter_symbols[column] for column in box.columns]
        self._expressions = [*study.model.rates, *self._outputs]
        self.values = self._points(generator)
        self.p = with_columns(study.vector, box.columns, self.values)
        self.has_jumps, self.rtol = False, 0.0
        derivatives = self._differentiate(data)
        solved = np.isfinite(derivatives).all(axis=(0, 2, 3))
        self.values, self.p, self._of_data = self.values[solved], self.p[solved], derivatives[:, solved]
        if not solved.any():
            raise ComputationError(
                'The model could not be solved near the best fit. "epithresh simulate" shows where it fails.'
            )

    def _points(self, generator: np.random.Generator) -> Floats:
        box, fitted = self._box, self._study.vector[self._box.columns]
        values, slopes = Measured(self._study, self._data, self._solver).linearised(
            self._study.vector[None], box.columns, np.ones((1, len(fitted)))
        )
        with np.errstate(all="ignore"):
            response = np.nan_to_num(np.abs(slopes / _sizes(values, self._data)[:, :, None]).max(axis=(0, 1)))
            # An estimate at or near 0 is raised until it has some effect.
            usual = np.where(
                box.lower > 0, np.sqrt(box.lower * box.upper), 0.3 * np.minimum(box.unit, box.upper - box.lower)
            )
            raised = np.minimum(0.05 / response, usual) * np.where(box.upper > 0, 1, -1)
        effect, small = response * np.abs(fitted), np.abs(raised) > np.abs(fitted)
        first = np.where(small & (effect < 1e-6) & (box.lower <= 0), raised, fitted)
        centres = np.vstack([first, np.tile(np.where(small & (effect < 1e-3), raised, fitted), (_NEAR, 1))])
        centres = centres.clip(box.lower, box.upper)
        sizes = np.minimum(np.abs(centres), box.upper - box.lower) * np.array([1e-4] + [0.3] * _NEAR)[:, None]
        steps = sizes * generator.uniform(0.2, 1, sizes.shape) * generator.choice([-1, 1], sizes.shape)
        near = np.where((centres + steps < box.lower) | (centres + steps > box.upper), centres - steps, centres + steps)
        # Across a switch the model is another one, with another rank.
        switches = [s for each in self._expressions for s in each.atoms(sp.Rel, sp.Min, sp.Max, sp.Abs)]
        if any(switch.has(*self._varied, *self._study.model.state_symbols) for switch in switches):
            return np.asarray(near)
        return np.vstack([near, box.values(generator.uniform(0.05, 0.95, (_WIDE, len(fitted))))])

    def _throughout(self) -> list[Reading]:
        """Each output at many times, from just after the start until well past the data and the last switch."""
        model = self._study.model
        stops = stops_of(replace(model, rates=tuple(self._expressions))).times(self._study.vector)
        stops = stops[np.isfinite(stops) & (stops > model.start)] - model.start
        last = max([reading.time - model.start for reading in self._data] + stops.tolist()) or 1.0
        edges = np.unique([0.0, *stops, 2 * last])
        between = edges[:-1, None] + np.diff(edges)[:, None] * np.array([0.13, 0.47, 0.89])
        times = np.unique(
            [0.0, *np.geomspace(1e-4, 2, 24) * last, *np.linspace(0.011, 1.99, 50) * last, *between.ravel()]
        )
        return [Reading(output, model.start + time) for output in self._outputs for time in times.tolist()]

    def _differentiate(self, readings: Sequence[Reading]) -> Floats:
        """Scaled derivatives and how far a coarser solution is from them: shape (2, points, readings, parameters)."""
        found = np.full((2, len(self.p), len(readings), len(self._varied)), np.nan)
        for points, steps, rtol in _ATTEMPTS:
            p, scales = self.p[:points], self.values[:points]
            fine, coarse = (
                Measured(self._study, readings, replace(self._solver, rtol=r, steps=steps)) for r in (rtol, 100 * rtol)
            )
            (values, exact), (_, rough) = (each.linearised(p, self._box.columns, scales) for each in (fine, coarse))
            sizes = _sizes(values, readings)[:, :, None]
            if self._can_jump():
                differences = [self._differences(fine, p, step) for step in (1e-5, 3e-5)]
                if (np.abs(differences[0] - exact) > 1e-3 * sizes).mean() > 0.01:
                    self.has_jumps, (exact, rough) = True, differences
            self.rtol = max(self.rtol, rtol)
            found[:, :points] = np.stack([exact, exact - rough]) / sizes
            if np.isfinite(found[:, : 1 + _NEAR]).all(axis=(0, 2, 3)).sum() > 2:
                break
        return found

    def _can_jump(self) -> bool:
        """Sensitivities can miss a jump in a rate whose moment depends on the solution or on an estimate."""
        conditions = [condition for rate in self._study.model.rates for condition in rate.atoms(sp.Rel)]
        return any(condition.has(*self._study.model.state_symbols, *self._varied) for condition in conditions)

    def _differences(self, measured: Measured, p: Floats, step: float) -> Floats:
        shifts = step * np.eye(p.shape[1])[self._box.columns]
        rows = p[:, None] * (1 + np.stack([shifts, -shifts])[:, None])
        up, down = measured.values(rows.reshape(-1, p.shape[1])).reshape(*rows.shape[:3], -1)
        return np.asarray((up - down).swapaxes(1, 2) / (2 * step))

    def by_data(self, structural: Freedom) -> Freedom:
        """What the study's own data points fix."""
        found = _numerical(self._of_data, min(structural.most, len(self._data)))
        # With equal ranks the directions are the same, and those may be known more exactly.
        return replace(found, spaces=structural.spaces) if found.least == structural.rank else found

    def structural(self) -> Freedom:
        """What the outputs would fix if they were known exactly at all times."""
        count, exact = len(self._varied), self._by_series()
        if exact and exact.rank == count:
            return exact
        # A series that was cut short too soon would show here as a higher rank.
        found = _numerical(np.concatenate([self._of_data, self._differentiate(self._throughout())], axis=2), count)
        if exact and exact.least >= found.least:
            return exact
        timed = [c for output in self._outputs for c in output.atoms(sp.Rel) if c.has(TIME) and c.has(*self._varied)]
        if timed and found.least < count:
            evidence = "what is measured jumps at an estimated time, which derivatives do not show"
            return Freedom(None, found.least, count, {}, evidence)
        return found

    def _by_series(self) -> Freedom | None:
        spaces, count, rank, order = {}, len(self._varied), None, 0
        for point in range(min(3, len(self.p))):
            found = series_null_space(self._study.model, self._outputs, self.p[point], self._box.columns, rank)
            if found is None:
                return None
            rank, order = count - found.basis.shape[1], max(order, found.order)
            spaces[point] = np.linalg.qr(found.basis)[0], 1e-14
            if rank == count:
                return Freedom(rank, rank, rank, spaces, f"proved by power series to order {order}")
        assert rank is not None
        return Freedom(rank, rank, rank, spaces, f"power series to order {order}, with at least 150 digits")


def _sizes(values: Floats, readings: Sequence[Reading]) -> Floats:
    """The size of each reading, but no less than a hundredth of the largest of its kind."""
    sizes, kinds = np.abs(values), [(reading.expression, reading.period is None) for reading in readings]
    for kind in set(kinds):
        mine: Flags = np.array([other == kind for other in kinds])
        sizes[:, mine] += 0.01 * sizes[:, mine].max(axis=1, keepdims=True)
    return np.where(sizes == 0, 1.0, sizes)


def _numerical(derivatives: Floats, most: int) -> Freedom:
    """The rank, if it reaches ``most`` or the singular values fall in one step from clearly there to round-off."""
    jacobians, errors = derivatives
    points, count = np.flatnonzero(np.isfinite(jacobians + errors).all(axis=(1, 2))), jacobians.shape[2]
    if not len(points):
        return Freedom(None, 0, most, {}, "the model could not be solved beyond the data")
    padded = np.concatenate([jacobians[points], np.zeros((len(points), count, count))], axis=1)
    _, singular, axes = np.linalg.svd(padded, full_matrices=False)
    # Relative changes are of order 1 unless everything cancels, and then the largest is itself round-off.
    largest = np.maximum(singular[:, :1], 1.0)
    noise = np.maximum(np.linalg.norm(errors[points], 2, axis=(1, 2))[:, None], _LEAST_NOISE * largest)
    heights = singular / noise
    least = min(int((heights > 100).sum(axis=1).max()), most)
    last = heights[:, least - 1] if least else np.full(len(points), np.inf)
    best = int(last.argmax())
    shown = tuple((singular[best] / largest[best]).tolist())
    spaces = {int(point): (axes[i, least:].T, float(1 / last[i])) for i, point in enumerate(points) if last[i] > 100}
    if least == most:
        limit = "full rank" if most == count else "the most that is possible"
        return Freedom(least, least, least, spaces, f"numerical rank at {len(points)} points: {limit}", shown)
    gap = last[best] / max(heights[best, least], 1e-4)
    if heights[:, least].max() < 1 and gap > _GAP:
        evidence = f"numerical rank at {len(points)} points, with a gap of over {min(gap, 1e16):.0e}"
        return Freedom(least, least, least, spaces, evidence, shown)
    return Freedom(None, least, most, {}, "the singular values fall to round-off without a clear gap", shown)
