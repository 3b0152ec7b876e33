"""A study's model as SBML level 3 version 2."""

import re
import unicodedata
from typing import Any

import sympy as sp

from epithresh.errors import ComputationError
from epithresh.model.expressions import TIME, exact, symbol
from epithresh.model.names import Names, spelled_out
from epithresh.model.sbml.annotation import Annotation, write_annotation, xml_safe
from epithresh.model.sbml.library import library
from epithresh.model.sbml.trees import tree
from epithresh.model.schema import validate
from epithresh.model.scope import Scope
from epithresh.model.study import Study
from epithresh.model.timeline import Series

_SECONDS = {"day": 86400.0, "week": 604800.0, "month": 2629800.0, "year": 31557600.0}
# A valid id, but simulators take it for their clock.
_RESERVED = {"time"}


def write_sbml(study: Study) -> str:
    """The model with its current values. Flows become reactions, and equations become rate rules.

    Compartments become species, counted as amounts. SBML's time starts at 0, so it is the study's time less its
    start. An annotation holds what SBML has no place for. Data, scenarios and report settings are not written.
    """
    return _Writer(study).text()


def _done(status: int, what: str) -> None:
    """libSBML reports a rejected value only by a status code."""
    if status != library().LIBSBML_OPERATION_SUCCESS:
        raise ComputationError(f"libSBML did not accept {what}.")


