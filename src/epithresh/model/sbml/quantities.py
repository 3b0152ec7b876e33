"""The named quantities of an SBML model, as [compartments], [parameters], [definitions] and [observables]."""

import math
from collections import Counter
from typing import Any

from epithresh.model.document import Document
from epithresh.model.expressions import names_in
from epithresh.model.sbml import formulas
from epithresh.model.sbml.annotation import Annotation
from epithresh.model.sbml.file import SbmlFile
from epithresh.model.sbml.formulas import ONE, Formula
from epithresh.model.sbml.mathml import CLOCK, Resolve, Translator
from epithresh.model.sbml.roles import Roles, local_parameters

_HEADINGS = ("compartments", "parameters", "definitions", "observables", "labels")


class Quantities:
    """Gives each id its meaning in the study, and fills the tables of names.

    An initial assignment is evaluated once, while a study's parameter follows what it is computed from. Where the
    two would differ, the value at the start gets a name of its own: ``S_initial`` for a state or a rule. A parameter
    ``p`` that events change keeps its name for the start, and ``p_now = p + p_change`` takes its place in the rates.
    """

    def __init__(self, file: SbmlFile, translator: Translator, roles: Roles, annotation: Annotation, start: float):
        self._file, self._translator, self._roles, self._start = file, translator, roles, start
        self._annotation = annotation
        self.document = Document(file.source, {heading: {} for heading in _HEADINGS})
        self._taken = {"t", *roles.elements, *annotation.names.values()}
        self.names = {name: annotation.names.get(name, name) for name in roles.elements}
        if self.names.get("t") == "t":
            self.names["t"] = self._new_name("t")
            file.warn(roles.elements["t"], f'"t" is the name of time, so this id was renamed {self.names["t"]}.')
        self._literals = self._find_literals()
        self._locals = self._name_locals()
        self._initials: dict[str, str] = {}
        self._waiting: list[str] = []
        self._changes: dict[str, tuple[str, str]] = {}
        self._fill()

    def now(self, name: str) -> Formula | None:
        """What an id means in a formula that holds at all times."""
        if name == CLOCK:
            return formulas.total([Formula("t"), formulas.number(-self._start)])
        if name in self._literals or name not in self.names:
            return self._literals.get(name)
        stored = Formula(self._changes[name][0] if name in self._changes else self.names[name])
        return formulas.quotient(stored, self.size(name)) if name in self._roles.diluted else stored

    def size(self, species: str, resolve: Resolve | None = None) -> Formula:
        """The size of the container that a species lies in."""
        return (resolve or self.now)(self._roles.species[species].getCompartment()) or ONE

    def law(self, reaction: str, resolve: Resolve | None = None) -> Formula:
        """The rate of a reaction, in amount per time."""
        local, outer = self._locals[reaction], resolve or self.now
        return self._translator.formula(
            self._roles.reactions[reaction].getKineticLaw(),
            f"the reaction {reaction}",
            lambda name: Formula(local[name]) if name in local else outer(name),
        )

    def setting(self, name: str, value: Formula, guard: Formula | None) -> tuple[str, str]:
        """The key and text with which an event gives an id a value, provided that ``guard`` holds."""
        key = self.names[name]
        if name in self._roles.diluted:
            value = formulas.product([value, self.size(name)])
        if name in self._changes:
            key, value = self._changes[name][1], formulas.total([value, formulas.negated(Formula(key))])
        return key, (value if guard is None else formulas.choice(guard, value, Formula(key))).within()

    def _new_name(self, wanted: str) -> str:
        while wanted in self._taken:
            wanted += "_"
        self._taken.add(wanted)
        return wanted

    def _put(self, heading: str, name: str, value: Formula, element: Any) -> None:
        if any(name in self.document.tables[other] for other in _HEADINGS[:-1]):
            raise self._file.error(element, f'two ids are both named "{name}"', "Correct the epithresh annotation.")
        self.document.tables[heading][name] = value.within()
        self.document.places[heading, name] = self._file.place(element)

    def _label(self, name: str, element: Any) -> None:
        label = " ".join(element.getName().split())
        if label and label != name:
            self.document.tables["labels"][name] = label

    def _find_literals(self) -> dict[str, Formula]:
        """Containers of size 1 and fixed stoichiometries are written as numbers: nobody varies them."""
        roles, literals = self._roles, {}
        for name, element in (roles.containers | roles.references).items():
            if any(name in setters for setters in (roles.assigned, roles.rated, roles.initial, roles.set_by_events)):
                continue
            if name in roles.references:
                literals[name] = self.stoichiometry(element)
            elif not element.isSetSize() or element.getSize() == 1:
                literals[name] = ONE
                inside = (s for s, species in roles.species.items() if species.getCompartment() == name)
                if not element.isSetSize() and (name in roles.mentioned or not all(map(roles.is_amount, inside))):
                    self._file.warn(element, f"The compartment {name} has no size, so 1 is used.")
        return literals

    def stoichiometry(self, reference: Any) -> Formula:
        """The number that stands on a reactant or product."""
        value = reference.getStoichiometry() / reference.getDenominator()
        return self._given(value, reference, f"the stoichiometry of {reference.getSpecies()}")

    def _given(self, value: float, element: Any, label: str) -> Formula:
        if not math.isfinite(value):
            problem = "has no value" if math.isnan(value) else "is infinite"
            raise self._file.error(element, f"{label} {problem}", "Give it a finite number or an initial assignment.")
        return formulas.number(value)

    def _name_locals(self) -> dict[str, dict[str, str]]:
        """A local parameter keeps its id if that is unique in the model, and otherwise gains its reaction's."""
        found = {name: local_parameters(reaction) for name, reaction in self._roles.reactions.items()}
        counts = Counter(parameter.getId() for parameters in found.values() for parameter in parameters)
        unique = {name for name, count in counts.items() if count == 1} - self._taken
        self._taken |= unique
        names: dict[str, dict[str, str]] = {reaction: {} for reaction in found}
        for reaction, parameters in found.items():
            for parameter in parameters:
                own = parameter.getId()
                if own in names[reaction]:
                    raise self._file.error(parameter, f'the id "{own}" is used twice', "Keep one of the two.")
                names[reaction][own] = own if own in unique else self._new_name(f"{own}_{reaction}")
        return names

    def _fill(self) -> None:
        roles = self._roles
        names = [name for name in roles.elements if name not in self._literals and name not in roles.left_out]
        # The values at the start come first: they settle which names the other formulas must use.
        for name in names:
            if name not in roles.states and name not in roles.assigned and name not in roles.reactions:
                self._parameter(name)
        for reaction, local in self._locals.items():
            for parameter in local_parameters(roles.reactions[reaction]):
                name = local[parameter.getId()]
                self._put("parameters", name, self._given(_value(parameter), parameter, name), parameter)
                self._label(name, parameter)
        while self._waiting:
            name = self._waiting.pop()
            value = self._start_value if name in roles.states else self._rule
            self._put("parameters", self._initials[name], value(name, self._at_start), roles.elements[name])
        for name, (now, change) in self._changes.items():
            element = roles.elements[name]
            self._put("parameters", change, formulas.ZERO, element)
            self._put("definitions", now, formulas.total(map(Formula, (self.names[name], change))), element)
        in_rates = roles.reach(roles.reactions) | roles.used_by(*roles.rated.values())
        for name in names:
            if name in roles.states:
                self._compartment(name)
            elif name in roles.assigned or (name in roles.reactions and name in roles.mentioned):
                element = roles.assigned.get(name, roles.elements[name])
                self._put(self._heading(name, in_rates), self.names[name], self._rule(name, self.now), element)
            if any(self.names[name] in self.document.tables[heading] for heading in _HEADINGS[:-1]):
                self._label(self.names[name], roles.elements[name])
        self._warn_of_amounts()

    def _parameter(self, name: str) -> None:
        roles, element = self._roles, self._roles.elements[name]
        is_idle = name not in roles.mentioned and name not in roles.initial and name not in roles.set_by_events
        if is_idle and name not in roles.containers and not math.isfinite(_value(element)):
            self._file.warn(element, f"Left out {name}, which has no finite value and is not used.")
            return
        value = self._start_value(name, self._at_start)
        self._put("parameters", self.names[name], value, roles.initial.get(name, element))
        # Events can set only a parameter that is a plain number.
        if name in roles.set_by_events and names_in(value.text):
            self._split(name)

    def _compartment(self, name: str) -> None:
        own, element = self.names[name], self._roles.initial.get(name, self._roles.elements[name])
        if name in self._initials:
            start = self._initials[name]
            self._file.warn(
                element, f"Parameters are computed from the initial value of {own}. To change both, set {start}."
            )
        value = Formula(self._initials[name]) if name in self._initials else self._start_value(name, self.now)
        self._put("compartments", own, value, element)

    def _heading(self, name: str, in_rates: set[str]) -> str:
        roles = self._roles
        if name in self._annotation.headings:
            return self._annotation.headings[name]
        if name in roles.species:
            return "observables"
        # Under [parameters], --set can turn a computed constant into one that may be varied.
        if not roles.changing(roles.reach({name})):
            return "parameters"
        return "definitions" if name in in_rates else "observables"

    def _rule(self, name: str, resolve: Resolve) -> Formula:
        if name in self._roles.reactions:
            return self.law(name, resolve)
        return self._translator.formula(self._roles.assigned[name], f"the rule for {name}", resolve)

    def _start_value(self, name: str, resolve: Resolve) -> Formula:
        """The value stored for an id at the start: an amount or a concentration, as the study keeps it."""
        roles, element = self._roles, self._roles.elements[name]
        if name in roles.initial:
            value = self._translator.formula(roles.initial[name], f"the initial assignment of {name}", resolve)
        else:
            value = self._given(_value(element), element, f"the {element.getElementName()} {name}")
        if name not in roles.species:
            return value
        given_amount = roles.is_amount(name) if name in roles.initial else element.isSetInitialAmount()
        if given_amount == (roles.is_amount(name) or name in roles.diluted) or value == formulas.ZERO:
            return value
        size = self.size(name, resolve)
        return formulas.per_size(value, size) if given_amount else formulas.product([value, size])

    def _at_start(self, name: str) -> Formula | None:
        """What an id means in the initial assignment of a parameter."""
        roles = self._roles
        if name == CLOCK:
            return formulas.ZERO
        if not roles.changing(roles.reach({name})):
            return self.now(name)
        if name in roles.states or name in roles.assigned or name in roles.reactions:
            if name not in self._initials:
                self._initials[name] = self._new_name(f"{self.names[name]}_initial")
                self._waiting.append(name)
            stored = Formula(self._initials[name])
        else:
            stored = Formula(self.names[name])
            if name in roles.set_by_events:
                self._split(name)
        return formulas.quotient(stored, self.size(name, self._at_start)) if name in roles.diluted else stored

    def _split(self, name: str) -> None:
        if name not in self._changes:
            own = self.names[name]
            self._changes[name] = self._new_name(f"{own}_now"), self._new_name(f"{own}_change")

    def _warn_of_amounts(self) -> None:
        for container, element in self._roles.containers.items():
            inside = sorted(n for n in self._roles.diluted if self._roles.species[n].getCompartment() == container)
            if inside:
                self._file.warn(
                    element,
                    f"The size of {container} changes, so these are amounts, not concentrations: {', '.join(inside)}.",
                )


def _value(element: Any) -> float:
    """The number written on an element, or NaN. Level 2 reports 0 or 1 for a value that is not there."""
    kind = element.getElementName()
    options = {
        "species": ("InitialAmount", "InitialConcentration"),
        "compartment": ("Size",),
        "speciesReference": ("Stoichiometry",),
    }
    for attribute in options.get(kind, ("Value",)):
        if getattr(element, f"isSet{attribute}")():
            return float(getattr(element, f"get{attribute}")())
    return math.nan
