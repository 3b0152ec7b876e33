"""The values and exact derivatives of the quantities that a user names, for batches of parameter sets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epithresh.engine.arrays import Floats, chunks
from epithresh.engine.functions import NO_STATE, Function, unit_vectors
from epithresh.engine.integration import Solver
from epithresh.inference.measurement import Measured
from epithresh.model.quantity_plan import Quantity, Reading, Threshold, read_quantities
from epithresh.model.study import Study
from epithresh.theory.critical import nearest_crossings, with_column
from epithresh.theory.disease_free import NoDiseaseFreeState
from epithresh.theory.next_generation import NextGeneration

Linearised = tuple[Floats, Floats]
"""Values (rows, parts) and their derivatives (rows, parts, columns)."""

_DECADES = np.array([0.05, 0.2, 0.5, 1, 1.5, 2, 3, 4, 6, 9])


def derived_quantities(study: Study, named: Sequence[str], solver: Solver) -> tuple["Derived", ...]:
    """The quantities of the study's [quantities] table, then those named."""
    return tuple(Derived(study, quantity, solver) for quantity in read_quantities(study, named))


class Derived:
    """One quantity. It is NaN wherever it has no finite value."""

    def __init__(self, study: Study, quantity: Quantity, solver: Solver) -> None:
        self.name, self.text, self.warnings = quantity.name, quantity.text, quantity.warnings
        thresholds = {s.name: part for s, part in quantity.parts.items() if isinstance(part, Threshold)}
        readings = {s.name: part for s, part in quantity.parts.items() if isinstance(part, Reading)}
        self._parts: list[_Threshold | Measured] = [_Threshold(study, part) for part in thresholds.values()]
        if readings:
            self._parts.append(Measured(study, list(readings.values()), solver))
        # To the whole, each part is one more parameter.
        extended = replace(study.model, parameters=(*study.model.parameters, *thresholds, *readings))
        self._whole = Function(extended, [quantity.expression])

    def values(self, p: Floats) -> Floats:
        """The value for each row of all the model's parameters."""
        return self.with_gradient(p, [], np.ones((len(p), 0)))[0]

    def with_gradient(self, p: Floats, columns: list[int], scales: Floats) -> tuple[Floats, Floats]:
        """The values, and their derivatives by the parameters in ``columns`` times ``scales`` (rows, columns)."""
        found = [self._solve(p[part], columns, scales[part]) for part in chunks(len(p), 20_000 // (1 + len(columns)))]
        return np.concatenate([part[0] for part in found]), np.concatenate([part[1] for part in found])

    def _solve(self, p: Floats, columns: list[int], scales: Floats) -> tuple[Floats, Floats]:
        if not len(p):
            return np.zeros(0), scales
        with np.errstate(all="ignore"):
            parts = [part.linearised(p, columns, scales) if columns else (part.values(p), p) for part in self._parts]
        inputs = np.hstack([p, *(values for values, _ in parts)])
        values, gradient = self._whole(NO_STATE, inputs)[:, 0], scales
        if columns:
            own = scales[:, :, None] * unit_vectors(p.shape[1], columns)
            seeds = [own, *(slopes.swapaxes(1, 2) for _, slopes in parts)]
            gradient = self._whole(NO_STATE, inputs[:, None], (None, np.concatenate(seeds, axis=2)))[:, :, 0]
        # A comparison or a maximum could otherwise hide a part that has no value.
        defined = np.isfinite(values) & np.isfinite(inputs).all(axis=1)
        return np.where(defined, values, np.nan), np.where(defined[:, None], gradient, np.nan)


class _Threshold:
    """R0, or the admissible value of a parameter that makes it 1 and lies nearest to the row's own."""

    def __init__(self, study: Study, part: Threshold) -> None:
        self._column = None if part.parameter is None else study.model.parameters.index(part.parameter)
        study = study if part.time is None else study.at(part.time)
        # A value of 0 can change the model's structure, so such a parameter is moved into its range.
        estimates = study.fit.estimates if study.fit else ()
        moved = {e.name: 0.6 * e.lower + 0.4 * e.upper for e in estimates if study.parameters[e.name] == 0}
        try:
            self._generation: NextGeneration | None = NextGeneration(
                replace(study, parameters={**study.parameters, **moved})
            )
        except NoDiseaseFreeState:
            self._generation = None

    def values(self, p: Floats) -> Floats:
        return self.linearised(p, [], p[:, :0])[0]

    def linearised(self, p: Floats, columns: list[int], scales: Floats) -> Linearised:
        generation, own = self._generation, self._column
        values, slopes = np.full(len(p), np.nan), np.full(scales.shape, np.nan)
        if generation and own is None:
            values, slopes = generation.with_gradient(p, columns)
        elif generation and own is not None:
            values = nearest_crossings(generation, p, np.full(len(p), own), _DECADES)
            if columns and (found := np.isfinite(values)).any():
                # R0 stays at 1, so the critical value makes up for what each other parameter does to it.
                gradient = generation.with_gradient(with_column(p[found], own, values[found]), [*columns, own])[1]
                slopes[found] = np.where(np.equal(columns, own), 0.0, -gradient[:, :-1] / gradient[:, -1:])
        return values[:, None], (slopes * scales)[:, None]
