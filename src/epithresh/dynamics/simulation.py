"""Trajectories, for one parameter set or many."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epithresh.engine.arrays import Flags, Floats, frozen
from epithresh.engine.functions import NO_STATE, initial_state, quantities
from epithresh.engine.integration import EngineName, Solver, integrate
from epithresh.errors import InputError, Place, require_count
from epithresh.model.loading import StudyLike, as_study
from epithresh.model.scope import moment
from epithresh.model.study import Study
from epithresh.results import INTERNAL, Result

Moment = float | str | datetime.date
_MOST_VALUES = 500_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    time: Floats
    states: Floats = field(metadata=INTERNAL)
    """Shape (parameter sets, times, compartments). A set is NaN from where it failed."""
    solved: Flags = field(metadata=INTERNAL)
    failed: int
    engine: str
    warnings: tuple[str, ...]
    study: Study = field(metadata=INTERNAL)
    _parameters: Floats = field(metadata=INTERNAL)
    _batched: bool = field(metadata=INTERNAL)

    @cached_property
    def values(self) -> Mapping[str, Floats]:
        """Each compartment and observable over time, with a first axis of parameter sets if arrays were given."""
        model = self.study.model
        names = (*model.compartments, *model.observables)
        table = frozen(quantities(model, names)(self.states, self._parameters[:, None], t=self.time))
        return {name: table[..., i] if self._batched else table[0, :, i] for i, name in enumerate(names)}

    def _extra_json(self) -> dict[str, Any]:
        return {"values": self.values}


def simulate(
    study: StudyLike,
    *,
    until: Moment | None = None,
    times: Sequence[Moment] | Floats | None = None,
    points: int = 201,
    parameters: Mapping[str, ArrayLike] | None = None,
    rtol: float = 1e-10,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> Simulation:
    """Solve the model from its start, at ``times`` or at ``points`` even steps up to the time ``until``.

    Each entry of ``parameters`` is a number, or an array with one value per parameter set. A set that cannot be
    solved is marked in ``solved`` and does not stop the others.
    """
    study, solver = as_study(study), Solver(engine, rtol, workers)
    wanted = output_times(study, until, times, points)
    rows, batched = _rows(study, parameters or {})
    if len(rows) * len(wanted) * len(study.compartments) > _MOST_VALUES:
        raise InputError(f"the result would hold over {_MOST_VALUES:,} numbers", "Ask for fewer times or sets at once.")
    rising, position = np.unique(wanted, return_inverse=True)
    solution = integrate(study.model, rows, rising, solver)
    states = solution.states if np.array_equal(rising, wanted) else solution.states[:, position]
    failed = int((~solution.solved).sum())
    warnings = (*study.warnings, *_warnings(study, states, rows, failed))
    return Simulation(
        frozen(wanted),
        frozen(states),
        solution.solved,
        failed,
        solver.chosen(study.model),
        warnings,
        study,
        rows,
        batched,
    )


def output_times(study: Study, until: Moment | None, times: Sequence[Moment] | Floats | None, points: int) -> Floats:
    def read(value: Moment, name: str) -> float:
        if isinstance(value, str | datetime.date):
            return moment(value, study.clock, Place(name), "the time")
        return float(value)

    start = study.model.start
    if times is not None and until is None:
        wanted = np.array([read(time, "times") for time in times], dtype=float)
    elif until is not None and times is None:
        require_count("points", points, 2, 10_000_000)
        wanted = np.array([read(until, "--until")])
    else:
        raise InputError("the simulation needs either until or times", "Give exactly one of them.")
    if (
        not len(wanted)
        or not np.isfinite(wanted).all()
        or wanted.min() < start
        or (times is None and wanted[0] == start)
    ):
        raise InputError(
            f"times must be finite and come after the start of the study ({start:g})",
            f"Give the time to stop at, not a duration: {start + 10:g} is 10 after the start.",
        )
    return wanted if times is not None else np.linspace(start, wanted[0], points)


def _rows(study: Study, parameters: Mapping[str, ArrayLike]) -> tuple[Floats, bool]:
    try:
        columns = {study.parameter(name): np.asarray(value, dtype=float) for name, value in parameters.items()}
        (count,) = np.broadcast_shapes((1,), *(column.shape for column in columns.values()))
    except (TypeError, ValueError):
        raise InputError(
            "the parameter values do not line up", "Give numbers, or one-dimensional arrays of one length."
        ) from None
    # Each parameter's values lie together in memory, which is how the engine reads them.
    rows = np.empty((len(study.parameters), count)).T
    for i, (name, value) in enumerate(study.parameters.items()):
        rows[:, i] = columns.get(name, value)
    return rows, any(column.ndim for column in columns.values())


def _warnings(study: Study, states: Floats, rows: Floats, failed: int) -> list[str]:
    warnings = []
    if failed:
        warnings.append(
            f"{failed:,} of {len(states):,} parameter sets could not be solved to the end: an initial value is "
            "negative, "
            "a rate has no value, or the solution grows without limit or needs too many steps."
        )
    if not (states < 0).any():
        return warnings
    size = np.abs(initial_state(study.model)(NO_STATE, rows)).max(axis=1)
    negative = (states < -1e-7 * size[:, None, None]).any(axis=(0, 1))
    if negative.any():
        names = ", ".join(name for name, below in zip(study.compartments, negative, strict=True) if below)
        warnings.append(f"{names} fell below zero. A flow out of a compartment should stop when it is empty.")
    return warnings
