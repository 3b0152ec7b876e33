"""Events triggered by time, as [[events]].

An SBML event fires when its trigger turns from false to true. A trigger is read as conditions joined by "and": some
on the parameters alone, some that hold from a time on, and some that hold until a time. Such a trigger turns true at
most once, at the latest of the opening times. What else must hold becomes a guard around each new value, so that the
event still answers to --set.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import sympy as sp

from epithresh.errors import InputError
from epithresh.model.document import Document
from epithresh.model.expressions import TIME, exact
from epithresh.model.printing import to_text
from epithresh.model.sbml.file import SbmlFile
from epithresh.model.sbml.formulas import Binding, Formula
from epithresh.model.sbml.mathml import CLOCK, Translator
from epithresh.model.sbml.quantities import Quantities
from epithresh.model.sbml.roles import Roles, event_label
from epithresh.model.scope import Scope

_Bound = tuple[sp.Expr, bool]
"""A time, and whether the condition is false at that time itself."""


@dataclass(frozen=True)
class _Firing:
    event: Any
    time: sp.Expr
    guard: sp.Basic
    priority: float | None
    targets: set[str]
    reads: set[str]


@dataclass(frozen=True)
class EventReader:
    file: SbmlFile
    translator: Translator
    roles: Roles
    quantities: Quantities
    document: Document
    scope: Scope
    start: float

    def add_events(self) -> None:
        firings = [firing for event in self.roles.events if (firing := self._firing(event))]
        # Events at one time are applied in the order in which they are listed.
        firings.sort(key=lambda firing: -(firing.priority or 0.0))
        self._check_simultaneous(firings)
        entries = self.document.tables["events"] = []
        for index, firing in enumerate(firings):
            self.document.places["events", index] = self.file.place(firing.event)
            guard = None if firing.guard == sp.true else Formula(to_text(firing.guard), Binding.CONDITION)
            changes = {}
            for assignment in firing.event.getListOfEventAssignments():
                name = assignment.getVariable()
                if name in firing.targets:
                    value = self.translator.formula(assignment, event_label(firing.event), self.quantities.now)
                    key, text = self.quantities.setting(name, value, guard)
                    changes[key] = text
                    self.document.places["events", index, "set", key] = self.file.place(assignment)
            entries.append({"time": to_text(firing.time), "set": changes})

    def _refusal(self, event: Any, what: str, remedy: str) -> InputError:
        return self.file.error(event, f"{event_label(event)} {what}, which is not supported", remedy)

    def _parsed(self, text: str, event: Any) -> sp.Expr:
        self.document.places[("events",)] = self.file.place(event)
        return self.scope.parse(text, ("events",), event_label(event), "written")

    def _value(self, expression: sp.Expr) -> float:
        return self.scope.value_of(expression.xreplace(self._meanings(expression)))

    def _meanings(self, expression: sp.Basic) -> dict[sp.Symbol, sp.Expr]:
        return {name: self.scope.meanings[name.name] for name in expression.free_symbols - {TIME}}

    def _holds(self, condition: sp.Basic) -> bool:
        return self._value(sp.Piecewise((1, condition), (0, True))) == 1

    def _fixed(self, event: Any, part: Any, what: str) -> sp.Expr:
        if self.roles.changing(self.roles.used_by(part)):
            raise self._refusal(event, f"has a {what} that changes over time", "Use numbers and constant parameters.")
        return self._parsed(self.translator.formula(part, event_label(event), self.quantities.now).within(), event)

    def _firing(self, event: Any) -> _Firing | None:
        roles = self.roles
        assignments = [a for a in event.getListOfEventAssignments() if a.getVariable() not in roles.left_out]
        targets = {assignment.getVariable() for assignment in assignments}
        trigger = event.getTrigger()
        if not targets or trigger is None or not trigger.isSetMath():
            self.file.warn(event, f"Left out {event_label(event)}, which has no trigger or sets nothing.")
            return None
        reads = roles.used_by(*assignments)
        for name in targets & roles.diluted:
            sizes = roles.reach({name}) - {name}
            if sizes & targets:
                raise self._refusal(event, f"sets both {name} and its compartment's size", "Split it in two events.")
            reads |= sizes
        time, guard, closes = self._trigger(event)
        delay = self._fixed(event, event.getDelay(), "delay") if event.isSetDelay() else sp.S.Zero
        if delay != 0:
            if not self._value(delay) >= 0:
                raise self._refusal(event, "has a negative delay", "Give a delay of 0 or more.")
            if event.getUseValuesFromTriggerTime() and roles.changing(reads):
                raise self._refusal(
                    event,
                    "has a delay and takes changing values from the time of its trigger",
                    'Give it useValuesFromTriggerTime="false", or store the values with an earlier event.',
                )
            if event.getLevel() > 2 and not trigger.getPersistent():
                guard = sp.And(guard, *(_before((time + delay, False), close) for close in closes))
        if guard == sp.false:
            self.file.warn(event, f"Left out {event_label(event)}, which can never take effect.")
            return None
        priority = self._value(self._fixed(event, event.getPriority(), "priority")) if event.isSetPriority() else None
        return _Firing(event, time + delay, guard, priority, targets, reads - {CLOCK})

    def _trigger(self, event: Any) -> tuple[sp.Expr, sp.Basic, list[_Bound]]:
        """When the trigger turns true, the condition on the parameters for that, and when it turns false again."""
        opens, closes, guards = self._conditions(event)
        start = exact(self.start)
        # Level 2 has no initialValue, and behaves as if it were true.
        fires_at_start = event.getLevel() > 2 and not event.getTrigger().getInitialValue()
        if not any(self._value(time) > self.start for time, _ in opens):
            if not fires_at_start:
                guards.append(sp.Or(*(time >= start if strict else time > start for time, strict in opens)))
            opens.append((start, False))
        guards += [_before(opening, close) for opening in opens for close in closes]
        return sp.Max(*(time for time, _ in opens)), sp.And(*guards), closes

    def _conditions(self, event: Any) -> tuple[list[_Bound], list[_Bound], list[sp.Basic]]:
        formula = self.translator.formula(event.getTrigger(), event_label(event), self.quantities.now)
        # The grammar reads numbers only, so the condition is parsed as a choice between two.
        parsed = self._parsed(f"if({formula.condition}, 1, 0)", event)
        condition = parsed.args[0].cond if parsed.is_Piecewise else sp.true if parsed == 1 else sp.false
        timed = {name: meaning for name, meaning in self._meanings(condition).items() if meaning.has(TIME)}
        opens, closes, guards = [], [], []
        for part in sp.And.make_args(condition.xreplace(timed)):
            if not part.has(TIME):
                guards.append(part)
                continue
            difference = part.lhs - part.rhs if part.is_Relational and part.rel_op != "!=" else sp.S.Zero
            slope = difference.diff(TIME)
            switches = any(pieces.has(TIME) for pieces in difference.atoms(sp.Piecewise))
            if switches or slope.has(TIME) or not self._value(slope):
                raise self._refusal(
                    event,
                    "has a trigger that can turn true more than once, holds a piecewise or is not linear in time",
                    'Use one event for each time, with a trigger such as "time >= 30".',
                )
            time = -difference.xreplace({TIME: sp.S.Zero}) / slope
            bound, rising = (time, part.rel_op in ("<", ">")), self._value(slope) > 0
            if part.rel_op == "==" or part.rel_op.startswith(">") == rising:
                opens.append(bound)
            if part.rel_op == "==" or part.rel_op.startswith("<") == rising:
                closes.append(bound)
        return opens, closes, guards

    def _check_simultaneous(self, firings: list[_Firing]) -> None:
        together: dict[float, list[_Firing]] = {}
        for firing in firings:
            if self._holds(firing.guard):
                together.setdefault(self._value(firing.time), []).append(firing)
        for first, second in (pair for group in together.values() for pair in combinations(group, 2)):
            is_stale = bool(first.targets & second.reads)
            if is_stale and second.event.getUseValuesFromTriggerTime():
                raise self._refusal(
                    second.event,
                    f"reads {min(first.targets & second.reads)} while {event_label(first.event)} sets it",
                    'Merge the two events, or give them priorities and useValuesFromTriggerTime="false".',
                )
            is_ordered = None not in (first.priority, second.priority) and first.priority != second.priority
            reads_back = second.targets & first.reads and not first.event.getUseValuesFromTriggerTime()
            if not is_ordered and (is_stale or reads_back or first.targets & second.targets):
                self.file.warn(
                    second.event,
                    f"SBML leaves open whether {event_label(second.event)} comes before or after "
                    f"{event_label(first.event)}, and the order matters. It is applied after it.",
                )


def _before(opening: _Bound, close: _Bound) -> sp.Basic:
    """The condition for there to be a time at which both bounds are met."""
    return opening[0] < close[0] if opening[1] or close[1] else opening[0] <= close[0]
