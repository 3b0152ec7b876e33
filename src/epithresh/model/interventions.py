"""Reading what can be done: the dated changes in [scenarios], and the [levers] that a plan may move."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import StrictBool

from epithresh.errors import InputError, Place
from epithresh.model.document import CHANGE_KEYS
from epithresh.model.names import Names
from epithresh.model.schema import Expression, Moment, Table, checked
from epithresh.model.scope import constant, moment
from epithresh.model.study import Study

Kind = Literal["to", "at_least", "at_most", "factor"]
"""A new value; a floor or a ceiling on the value that it would have had; or a multiple of that value."""


class TimingTable(Table):
    start: Moment | None = None
    end: Moment | None = None


class _ChangeTable(TimingTable):
    to: Expression | None = None
    at_least: Expression | None = None
    at_most: Expression | None = None
    factor: Expression | None = None


class _LeverTable(TimingTable):
    min: Expression | None = None
    max: Expression | None = None
    cost: Expression | None = None
    factor: StrictBool = False


@dataclass(frozen=True)
class Change:
    """From ``start`` a parameter moves away from what it would have been. From ``end`` on the change is complete."""

    kind: Kind
    value: float
    start: float
    end: float


@dataclass(frozen=True)
class Scenario:
    changes: Mapping[str, Change] = field(default_factory=dict)
    values: Mapping[str, float] = field(default_factory=dict)
    """Parameters and initial values that differ from the very start of the study."""


@dataclass(frozen=True)
class Lever:
    """A change whose value is sought. A bound of None stands for the value that the parameter has anyway."""

    parameters: tuple[str, ...]
    kind: Kind
    lower: float | None
    upper: float | None
    cost: float | None
    start: float
    end: float
    place: Place


def changeable(study: Study) -> list[str]:
    """The parameters, with the series and other definitions that do not depend on compartments."""
    model, states = study.model, set(study.model.state_symbols)
    return [*model.parameters, *(name for name, e in model.definitions.items() if states.isdisjoint(e.free_symbols))]


def changed_name(study: Study, key: str, place: Place) -> str:
    model = study.model
    name = model.names.find(key)
    allowed = changeable(study)
    if name and name not in allowed:
        remedy = "Change a parameter that it depends on."
        if name in model.compartments:
            remedy = "Change a parameter instead. To move people at one time, use [[events]]."
        raise InputError(f"{name} is not a parameter, so it cannot be changed from a date", remedy, place)
    return name or Names(allowed).require(key, "parameter", place)


def timing(study: Study, table: TimingTable, usual: tuple[float, float], *where: str) -> tuple[float, float]:
    """When a change begins and is complete. One with a start of its own and no end is made at once."""
    start, end = (
        None if text is None else moment(text, study.clock, study.document.place(*where, key), f"the {key}")
        for key, text in (("start", table.start), ("end", table.end))
    )
    first = usual[0] if start is None else start
    last = end if end is not None else usual[1] if start is None else start
    if first < study.model.start:
        raise InputError(
            f"this start comes before the start of the study ({study.clock.text(study.model.start)})",
            "Give a later time, on the study's own clock.",
            study.document.place(*where, "start"),
        )
    if last < first:
        raise InputError(
            f"this end comes before the start ({study.clock.text(first)})",
            "Give the time by which the change is complete, not a duration.",
            study.document.place(*where, "end"),
        )
    return first, last


def read_changes(study: Study, scenario: str, entries: Mapping[str, Any], usual: tuple[float, float]) -> Scenario:
    document, changes = study.document, {}
    for key, entry in entries.items():
        where = ("scenarios", scenario, key)
        name = changed_name(study, key, document.key_place(*where))
        if isinstance(entry, dict) and "times" in entry:
            remedy = "Write factor = 0.5 for a multiple. A series of times and values belongs under [parameters]."
            raise InputError('a scenario has no key "times"', remedy, document.key_place(*where, "times"))
        table = checked(_ChangeTable, entry if isinstance(entry, dict) else {"to": entry}, document, *where)
        kinds: list[Kind] = [kind for kind in CHANGE_KEYS if getattr(table, kind) is not None]
        if len(kinds) != 1:
            raise InputError(
                f"the change of {name} needs exactly one of to, at_least, at_most and factor",
                f"Write it as {key} = {{ to = 0.9, start = 2026, end = 2030 }}.",
                document.place(*where),
            )
        value = constant(getattr(table, kinds[0]), document.place(*where, kinds[0]), f"the new value of {name}")
        if kinds[0] == "factor" and value < 0:
            remedy = "Give what the value is multiplied by: 0.8 for a fall of 20%."
            raise InputError("a factor cannot be negative", remedy, document.place(*where, "factor"))
        changes[name] = Change(kinds[0], value, *timing(study, table, usual, *where))
    return Scenario(changes)


def lever_parameters(study: Study, key: str, place: Place) -> tuple[str, tuple[str, ...]]:
    """A lever's declared name, and what it moves: every group's value, where the name has groups."""
    grouping = study.document.grouping
    members = grouping.notation.named(key, place) if grouping else ()
    moved = tuple(changed_name(study, member, place) for member in members or [key])
    whole = Names(grouping.members).find(key) if grouping else None
    return whole or (moved[0] if len(moved) == 1 else key.strip()), moved


def read_lever(study: Study, key: str, entry: object, usual: tuple[float, float]) -> tuple[str, Lever]:
    document, where = study.document, ("levers", key)
    name, parameters = lever_parameters(study, key, document.key_place(*where))
    table, place = checked(_LeverTable, entry, document, *where), document.place(*where)
    lower, upper, cost = (
        None if text is None else constant(text, document.place(*where, part), f"the {part} of {name}")
        for part, text in (("min", table.min), ("max", table.max), ("cost", table.cost))
    )
    if lower is None and upper is None:
        raise InputError(f"the lever {name} has no bounds", "Give max, min or both, as in { max = 0.95 }.", place)
    kind: Kind = "at_least" if lower is None else "at_most" if upper is None else "to"
    if table.factor:
        kind, lower, upper = "factor", 1.0 if lower is None else lower, 1.0 if upper is None else upper
    if lower is not None and upper is not None and lower >= upper:
        raise InputError(f"the range of {name} is reversed or empty", "Make min smaller than max.", place)
    if cost is not None:
        require_cost(name, cost, document.place(*where, "cost"))
    return name, Lever(parameters, kind, lower, upper, cost, *timing(study, table, usual, *where), place)


def require_cost(name: str, cost: float, place: Place) -> None:
    if not 0 < cost < float("inf"):
        remedy = "Give the cost of moving it by 1, as a number above 0."
        raise InputError(f"the cost of {name} cannot be {cost:g}", remedy, place)