class _Writer:
    def __init__(self, study: Study) -> None:
        self._study, self._table = study, validate(study.document)
        self._document = library().SBMLDocument(3, 2)
        self._sbml = self._document.createModel()
        model = study.model
        self._computed = [name for name in model.written if name not in model.compartments]
        names = [*model.compartments, *model.parameters, *self._computed]
        valid = {name for name in names if re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", name)} - _RESERVED
        self._taken = valid | _RESERVED
        self._ids = {name: name if name in valid else self._new_id(name) for name in names}
        self._clock = {TIME: TIME + exact(model.start)}
        self._events = self._read_events()
        self._changed = {name for _, changes in self._events for name in changes}

    def text(self) -> str:
        self._sbml.setId(self._new_id(self._study.name))
        self._sbml.setName(xml_safe(self._study.name))
        self._add_time_unit()
        self._add_species()
        self._add_parameters()
        flags = self._add_dynamics()
        self._add_events()
        _done(self._sbml.setAnnotation(write_annotation(self._annotation(flags))), "the annotation")
        return str(library().writeSBMLToString(self._document))

    def _new_id(self, wanted: str) -> str:
        letters = (c for c in unicodedata.normalize("NFKD", spelled_out(wanted)) if not unicodedata.combining(c))
        plain = "".join(f"u{ord(c):x}" if c.isalnum() and not c.isascii() else c for c in letters)
        stem = re.sub(r"^(?![A-Za-z_])", "_", re.sub("[^A-Za-z0-9_]+", "_", plain))
        name, count = stem, 1
        while name in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name)
        return name

    def _set_math(self, element: Any, expression: sp.Basic) -> None:
        in_pieces = expression.xreplace({series: series.as_piecewise() for series in expression.atoms(Series)})
        _done(element.setMath(tree(in_pieces.xreplace(self._clock), self._ids)), "a formula")

    def _identify(self, element: Any, name: str) -> None:
        _done(element.setId(self._ids[name]), f"the name {name}")
        element.setName(xml_safe(self._study.labels.get(name, name) if self._ids[name] == name else name))

    def _add_time_unit(self) -> None:
        name = self._study.clock.unit
        if name is None:
            return
        definition = self._sbml.createUnitDefinition()
        definition.setId(name)
        unit = definition.createUnit()
        unit.initDefaults()
        unit.setKind(library().UNIT_KIND_SECOND)
        unit.setMultiplier(_SECONDS[name])
        self._sbml.setTimeUnits(name)

    def _add_species(self) -> None:
        container = self._sbml.createCompartment()
        container.setId(self._new_id("population"))
        container.setSize(1.0)
        container.setSpatialDimensions(3)
        container.setConstant(True)
        values = self._study.initial_values()
        for name, initial in zip(self._study.compartments, self._study.model.initial, strict=True):
            species = self._sbml.createSpecies()
            self._identify(species, name)
            species.setCompartment(container.getId())
            species.setInitialAmount(values[name])
            species.setHasOnlySubstanceUnits(True)
            species.setBoundaryCondition(False)
            species.setConstant(False)
            if initial.free_symbols:
                self._assign_at_start(name, initial)

    def _assign_at_start(self, name: str, value: sp.Expr) -> None:
        assignment = self._sbml.createInitialAssignment()
        assignment.setSymbol(self._ids[name])
        self._set_math(assignment, value)

    def _parameter(self, name: str, constant: bool) -> Any:
        parameter = self._sbml.createParameter()
        self._identify(parameter, name)
        parameter.setConstant(constant)
        return parameter

    def _add_parameters(self) -> None:
        for name, value in self._study.parameters.items():
            self._parameter(name, constant=name not in self._changed).setValue(value)
        for name in self._computed:
            self._parameter(name, constant=False)
            self._add_rule(self._sbml.createAssignmentRule(), name)

    def _add_rule(self, rule: Any, name: str) -> None:
        rule.setVariable(self._ids[name])
        self._set_math(rule, self._study.model.written[name])

    def _add_dynamics(self) -> dict[str, bool | None]:
        """Add reactions or rate rules, and return the infection flag that the user gave each reaction."""
        model, flags = self._study.model, {}
        if model.flows_inferred:
            for name in model.compartments:
                self._add_rule(self._sbml.createRateRule(), name)
            return {}
        states = set(model.compartments)
        for flow, entry in zip(model.flows, self._table.flows, strict=True):
            ends = f"{flow.source}_to_{flow.target}" if flow.source and flow.target else None
            reaction = self._sbml.createReaction()
            reaction.setId(self._new_id(ends or (f"out_of_{flow.source}" if flow.source else f"into_{flow.target}")))
            reaction.setReversible(False)
            for end, create in ((flow.source, reaction.createReactant), (flow.target, reaction.createProduct)):
                if end is not None:
                    reference = create()
                    reference.setSpecies(self._ids[end])
                    reference.setStoichiometry(1.0)
                    reference.setConstant(True)
            for name in sorted(({s.name for s in flow.written.free_symbols} & states) - {flow.source, flow.target}):
                reaction.createModifier().setSpecies(self._ids[name])
            self._set_math(reaction.createKineticLaw(), flow.written)
            flags[reaction.getId()] = entry.infection
        return flags

    def _read_events(self) -> list[tuple[sp.Expr, dict[str, sp.Expr]]]:
        """The events as the user wrote them. The model holds those on parameters only as steps inside its rates."""
        study, events = self._study, []
        if not self._table.events:
            return []
        scope = Scope(study.document, self._table, study.model.start)
        scope.define()
        names = Names([*study.compartments, *study.parameters])
        for index, entry in enumerate(self._table.events):
            key = ("events", index)
            time = scope.time(entry.time, key, "the time of this event")
            changes = {
                names.require(name, "name"): scope.parse(text, key, f"the new value of {name}", "written")
                for name, text in entry.set.items()
            }
            events.append((time, changes))
        return events

    def _add_events(self) -> None:
        for number, (time, changes) in enumerate(self._events, start=1):
            event = self._sbml.createEvent()
            event.setId(self._new_id(f"event_{number}"))
            if any(s.name in self._changed for s in time.free_symbols):
                # A study fixes the times of its events at the start, where an SBML trigger would follow the parameter.
                name = self._new_id(f"event_{number}_time")
                self._ids[name] = name
                self._parameter(name, constant=True)
                self._assign_at_start(name, time)
                time = symbol(name)
            trigger = event.createTrigger()
            trigger.setInitialValue(False)
            trigger.setPersistent(True)
            reached = sp.Ge(TIME, time - exact(self._study.model.start), evaluate=False)
            _done(trigger.setMath(tree(reached, self._ids)), "a trigger")
            # Events at one time apply in the order written, and each sees what the one before it did.
            event.setUseValuesFromTriggerTime(False)
            self._set_math(event.createPriority(), sp.Integer(len(self._events) - number))
            for name, value in changes.items():
                assignment = event.createEventAssignment()
                assignment.setVariable(self._ids[name])
                self._set_math(assignment, value)

    def _annotation(self, flags: dict[str, bool | None]) -> Annotation:
        study, table, ids = self._study, self._table, self._ids
        start = study.clock.date.isoformat() if study.clock.date else study.model.start and repr(study.model.start)
        tables = {
            "start": start,
            "time_unit": study.clock.unit,
            "description": study.description,
            "source": study.source,
            "infected": study.infected,
            "new_infections": table.new_infections,
            "disease_free": table.disease_free,
            "labels": {name: label for name, label in study.labels.items() if ids[name] != name},
            "units": study.units,
        }
        headings = {ids[name]: key for key in ("definitions", "observables") for name in getattr(table, key)}
        # A formula that has reduced to a number would otherwise come back as a parameter to vary.
        numbers = {ids[name]: "definitions" for name in self._computed if study.model.written[name].is_number}
        return Annotation(
            tables,
            names={identifier: name for name, identifier in ids.items() if identifier != name},
            headings=numbers | headings,
            flows=flags,
        )
