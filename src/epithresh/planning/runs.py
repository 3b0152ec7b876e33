"""Every scenario solved for the same rows of parameters, on one grid of times."""

import math
from dataclasses import dataclass

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.model.interventions import Scenario
from epithresh.model.projection_plan import STATUS_QUO
from epithresh.planning.attainment import margin, relative
from epithresh.planning.futures import Futures

_STEPS_AHEAD, _STEPS_BEHIND = 200, 60


@dataclass(frozen=True, eq=False)
class Run:
    """One scenario. Every array has a row for each parameter set."""

    outputs: Floats
    """Shape (rows, times, the futures' texts)."""
    totals: Floats
    """Shape (rows, counts): the sum of each flow up to the end of the projection."""
    levels: dict[str, Floats]
    """Each target's level over time, in the terms of its bound."""
    margins: dict[str, Floats]
    """Each target's margin at its deadline."""
    failed: int


def _even(first: float, last: float, most: int) -> Floats:
    """Round times strictly between the two, at most that many."""
    if last <= first:
        return np.zeros(0)
    decade = 10.0 ** math.floor(math.log10((last - first) / most))
    step = next(decade * factor for factor in (1, 2, 2.5, 5, 10) if (last - first) / (decade * factor) <= most)
    times: Floats = np.round(
        np.arange(math.ceil(first / step), last / step, dtype=np.float64) * step, 2 - math.floor(math.log10(step))
    )
    return times[(times > first + 1e-6 * step) & (times < last - 1e-6 * step)]


def key_times(futures: Futures, until: float) -> Floats:
    """The times that the verdicts and the totals depend on."""
    targets = futures.plan.targets.values()
    dates = [time for target in targets for time in (target.by, target.relative_to) if time is not None]
    return np.unique([futures.branch, until, *dates])


def time_grid(futures: Futures, until: float) -> Floats:
    """Times from the first data or base year to the end, and any deadline beyond it."""
    study, plan, branch = futures.study, futures.plan, futures.branch
    data = [point.time for point in study.fit.observations] if study.fit else []
    keys = key_times(futures, until)
    first = max(study.model.start, min(keys[0], *data, branch - (until - branch) / 4))
    changes = [change for scenario in plan.scenarios.values() for change in scenario.changes.values()]
    dates = [plan.start, *(time for change in changes for time in (change.start, change.end))]
    # An output can jump with a parameter, and a target must not seem to be met on the way to that jump.
    edges = [change.start - 1e-9 * (until - first) for change in changes if change.start == change.end > first]
    evenly = _even(first, branch, _STEPS_BEHIND), _even(branch, until, _STEPS_AHEAD)
    return np.unique([first, *keys, *evenly[0], *evenly[1], *(time for time in (*dates, *edges) if time < until)])


class Runs:
    """The past and the status quo are solved on creation, and another scenario when it is asked for."""

    def __init__(self, futures: Futures, p: Floats, times: Floats, until: float) -> None:
        self._futures, self._p, self._times, self._until = futures, p, times, until
        self._past, self.state = futures.past(p, times[times < futures.branch])
        self._status_quo = self._solved(Scenario())

    def _continued(self, scenario: Scenario) -> tuple[Futures, Floats]:
        """The futures that a scenario belongs to, and its rows with their settings."""
        futures, p = self._futures, self._p.copy()
        study = futures.study
        for name in scenario.values.keys() & study.parameters.keys():
            p[:, study.model.parameters.index(name)] = scenario.values[name]
        if not scenario.values.keys() <= study.parameters.keys():
            futures = futures.for_study(study.with_values(scenario.values))
        return futures, futures.steered.rows(p, scenario.changes)

    def _solved(self, scenario: Scenario) -> Floats:
        (futures, rows), state = self._continued(scenario), self.state
        if scenario.values:
            state = futures.past(rows[:, : self._p.shape[1]], self._times[:0])[1]
        ahead = futures.ahead(rows, state, self._times[self._times >= futures.branch])
        return np.concatenate([self._past, ahead], axis=1)

    def run(self, name: str) -> Run:
        plan, texts = self._futures.plan, self._futures.texts
        table = self._status_quo if name == STATUS_QUO else self._solved(plan.scenarios[name])
        levels, margins = {}, {}
        for key, target in plan.targets.items():
            column = texts.index(target.observable)
            levels[key] = table[:, :, column]
            if target.relative_to is not None:
                levels[key] = relative(levels[key], self._status_quo[:, self._at(target.relative_to), column])
            margins[key] = margin(target, levels[key][:, self._at(target.by)])
        totals, failed = table[:, self._at(self._until), len(texts) :], np.isnan(table[:, -1]).all(axis=1)
        return Run(table[:, :, : len(texts)], totals, levels, margins, int(failed.sum()))

    def r0(self, name: str) -> Floats:
        """R0 from the rates at the end of the projection; NaN where there is none."""
        futures, rows = self._continued(self._futures.plan.scenarios[name])
        return futures.r0(rows, self._until, name, (rows, rows[:1]))

    def reported(self) -> Floats:
        """A column for each number of a projection that has a range."""
        usual, columns = self.run(STATUS_QUO).totals, []
        for name in self._futures.plan.scenarios:
            run = self.run(name)
            with np.errstate(all="ignore"):
                columns += [run.totals, usual - run.totals, run.totals / usual, self.r0(name), *run.margins.values()]
            columns.append(run.outputs[:, self._at(self._until)])
        return np.column_stack(columns)

    def _at(self, time: float) -> int:
        return int(np.searchsorted(self._times, time))
