"""What a report varies, samples and simulates when the study does not say."""

import numpy as np

from epithresh.dynamics.simulation import Simulation, simulate
from epithresh.engine.functions import NO_STATE, initial_state, rates
from epithresh.engine.integration import Solver
from epithresh.model.expressions import symbol
from epithresh.model.study import Study
from epithresh.theory.analysis import Analysis
from epithresh.theory.critical import by_influence
from epithresh.theory.signs import proportions


def default_ranges(analysis: Analysis) -> dict[str, tuple[float, float]]:
    """The leading parameter of transmission, and the one that lowers R0 most, each across its critical value."""
    study, elasticities = analysis.study, analysis.r0.elasticities
    ranked = [name for name in by_influence(study.model, elasticities) if study.parameters[name] > 0]
    first = analysis.threshold.parameter if analysis.threshold else next(iter(ranked), None)
    second = min((name for name in ranked if name != first), key=lambda name: elasticities.get(name, 0), default=None)
    ranges = {}
    for name in filter(None, (first, second)):
        own, critical = study.parameters[name], analysis.critical.get(name)
        ends = [value for value in (own, critical if name == first else None) if value and value > 0]
        if ends:
            low, high = 0.2 * min(ends), 2 * max(ends)
            ranges[name] = (low, min(high, 1.0) if symbol(name) in proportions(study) else high)
    return ranges


def other_regime(analysis: Analysis) -> tuple[str, float] | None:
    """A parameter and a value of it that puts R0 on the other side of 1."""
    if analysis.threshold is None:
        return None
    name, critical = analysis.threshold.parameter, analysis.threshold.value
    value = float(f"{critical * (0.5 if analysis.study.parameters[name] > critical else 1.5):.2g}")
    return name, min(value, 1.0) if symbol(name) in proportions(analysis.study) else value


def telling_time(run: Simulation) -> float:
    """When to read an output that does not settle: at the peak of a single outbreak, or else at the end."""
    infected = np.nan_to_num(run.states[0][:, run.study.model.infected_indices].sum(axis=1))
    peak = int(infected.argmax())
    return float(run.time[peak if peak > 10 and (np.diff(infected[peak:]) <= 0).all() else -1])


def settling_time(study: Study, solver: Solver) -> float:
    """A time by which the solution has done most of what it will do, within a few thousand of its fastest times."""
    model, p = study.model, study.vector
    speed = np.abs(np.nan_to_num(rates(model).jacobian(initial_state(model)(NO_STATE, p), p))).diagonal().max() or 1.0
    spans = np.geomspace(1, 2000, 80) / speed
    run = simulate(study, times=model.start + spans, rtol=1e-7, engine=solver.engine, workers=1)
    states = run.states[0][np.isfinite(run.states[0]).all(axis=1)]
    if len(states) < 2:
        return float(model.start + spans[0])
    moving = (np.abs(states - states[-1]) > 0.03 * np.ptp(states, axis=0) + 1e-9 * np.abs(states).max()).any(axis=1)
    span = 1.3 * spans[np.flatnonzero(moving).max(initial=10)]
    return model.start + float(f"{min(span, spans[len(states) - 1]):.2g}")
