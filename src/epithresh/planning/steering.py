"""One model for all scenarios and levers: the dates and levels of every change are further parameters of it.

A changed parameter is (1 - w) b + w g. Here b is what it would have been, g is its goal, and w rises in a straight line
from 0 at the change's start to 1 at its end. The goal is a multiple of b plus a level, held between a floor and a
ceiling, which covers every kind of change.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Floats
from epithresh.errors import Place
from epithresh.model.building import build_model
from epithresh.model.evaluation import evaluate
from epithresh.model.expressions import TIME, exact, symbol
from epithresh.model.grouping import written_out
from epithresh.model.interventions import Change, Kind
from epithresh.model.model import Event, Model
from epithresh.model.names import Names
from epithresh.model.schema import validate
from epithresh.model.scope import expression_in
from epithresh.model.study import Study

_FAR = 1e150
_UNCHANGED = {"start": _FAR, "end": _FAR, "speed": 0.0, "factor": 1.0, "to": 0.0, "at_least": -_FAR, "at_most": _FAR}


class Steered:
    """``model`` has the study's parameters, and after them the settings of each name in ``changed``."""

    def __init__(self, study: Study, changed: Iterable[tuple[str, Kind]]) -> None:
        self._original, self._kinds = study.model, dict[str, set[Kind]]()
        self._grouping = study.document.grouping
        for name, kind in changed:
            self._kinds.setdefault(name, set()).add(kind)
        self._opened = opened = _opened(study, [name for name in self._kinds if name in study.model.definitions])
        self._stepped = {symbol(name): steps for name, steps in study.model.stepped.items()}
        self._meanings = dict(self._stepped)
        self._done: set[str] = set()
        for name in self._kinds:
            self._define(name)
        # The space keeps these apart from any name of the user's.
        self._settings = {f"{part} {name}": value for name in self._kinds for part, value in _UNCHANGED.items()}
        self.model = replace(
            study.model,
            parameters=(*study.model.parameters, *self._settings),
            rates=tuple(map(self._steered, opened.rates)),
            new_infections={name: self._steered(rate) for name, rate in opened.new_infections.items()},
            flows=tuple(replace(flow, rate=self._steered(flow.rate)) for flow in opened.flows),
            events=tuple(map(self._event, study.model.events, opened.events)),
            disease_free={name: self._steered(value) for name, value in opened.disease_free.items()},
        )

    def _steered(self, expression: sp.Expr) -> sp.Expr:
        return expression.xreplace(self._meanings)

    def _define(self, name: str) -> None:
        if name in self._done:
            return
        self._done.add(name)
        base = self._original.quantity(name)
        if name in self._original.definitions:
            written = self._original.written[name]
            base = written.xreplace({s: self._opened.quantity(s.name) for s in written.free_symbols - {TIME}})
            for used in self._kinds.keys() & {s.name for s in base.free_symbols}:
                self._define(used)
            base = self._steered(base)
        part = {key: symbol(f"{key} {name}") for key in _UNCHANGED}
        goal = part["factor"] * base + part["to"]
        if "at_least" in self._kinds[name]:
            goal = sp.Max(goal, part["at_least"], evaluate=False)
        if "at_most" in self._kinds[name]:
            goal = sp.Min(goal, part["at_most"], evaluate=False)
        since = TIME - part["start"]
        weight = sp.Piecewise((0, since < 0), (part["speed"] * since, TIME - part["end"] < 0), (1, True))
        self._meanings[symbol(name)] = (1 - weight) * base + weight * goal

    def _event(self, original: Event, opened: Event) -> Event:
        """A jump uses the values that the study's own events gave the parameters just before it."""
        earlier = {steps: steps.xreplace({TIME: TIME - exact(1e-9)}) for steps in self._stepped.values()}
        jumps = {name: self._steered(value).xreplace(earlier) for name, value in opened.changes.items()}
        return Event(original.time, {name: value.xreplace({TIME: original.time}) for name, value in jumps.items()})

    def expression(self, text: str) -> sp.Expr:
        """A name or an expression of the study, which was checked when that was read."""
        place = Place("the projection")
        return self._steered(expression_in(self._opened, written_out(self._grouping, text, place), place, text))

    def acts(self, name: str, outputs: Iterable[sp.Expr]) -> bool:
        """Whether a change of this name can reach the solution, the disease-free state or any of the outputs."""
        jumps = (value for event in self.model.events for value in event.changes.values())
        reached = (*self.model.rates, *jumps, *self.model.disease_free.values(), *outputs)
        return any(symbol(f"to {name}") in each.free_symbols for each in reached)

    def rows(self, p: Floats, changes: Mapping[str, Change], values: Mapping[str, Floats] | None = None) -> Floats:
        """Rows of the study's parameters with the settings added. ``values`` gives a change a value for each row."""
        settings: dict[str, float | Floats] = dict(self._settings)
        for name, change in changes.items():
            length = change.end - change.start
            parts: dict[str, float | Floats] = {"start": change.start, "end": change.end}
            parts |= {"speed": 1 / length if length else 0.0, "factor": float(change.kind != "to")}
            parts[change.kind] = (values or {}).get(name, change.value)
            settings |= {f"{part} {name}": value for part, value in parts.items()}
        return np.column_stack([p, *(np.broadcast_to(value, len(p)) for value in settings.values())])


def _opened(study: Study, computed: list[str]) -> Model:
    """The model with those definitions as plain parameters, and with no parameter changed by events."""
    model, tables = study.model, dict(study.document.tables)
    if not computed and not model.stepped:
        return model
    point = {symbol(name): value for name, value in study.parameters.items()} | {TIME: model.start}
    values = {name: float(np.nan_to_num(evaluate(model.definitions[name], point))) for name in computed}
    tables["definitions"] = {name: text for name, text in tables.get("definitions", {}).items() if name not in values}
    tables["parameters"] = tables.get("parameters", {}) | values
    steps = Names(model.stepped)
    tables["events"] = [
        event
        | {"set": {key: text for key, text in event["set"].items() if key in model.compartments or not steps.find(key)}}
        for event in tables.get("events", [])
    ]
    document = replace(study.document, tables=tables)
    return build_model(document, validate(document), study.clock, model.start)[0]
