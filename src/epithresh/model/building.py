"""From a checked study file to the symbolic model."""

import re
from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from epithresh.errors import InputError
from epithresh.model import limits
from epithresh.model.clock import Clock
from epithresh.model.document import DERIVATIVE_REMEDY, Document
from epithresh.model.equations import infer_flows, multiplied_out
from epithresh.model.expressions import TIME, symbol
from epithresh.model.model import Event, Flow, Model
from epithresh.model.names import Names
from epithresh.model.schema import FlowTable, StudyTable
from epithresh.model.scope import Form, Scope, moment


def build_model(document: Document, table: StudyTable, clock: Clock, start: float) -> tuple[Model, dict[str, float]]:
    """The model, and the values of its parameters."""
    _check_outline(document, table)
    builder = _Builder(document, table, clock, start)
    return builder.build(), builder.scope.values


def _check_outline(document: Document, table: StudyTable) -> None:
    if not table.compartments:
        raise InputError(
            "the study has no compartments",
            'Add a [compartments] table with initial values, such as S = 990. "epithresh init sir" writes an example.',
            document.place("compartments"),
        )
    if len(table.compartments) > limits.COMPARTMENTS:
        raise InputError(
            f"the model has {len(table.compartments):,} compartments, and the limit is {limits.COMPARTMENTS:,}",
            "Merge some groups or stages.",
            document.place("compartments"),
        )
    if table.flows and table.equations:
        raise InputError("the model has both [[flows]] and [equations]", "Keep one.", document.place("equations"))
    if not table.flows and not table.equations:
        raise InputError("the model has no dynamics", "Add [[flows]] or [equations].", document.place("flows"))


def _restated(flow: Flow, new_infections: sp.Expr) -> Flow:
    """The flow, marked as an infection if it shares a term with what [new_infections] gives for its target."""
    shared = set(multiplied_out(flow.rate)) & set(multiplied_out(new_infections))
    return replace(flow, infection=bool(shared), stated=True)


