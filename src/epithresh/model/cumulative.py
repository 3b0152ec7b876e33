"""Noticing running totals among the data. Fitted as if independent, they give intervals that are far too narrow."""

import random
from collections.abc import Iterator
from itertools import pairwise

import sympy as sp

from epithresh.model.evaluation import evaluate
from epithresh.model.expressions import TIME, symbol
from epithresh.model.study import FitPlan, Study

_LEAST_POINTS = 3
_LEAST_POINTS_TO_SUSPECT = 8
_TRIALS = 40
_UNLESS_SURVEYS = "so its data are cumulative counts, unless each comes from a separate survey"
_REMEDY = (
    "Each running total repeats the errors of those before it, so fitting them as independent makes intervals far too "
    'narrow. Fit the new cases of each period instead: name the flow as the observable, and add period = "week" or '
    "whatever each count covers."
)


def cumulative_warnings(study: Study, plan: FitPlan) -> Iterator[str]:
    for series in plan.series:
        points = [plan.observations[i] for i in series if plan.observations[i].weight]
        values = [point.value for point in points]
        if len({point.time for point in points}) < _LEAST_POINTS or values[-1] <= values[0]:
            continue
        name, never_fall = points[0].observable, all(a <= b for a, b in pairwise(values))
        counts = all(v == round(v) for v in values)
        if points[0].period is None and _only_grows(study, points[0].expression):
            # Independent surveys, as of seroprevalence, may also measure something that only grows.
            verdict = "so its data are cumulative counts" if counts and never_fall else _UNLESS_SURVEYS
            yield f"{name} only ever grows in this model, {verdict}. {_REMEDY}"
        elif never_fall and len(values) >= _LEAST_POINTS_TO_SUSPECT and counts:
            yield f"The counts of {name} never fall. If they are cumulative, do not rely on this fit. {_REMEDY}"


def _only_grows(study: Study, expression: sp.Expr) -> bool:
    """Whether the expression rises, and never falls, at states whose compartments differ by many decades."""
    model, generator = study.model, random.Random(0)
    pairs = zip(model.state_symbols, model.rates, strict=True)
    terms = [expression.diff(x) * rate for x, rate in pairs if expression.has(x)]
    size = max(study.initial_values().values()) or 1.0
    point = {symbol(name): value for name, value in study.parameters.items()} | {TIME: model.start}
    for _ in range(_TRIALS):
        point |= {x: size * 10 ** generator.uniform(-6, 0) for x in model.state_symbols}
        changes = [evaluate(term, point) for term in terms]
        if not (any(changes) and sum(changes) >= -1e-12 * sum(map(abs, changes))):
            return False
    return True
