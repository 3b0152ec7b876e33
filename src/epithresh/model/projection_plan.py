"""Reading what a study plans with: [projection], and with it the scenarios, targets and levers."""

from collections.abc import Mapping
from dataclasses import dataclass

from pydantic import Field

from epithresh.errors import InputError, Place
from epithresh.model.grouping import written_out
from epithresh.model.interventions import Change, Lever, Scenario, TimingTable, read_changes, read_lever, timing
from epithresh.model.names import Names
from epithresh.model.schema import Moment, checked
from epithresh.model.scope import expression_in, moment
from epithresh.model.study import Study
from epithresh.model.targets import Target, read_target

STATUS_QUO = "status_quo"


class _ProjectionTable(TimingTable):
    until: Moment | None = None
    count: dict[str, str] = Field(default_factory=dict)
    show: list[str] = Field(default_factory=list)
    leave_out: list[str] = Field(default_factory=list)
    combine: dict[str, list[str]] = Field(default_factory=dict)


@dataclass(frozen=True)
class ProjectionPlan:
    start: float
    end: float
    """With ``start``, the dates of every change that has none of its own."""
    until: float | None
    last_data: float | None
    scenarios: Mapping[str, Scenario]
    """The status quo comes first."""
    left_out: Mapping[str, str]
    """The scenarios that cannot be projected, and why."""
    counts: Mapping[str, str]
    """The flows to sum over time, as expressions."""
    shown: tuple[str, ...]
    targets: Mapping[str, Target]
    levers: Mapping[str, Lever]


def plans_ahead(study: Study) -> bool:
    """Whether the study asks for a projection of its own accord, as its report should."""
    tables = study.document.tables
    dated = tables.get("scenarios", {}).keys() - study.scenarios.keys()
    return bool(tables.get("projection") or tables.get("targets") or dated) and read_projection(study).until is not None


def read_projection(study: Study) -> ProjectionPlan:
    document = study.document
    table = checked(_ProjectionTable, document.tables.get("projection", {}), document, "projection")
    points = study.fit.observations if study.fit else ()
    last_data = max((point.end for point in points if point.weight), default=None)
    now = study.model.start if last_data is None else last_data
    usual = timing(study, table, (now, now), "projection")
    for name, text in table.count.items():
        place = document.place("projection", "count", name)
        expression_in(study.model, written_out(document.grouping, text, place), place, f"the count of {name}")
    shown = tuple(name for i, text in enumerate(table.show) for name in _outputs(study, text, i))
    targets = {name: read_target(study, name, entry) for name, entry in document.tables.get("targets", {}).items()}
    levers = dict(read_lever(study, key, entry, usual) for key, entry in document.tables.get("levers", {}).items())
    scenarios, left_out = _scenarios(study, usual)
    for name, parts in table.combine.items():
        scenarios[name] = _combined(study, name, parts, scenarios, left_out)
    for i, name in enumerate(table.leave_out):
        known = Names(each for each in (*scenarios, *left_out) if each != STATUS_QUO)
        name = known.require(name, "scenario", document.place("projection", "leave_out", i))
        (scenarios if name in scenarios else left_out).pop(name)
    until = max((target.by for target in targets.values() if target.by > usual[0]), default=None)
    if table.until is not None:
        place = document.place("projection", "until")
        until = require_until(study, usual[0], moment(table.until, study.clock, place, "until"), place)
    return ProjectionPlan(*usual, until, last_data, scenarios, left_out, table.count, shown, targets, levers)


def _outputs(study: Study, text: str, index: int) -> list[str]:
    """What an item of ``show`` names. With groups, that is a compartment's total or else each group's value."""
    grouping, place = study.document.grouping, study.document.place("projection", "show", index)
    several = grouping.notation.named(text, place) if grouping and not Names(grouping.compartments).find(text) else ()
    return [study.output(name, place) for name in several or [text]]


def require_until(study: Study, start: float, until: float, place: Place) -> float:
    if not start < until < float("inf"):
        raise InputError(
            f"the projection must end after it starts, at {study.clock.text(start)}",
            f"Give the time to stop at, not a duration: {study.clock.text(start + 10)} is 10 later. A projection "
            "starts at the last data point, unless [projection] has a start.",
            place,
        )
    return until


def _scenarios(study: Study, usual: tuple[float, float]) -> tuple[dict[str, Scenario], dict[str, str]]:
    """Plain numbers take effect on the usual dates. Where those leave no past to keep, they hold from the outset."""
    scenarios, left_out = {STATUS_QUO: Scenario()}, {}
    for name, entries in study.document.tables.get("scenarios", {}).items():
        values, key = study.scenarios.get(name), f"{name} (the study's)" if name == STATUS_QUO and entries else name
        if values is None:
            scenarios[key] = read_changes(study, name, entries, usual)
        elif usual[1] == study.model.start:
            scenarios[key] = Scenario(values=values)
        elif values.keys() <= study.parameters.keys():
            scenarios[key] = Scenario({changed: Change("to", value, *usual) for changed, value in values.items()})
        else:
            left_out[key] = "it sets initial values, so it describes another past rather than a future"
    return scenarios, left_out


def _combined(
    study: Study, name: str, parts: list[str], scenarios: Mapping[str, Scenario], left_out: Mapping[str, str]
) -> Scenario:
    where = ("projection", "combine", name)
    if name in scenarios or name in left_out:
        raise InputError(
            f"there is a scenario {name} already", "Choose another name.", study.document.key_place(*where)
        )
    if not parts:
        raise InputError(f"{name} combines nothing", "List the names of scenarios.", study.document.place(*where))
    changes: dict[str, Change] = {}
    values: dict[str, float] = {}
    for i, text in enumerate(parts):
        place = study.document.place(*where, i)
        if text in left_out:
            raise InputError(f"{text} cannot be projected: {left_out[text]}", "Take it out of this list.", place)
        part = scenarios[Names(scenarios).require(text, "scenario", place)]
        earlier = {**values, **changes}
        for changed, how in {**part.values, **part.changes}.items():
            if earlier.get(changed, how) != how:
                remedy = "Combine only scenarios that change different parameters."
                raise InputError(f"{text} changes {changed}, as does an earlier part of {name}", remedy, place)
        changes |= part.changes
        values |= part.values
    return Scenario(changes, values)