class _Builder:
    def __init__(self, document: Document, table: StudyTable, clock: Clock, start: float) -> None:
        self._document, self._table, self._clock, self._start = document, table, clock, start
        self.scope = Scope(document, table, start)
        self._compartments = Names(self.scope.compartments)
        self._infected = self._read_infected()

    def _compartment(self, name: str, *key: str | int) -> str:
        return self._compartments.require(name, "compartment", self._document.place(*key), "Add it to [compartments].")

    def _read_infected(self) -> tuple[str, ...]:
        listed = {self._compartment(name, "infected", i) for i, name in enumerate(self._table.infected or [])}
        return tuple(name for name in self.scope.compartments if name in listed)

    def build(self) -> Model:
        scope, table = self.scope, self._table
        written = scope.define()
        initial = scope.initial_values()
        if table.flows:
            flows = tuple(self._flow(i, entry) for i, entry in enumerate(table.flows))
            rates, written_rates = (self._balance(flows, form) for form in ("rate", "written"))
        else:
            rates, written_rates = self._equations()
            flows = infer_flows(written_rates, scope.meanings, self._infected, self._sample_point(initial))
        stated, stated_written = (self._stated_infections(form) for form in ("full", "written"))
        flows = tuple(_restated(flow, stated[flow.target]) if flow.target in stated else flow for flow in flows)
        entering = {name: [flow for flow in flows if flow.infection and flow.target == name] for name in self._infected}
        new_infections = {name: sp.Add(*(flow.rate for flow in found)) for name, found in entering.items()} | stated
        shown = {name: sp.Add(*(flow.written for flow in found)) for name, found in entering.items()} | stated_written
        events, steps = self._events()

        def timed(expressions: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
            return {
                name: expression.xreplace(steps) if steps else expression for name, expression in expressions.items()
            }

        return Model(
            compartments=scope.compartments,
            parameters=tuple(scope.values),
            infected=self._infected,
            clock=self._clock,
            start=self._start,
            as_of=self._as_of(),
            initial=initial,
            rates=tuple(timed(rates).values()),
            new_infections=timed(new_infections),
            written_infections={name: rate for name, rate in shown.items() if rate != 0},
            flows=tuple(replace(flow, rate=flow.rate.xreplace(steps)) for flow in flows) if steps else flows,
            flows_inferred=not table.flows,
            definitions=timed({name: scope.meanings[name] for name in written if name not in table.observables}),
            observables=timed({name: scope.meanings[name] for name in table.observables}),
            written=written_rates | written,
            events=events,
            stepped={parameter.name: step for parameter, step in steps.items()},
            disease_free=self._disease_free(),
        )

    def _as_of(self) -> float:
        if self._table.as_of is None:
            return self._start
        return moment(self._table.as_of, self._clock, self._document.place("as_of"), "as_of")

    def _stated_infections(self, form: Form) -> dict[str, sp.Expr]:
        return {
            self._infected_name(key): self.scope.parse(
                text, ("new_infections", key), f"the new infections of {key}", form
            )
            for key, text in self._table.new_infections.items()
        }

    def _infected_name(self, name: str) -> str:
        found = self._compartment(name, "new_infections", name)
        if found not in self._infected:
            raise InputError(
                f"new infections enter {found}, which is not an infected compartment",
                'Add it to "infected", or remove this line.',
                self._document.key_place("new_infections", name),
            )
        return found

    def _flow(self, index: int, entry: FlowTable) -> Flow:
        place = self._document.place("flows", index)
        source = None if entry.source is None else self._compartment(entry.source, "flows", index, "from")
        target = None if entry.to is None else self._compartment(entry.to, "flows", index, "to")
        if source == target:
            problem = f"this flow runs from {source} to itself" if source else 'this flow has neither "from" nor "to"'
            raise InputError(problem, 'Give "from", "to" or both, as different compartments.', place)
        if entry.infection and self._infected and target not in self._infected:
            raise InputError(
                "this flow is marked as an infection, but does not end in an infected compartment",
                'Remove "infection = true", or add its target to "infected".',
                self._document.place("flows", index, "infection"),
            )
        by_convention = source is not None and source not in self._infected and target in self._infected
        key, context = ("flows", index, "rate"), f"the flow {source or ''} -> {target or ''}".replace("  ", " ").strip()
        return Flow(
            source,
            target,
            self.scope.parse(entry.rate, key, context),
            self.scope.parse(entry.rate, key, context, "written"),
            infection=by_convention if entry.infection is None else entry.infection,
            stated=entry.infection is not None,
        )

    def _balance(self, flows: tuple[Flow, ...], form: str) -> dict[str, sp.Expr]:
        terms: dict[str | None, list[sp.Expr]] = {name: [] for name in (*self.scope.compartments, None)}
        for flow in flows:
            terms[flow.target].append(getattr(flow, form))
            terms[flow.source].append(-getattr(flow, form))
        return {name: sp.Add(*terms[name]) for name in self.scope.compartments}

    def _equations(self) -> tuple[dict[str, sp.Expr], dict[str, sp.Expr]]:
        for key in self._table.equations:
            if re.fullmatch(r"d.+/\s*dt|.+['′]", key):
                raise InputError(
                    f'"{key}" is not a compartment', DERIVATIVE_REMEDY, self._document.key_place("equations", key)
                )
        keys = {self._compartment(key, "equations", key): key for key in self._table.equations}
        full, written = {}, {}
        for name in self.scope.compartments:
            if name not in keys:
                raise InputError(
                    f"the compartment {name} has no equation",
                    f'Add {name} = "..." to [equations], or move a constant to [parameters].',
                    self._document.key_place("compartments", name),
                )
            arguments = self._table.equations[keys[name]], ("equations", keys[name]), f"the equation for {name}"
            full[name], written[name] = self.scope.parse(*arguments), self.scope.parse(*arguments, "written")
        return full, written

    def _sample_point(self, initial: tuple[sp.Expr, ...]) -> dict[sp.Symbol, float]:
        """A point near the initial state with nothing at zero, where the sign of each term can be read."""
        sizes = [self.scope.value_of(value) for value in initial]
        floor = 1e-6 * (max(sizes) or 1.0)
        point = {symbol(name): abs(value) or 1e-9 for name, value in self.scope.values.items()}
        point |= {symbol(name): max(size, floor) for name, size in zip(self.scope.compartments, sizes, strict=True)}
        return point | {TIME: self._start}

    def _disease_free(self) -> dict[str, sp.Expr]:
        values = {}
        for key, text in self._table.disease_free.items():
            name = self._compartment(key, "disease_free", key)
            value = self.scope.fixed(text, ("disease_free", key), f"the disease-free value of {name}")
            number = self.scope.value_of(value)
            if not number >= 0 or (name in self._infected and number != 0):
                raise InputError(
                    f"the disease-free value of {name} cannot be {number:g}",
                    "Infected compartments are 0 in that state, and the others are 0 or above.",
                    self._document.place("disease_free", key),
                )
            if name not in self._infected:
                values[name] = value
        return values

    def _events(self) -> tuple[tuple[Event, ...], dict[sp.Symbol, sp.Expr]]:
        """Jumps of compartments, and each parameter that events change as a step function of time."""
        times = [
            self.scope.time(entry.time, ("events", index, "time"), "the time of this event")
            for index, entry in enumerate(self._table.events)
        ]
        settable = Names([*self.scope.compartments, *self.scope.values])
        current: dict[sp.Symbol, sp.Expr] = {}
        pieces: dict[sp.Symbol, list[tuple[sp.Expr, sp.Basic]]] = {}
        events = []
        for index in sorted(range(len(times)), key=lambda index: self.scope.value_of(times[index])):
            time, before, jumps = times[index], dict(current), {}
            if not self.scope.value_of(time) >= self._start:
                raise InputError(
                    f"this event comes before the start of the study ({self._start:g})",
                    "Move it, or change the initial values and parameters instead.",
                    self._document.place("events", index, "time"),
                )
            for key, text in self._table.events[index].set.items():
                where = ("events", index, "set", key)
                name = settable.require(key, "compartment or parameter", self._document.key_place(*where))
                value = self.scope.parse(text, where, f"the new value of {name}").xreplace(before | {TIME: time})
                if name in self.scope.compartments:
                    jumps[name] = value
                    continue
                if any(s.name in self.scope.compartments for s in value.free_symbols):
                    raise InputError(
                        f"the new value of the parameter {name} depends on a compartment",
                        f"Make {name} a compartment that nothing flows through, or use parameters only.",
                        self._document.place(*where),
                    )
                current[symbol(name)] = value
                pieces.setdefault(symbol(name), [(symbol(name), sp.true)]).insert(0, (value, TIME - time >= 0))
            if jumps:
                events.append(Event(time, jumps))
        return tuple(events), {name: sp.Piecewise(*steps) for name, steps in pieces.items()}
