"""The levers of one question: the study's own or those asked for, with numbers for their bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.errors import InputError, Place
from epithresh.model.expressions import symbol
from epithresh.model.interventions import Kind, Lever, lever_parameters, require_cost
from epithresh.model.names import Names
from epithresh.model.projection_plan import ProjectionPlan
from epithresh.model.study import Study
from epithresh.planning.futures import Futures
from epithresh.planning.trials import Dial

Asked = Mapping[str, Sequence[float] | None]
"""Bounds by name. None stands for those in the study's [levers]."""


def chosen_levers(study: Study, plan: ProjectionPlan, asked: Asked, costs: Mapping[str, float]) -> dict[str, Lever]:
    levers = dict(_asked_for(study, plan, key, ends) for key, ends in asked.items()) or dict(plan.levers)
    if not levers:
        remedy = "Give --lever NAME=LO:HI, or add a line such as coverage = { min = 0, max = 1 } under [levers]."
        raise InputError("there is no lever to move", remedy, study.document.place("levers"))
    for key, cost in costs.items():
        place = Place("--cost")
        name = Names(levers).require(lever_parameters(study, key, place)[0] if "[" in key else key, "lever", place)
        require_cost(name, cost, place)
        levers[name] = replace(levers[name], cost=cost)
    moved: set[str] = set()
    for name, lever in levers.items():
        if lever.cost is None and any(other.cost for other in levers.values()):
            remedy = f"Give it one, as with --cost {name}=1, or leave that lever out."
            raise InputError(f"{name} has no cost, and other levers have", remedy, lever.place)
        if shared := moved.intersection(lever.parameters):
            raise InputError(f"two levers move {min(shared)}", "Keep one of them.", lever.place)
        moved.update(lever.parameters)
    return levers


def _asked_for(study: Study, plan: ProjectionPlan, key: str, ends: Sequence[float] | None) -> tuple[str, Lever]:
    place = Place("--lever")
    name, parameters = lever_parameters(study, key, place)
    if ends is None:
        if name not in plan.levers:
            raise InputError(f"{name} has no bounds", f"Write {name}=LO:HI, or add it to [levers].", place)
        return name, plan.levers[name]
    if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
        raise InputError(f"the range of {name} is reversed or empty", "Give two numbers, the smaller first.", place)
    known = plan.levers.get(name, Lever(parameters, "to", None, None, None, plan.start, plan.end, place))
    kind: Kind = "factor" if known.kind == "factor" else "to"
    return name, replace(known, kind=kind, lower=float(ends[0]), upper=float(ends[1]), place=place)


def dial_for(futures: Futures, name: str, p: Floats, state: Floats) -> Dial:
    """``state`` is that of the first row at the branch."""
    lever, model = futures.plan.levers[name], futures.study.model
    initial = not any(futures.steered.acts(each, futures.expressions) for each in lever.parameters)
    used = set().union(*(value.free_symbols for value in model.initial))
    if initial and not (lever.end == model.start and all(symbol(each) in used for each in lever.parameters)):
        raise InputError(
            f"no rate depends on {name}, so changing it from {futures.study.clock.text(lever.start)} would do nothing",
            "Choose a parameter that stands in a flow.",
            lever.place,
        )
    usual = np.ones((len(p), 1)) if lever.kind == "factor" else futures.values_of(lever.parameters, p, lever.end)
    lower = min(float(usual.min()), lever.upper or 0.0) if lever.lower is None else lever.lower
    upper = max(float(usual.max()), lower) if lever.upper is None else lever.upper
    dial = Dial(name, lever, lever.kind, lower, upper, usual, initial)
    for bound in (lower, upper):
        if flow := futures.reversed_flow(p[0], state, dial.changes(bound)):
            raise InputError(
                f"with {name} at {bound:g}, the flow {flow} runs backwards",
                "Narrow its bounds. Shares are fractions, such as 0.9 for 90%.",
                lever.place,
            )
    return dial
