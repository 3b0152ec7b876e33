"""The model's values for what is measured: levels at given times, and totals over periods."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Floats, chunks
from epithresh.engine.functions import Function, unit_vectors
from epithresh.engine.integration import Solver, integrate
from epithresh.model.expressions import symbol
from epithresh.model.model import Model, per_model
from epithresh.model.study import Study

_MOST_NUMBERS = 5_000_000


class Reading(Protocol):
    """The expression at ``time``, or its integral over ``period`` if there is one."""

    @property
    def expression(self) -> sp.Expr: ...
    @property
    def time(self) -> float: ...
    @property
    def period(self) -> tuple[float, float] | None: ...


@per_model
def with_totals(model: Model, flows: tuple[sp.Expr, ...]) -> Model:
    """The model with a further compartment that sums each flow, under a name that no user can take."""
    names, zeros = tuple(f"total {i}" for i in range(len(flows))), (sp.S.Zero,) * len(flows)
    return replace(
        model, compartments=model.compartments + names, initial=model.initial + zeros, rates=model.rates + flows
    )


@per_model
def _outputs(model: Model, expressions: tuple[sp.Expr, ...]) -> Function:
    return Function(model, expressions)


class Measured:
    """All readings come from one solution for each parameter set."""

    def __init__(self, study: Study, readings: Sequence[Reading], solver: Solver) -> None:
        flows = tuple(dict.fromkeys(r.expression for r in readings if r.period))
        self._model, self.solver = with_totals(study.model, flows) if flows else study.model, solver
        sums = dict(zip(flows, map(symbol, self._model.compartments[len(study.compartments) :]), strict=True))
        read = [sums[r.expression] if r.period else r.expression for r in readings]
        position = {expression: i for i, expression in enumerate(dict.fromkeys(read))}
        self._outputs, self._output_of = _outputs(self._model, tuple(position)), np.array([position[e] for e in read])
        self._totals = np.flatnonzero([r.period is not None for r in readings])
        ends = [r.period[1] if r.period else r.time for r in readings]
        begins = [r.period[0] for r in readings if r.period]
        self._times, at = np.unique([*ends, *begins], return_inverse=True)
        self._end_of, self._begin_of = at[: len(ends)], at[len(ends) :]

    def _picked(self, table: Floats) -> Floats:
        """The readings from a table of shape (rows, times, outputs, ...)."""
        values = table[:, self._end_of, self._output_of]
        if len(self._totals):
            values[:, self._totals] -= table[:, self._begin_of, self._output_of[self._totals]]
        return values

    def _parts(self, rows: int, columns: int) -> list[slice]:
        size = len(self._times) * len(self._model.compartments) * (1 + columns)
        return list(chunks(rows, max(_MOST_NUMBERS // size, 32))) or [slice(0, 0)]

    def values(self, p: Floats) -> Floats:
        """Shape (rows, readings). A reading is NaN where the model could not be solved up to its time."""
        return np.concatenate([self._values(p[part]) for part in self._parts(len(p), 0)])

    def _values(self, p: Floats) -> Floats:
        solution = integrate(self._model, p, self._times, self.solver)
        table = self._outputs(solution.states, p[:, None], t=self._times)
        if not solution.solved.all():
            table = np.where(np.isfinite(solution.states).all(axis=2, keepdims=True), table, np.nan)
        return self._picked(table)

    def linearised(self, p: Floats, columns: list[int], scales: Floats) -> tuple[Floats, Floats]:
        """The values, and their derivatives by those parameters times ``scales``: (rows, readings, columns)."""
        parts = [self._linearised(p[part], columns, scales[part]) for part in self._parts(len(p), len(columns))]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _linearised(self, p: Floats, columns: list[int], scales: Floats) -> tuple[Floats, Floats]:
        solution = integrate(self._model, p, self._times, self.solver, varied=tuple(columns), scales=scales)
        values = self._picked(self._outputs(solution.states, p[:, None], t=self._times))
        values[~solution.solved] = np.nan
        movement = solution.sensitivities, (scales[:, :, None] * unit_vectors(p.shape[1], columns))[:, None]
        changes = self._outputs(solution.states[:, :, None], p[:, None, None], movement, t=self._times[:, None])
        return values, self._picked(changes.swapaxes(2, 3))
