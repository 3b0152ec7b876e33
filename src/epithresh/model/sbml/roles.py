"""What each id of an SBML model is, what sets it, and whether it changes over time."""

from collections.abc import Iterable
from typing import Any

from epithresh.model.sbml.file import SbmlFile
from epithresh.model.sbml.mathml import CLOCK, Translator


def local_parameters(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    return list(law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters())


def participants(reaction: Any) -> list[tuple[int, Any]]:
    """Each reactant with the sign -1, and each product with +1."""
    return [(-1, r) for r in reaction.getListOfReactants()] + [(1, p) for p in reaction.getListOfProducts()]


def event_label(event: Any) -> str:
    name = event.getId() or event.getName()
    return f"the event {name}" if name else "an event"


class Roles:
    """Sorts the ids of a model. SBML's compartments are called containers here, to keep them apart from ours."""

    def __init__(self, file: SbmlFile, translator: Translator) -> None:
        self._file, self._mentions, model = file, translator.mentions, file.model
        self.elements: dict[str, Any] = {}
        self.species = self._declare(model.getListOfSpecies())
        self.containers = self._declare(model.getListOfCompartments())
        self._declare(model.getListOfParameters())
        self.reactions = self._declare(model.getListOfReactions())
        references = [reference for reaction in self.reactions.values() for _, reference in participants(reaction)]
        self.references = self._declare(reference for reference in references if reference.isSetId())
        self._check_structure()

        rules = self._by_target((rule.getVariable(), rule) for rule in model.getListOfRules())
        self.assigned = {name: rule for name, rule in rules.items() if rule.isAssignment()}
        self.rated = {name: rule for name, rule in rules.items() if rule.isRate()}
        self.initial = self._by_target(((a.getSymbol(), a) for a in model.getListOfInitialAssignments()), self.assigned)
        self.events = list(model.getListOfEvents())
        self.set_by_events = self._targets(self.events)
        self._needs = {name: self._mentions(rule) for name, rule in self.assigned.items()}
        for name, reaction in self.reactions.items():
            local = {parameter.getId() for parameter in local_parameters(reaction)}
            self._needs[name] = self._mentions(reaction.getKineticLaw()) - local

        free = {name for name, s in self.species.items() if not s.getBoundaryCondition() and not s.getConstant()}
        self.reacting = free - rules.keys()
        """The species that reactions change."""
        self._check_reacting(references, free & rules.keys())
        self.states = self.reacting | self.rated.keys()
        self.diluted = self._diluted()
        """Concentrations in a container of changing size. They are stored as amounts, which the size leaves alone."""
        for name in self.diluted:
            self._needs[name] = {self.species[name].getCompartment()}
        self.mentioned = self._mentioned(references)
        self.left_out = self._leave_out_records(references)
        self.held = self._held_sources()
        self.states |= self.held
        # A rule that holds a source at a constant value only gives its initial value.
        for name in self.held & self.assigned.keys():
            self.initial[name] = self.assigned.pop(name)
        self._promote_event_targets()

    def reach(self, names: Iterable[str]) -> set[str]:
        """These ids and all that their values follow from at any one time."""
        found, waiting = set(names), list(names)
        while waiting:
            new = self._needs.get(waiting.pop(), set()) - found
            found |= new
            waiting += new
        return found

    def used_by(self, *elements: Any) -> set[str]:
        return self.reach(self._mentions(*elements))

    def changing(self, names: set[str]) -> set[str]:
        """Those of ``names`` that change of themselves, not through a rule."""
        return {name for name in names if name == CLOCK or name in self.states or name in self.set_by_events}

    def is_amount(self, name: str) -> bool:
        """Whether a species stands for an amount in formulas, rather than a concentration."""
        species = self.species[name]
        dimensions = self.containers[species.getCompartment()].getSpatialDimensionsAsDouble()
        return bool(species.getHasOnlySubstanceUnits() or dimensions == 0)

    def _declare(self, elements: Iterable[Any]) -> dict[str, Any]:
        declared = {}
        for element in elements:
            name = element.getId()
            if name in self.elements or not name:
                problem = f'the id "{name}" is used twice' if name else f"a {element.getElementName()} has no id"
                raise self._file.error(element, problem, "Give each element an id of its own.")
            self.elements[name] = declared[name] = element
        return declared

    def _check_structure(self) -> None:
        error = self._file.error
        for rule in self._file.model.getListOfRules():
            if rule.isAlgebraic():
                raise error(rule, "algebraic rules are not supported", "Solve it for one variable: an assignment rule.")
        for name, species in self.species.items():
            if species.getCompartment() not in self.containers:
                raise error(species, f"the species {name} lies in an unknown compartment", "Declare the compartment.")
        for name, reaction in self.reactions.items():
            if reaction.isSetFast() and reaction.getFast():
                raise error(
                    reaction, f"{name} is a fast reaction, which is not supported", 'Give it a rate and fast="false".'
                )
            if not reaction.isSetKineticLaw():
                raise error(reaction, f"the reaction {name} has no kinetic law", "Give it one, or remove it.")
        for constraint in self._file.model.getListOfConstraints():
            self._file.warn(constraint, "This constraint is not checked. It has no effect on the equations.")

    def _check_reacting(self, references: list[Any], ruled: set[str]) -> None:
        for reference in references:
            name = reference.getSpecies()
            if name not in self.species:
                raise self._file.error(reference, f'unknown species "{name}" in a reaction', "Declare the species.")
            if name in ruled:
                raise self._file.error(
                    reference,
                    f"the species {name} is changed by both a rule and a reaction",
                    'Remove one, or give the species boundaryCondition="true" so that the rule alone applies.',
                )

    def _by_target(self, pairs: Iterable[tuple[str, Any]], taken: Iterable[str] = ()) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, element in pairs:
            if name not in self.elements or name in self.reactions:
                raise self._file.error(element, f'this sets the unknown name "{name}"', "Declare it as a parameter.")
            if name in found or name in taken:
                raise self._file.error(element, f"{name} is set twice", "Keep one rule or assignment for it.")
            found[name] = element
        return found

    def _targets(self, events: list[Any]) -> set[str]:
        return {
            name
            for event in events
            for name in self._by_target(
                ((a.getVariable(), a) for a in event.getListOfEventAssignments()), self.assigned
            )
        }

    def _diluted(self) -> set[str]:
        causes = {name: self.changing(self.reach({name})) for name in self.containers}
        diluted = set()
        for name, species in self.species.items():
            cause = causes[species.getCompartment()]
            if not cause or self.is_amount(name) or name in self.assigned:
                continue
            if name not in self.rated:
                diluted.add(name)
            elif cause & self.set_by_events:
                raise self._file.error(
                    species,
                    f"a rate rule for the concentration {name}, in a compartment that events resize, is not supported",
                    'Write the rule for its amount, with hasOnlySubstanceUnits="true".',
                )
        return diluted

    def _in_dynamics(self, references: list[Any], events: list[Any]) -> set[str]:
        """The ids that the equations, the initial values or these events use directly."""
        parts = [*self.rated.values(), *self.initial.values(), *(r.getStoichiometryMath() for r in references)]
        for event in events:
            parts += [event.getTrigger(), event.getDelay(), event.getPriority(), *event.getListOfEventAssignments()]
        factors = {owner.getConversionFactor() for owner in (self._file.model, *self.species.values())}
        return self._mentions(*parts).union(factors, *(self._needs[name] for name in self.reactions))

    def _mentioned(self, references: list[Any]) -> set[str]:
        return self._in_dynamics(references, self.events).union(*self._needs.values())

    def _leave_out_records(self, references: list[Any]) -> set[str]:
        """Drop events that watch the state only to note something, such as the time of the peak, and refuse others.

        Returns what they set and the rules that follow from it, whose values would be wrong without the events.
        """
        causes = [self.changing(self.used_by(event.getTrigger())) - {CLOCK} for event in self.events]
        watching = [(event, cause) for event, cause in zip(self.events, causes, strict=True) if cause]
        self.events = [event for event, cause in zip(self.events, causes, strict=True) if not cause]
        if not watching:
            return set()
        roots = self._in_dynamics(references, self.events).union(self.states, self.containers, self.references)
        needed, left_out = self.reach(roots), set()
        for event, cause in watching:
            targets = self._targets([event])
            if targets & needed:
                raise self._file.error(
                    event,
                    f"{event_label(event)} is triggered by {min(cause)}, which changes; "
                    "only events triggered by time are supported",
                    "Use one event for each fixed time, or write the switch as a piecewise rate.",
                )
            lost = targets | {name for name in self.assigned if self.reach({name}) & targets}
            self._file.warn(
                event,
                f"Left out {event_label(event)}, which is triggered by {min(cause)} rather than by time"
                + (f", and with it {', '.join(sorted(lost))}" if lost else "")
                + ". The equations do not depend on it.",
            )
            left_out |= lost
        self.set_by_events -= left_out
        return left_out

    def _held_sources(self) -> set[str]:
        """Fixed species that turn into others on contact, as susceptibles held constant do.

        They stay compartments, so that a flow out of them can count as a new infection.
        """
        held = set()
        for name, reaction in self.reactions.items():
            sources = {r.getSpecies() for r in reaction.getListOfReactants()} - self.states
            sources -= {source for source in sources & self.assigned.keys() if self.changing(self.reach({source}))}
            if sources and any(p.getSpecies() in self.reacting for p in reaction.getListOfProducts()):
                used = self.reach({name})
                held |= sources & used if used & self.states else set()
        return held

    def _promote_event_targets(self) -> None:
        """A parameter that an event computes from the state must be carried along as a state itself."""
        assignments = [a for event in self.events for a in event.getListOfEventAssignments()]
        uses = [
            (name, self.used_by(a) | self.reach({name}))
            for a in assignments
            if (name := a.getVariable()) not in self.left_out
        ]
        while new := {name for name, used in uses if name not in self.states and used & self.states}:
            self.states |= new
