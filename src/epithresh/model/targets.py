"""Reading [targets]: levels to be reached by a deadline."""

from dataclasses import dataclass, field
from typing import Literal

from epithresh.errors import InputError, Place
from epithresh.model.data_entry import unit_divisor
from epithresh.model.grouping import written_out
from epithresh.model.schema import Expression, Moment, Table, checked
from epithresh.model.scope import constant, expression_in, moment
from epithresh.model.study import Study
from epithresh.results import INTERNAL


class _TargetTable(Table):
    observable: str
    at_most: Expression | None = None
    at_least: Expression | None = None
    relative_to: Moment | None = None
    by: Moment
    unit: str = ""
    label: str = ""


@dataclass(frozen=True)
class Target:
    """It is met if it holds at the time ``by``."""

    observable: str
    """A name, or an expression."""
    side: Literal["at_most", "at_least"]
    bound: float
    """In model units, or as a multiple of the status quo's value at the time ``relative_to``."""
    relative_to: float | None
    by: float
    label: str
    unit: str = field(metadata=INTERNAL)
    per: float = field(metadata=INTERNAL)
    """What a level is multiplied by to give it in ``unit``."""


def read_target(study: Study, name: str, entry: object) -> Target:
    def place(*key: str) -> Place:
        return study.document.place("targets", name, *key)

    table, model = checked(_TargetTable, entry, study.document, "targets", name), study.model
    if name == "R0" or (table.observable == "R0" and "R0" not in (*model.written, *model.parameters)):
        remedy = 'Remove it. A projection reports R0 anyway, and "epithresh plan --target R0" brings it below 1.'
        raise InputError("R0 cannot be declared as a target", remedy, place())
    text = written_out(study.document.grouping, table.observable, place("observable"))
    expression_in(model, text, place("observable"), f"the target {name}")
    if (table.at_most is None) == (table.at_least is None):
        raise InputError(f"the target {name} needs either at_most or at_least", "Give one of the two.", place())
    side: Literal["at_most", "at_least"] = "at_least" if table.at_most is None else "at_most"
    per = unit_divisor(table.unit, place("unit"))
    bound = constant(getattr(table, side), place(side), f"the level of the target {name}") / per
    by = moment(table.by, study.clock, place("by"), "the deadline")
    if by <= model.start:
        remedy = f"Give a time after {study.clock.text(model.start)}, on the study's own clock."
        raise InputError(f"the deadline of {name} is not after the start of the study", remedy, place("by"))
    if table.relative_to is None:
        return Target(table.observable, side, bound, None, by, table.label, table.unit, per)
    base = moment(table.relative_to, study.clock, place("relative_to"), "the base year")
    if not model.start <= base < by:
        remedy = f"Give a time from the start of the study ({study.clock.text(model.start)}) up to the deadline."
        raise InputError(f"the base year of {name} is out of range", remedy, place("relative_to"))
    if bound < 0 or (side == "at_most" and bound > 3 and not table.unit):
        remedy = 'Give what remains: at_most = 0.05, or 5 with unit = "percent", is a fall of 95%.'
        raise InputError(f"{name} would be {bound:g} times its value in the base year", remedy, place(side))
    return Target(table.observable, side, bound, base, by, table.label, "percent", 100.0)
