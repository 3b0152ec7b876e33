"""Reactions and rate rules as [[flows]] where that keeps their meaning, and otherwise as [equations].

Both forms give the same trajectories. They differ in how new infections are found: a flow is one if it runs from an
uninfected to an infected compartment, so flows are used only when no infection can hide in them. It can hide in an
inflow that is not linear in the state, and in a rate that is the difference of two processes.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy as sp

from epithresh.errors import Place
from epithresh.model.document import Document
from epithresh.model.expressions import symbol
from epithresh.model.sbml import formulas
from epithresh.model.sbml.file import SbmlFile
from epithresh.model.sbml.formulas import Formula
from epithresh.model.sbml.mathml import Translator
from epithresh.model.sbml.quantities import Quantities
from epithresh.model.sbml.roles import Roles, participants
from epithresh.model.scope import Scope


@dataclass(frozen=True)
class Process:
    """A reaction or rate rule: what it takes from and gives to each compartment per unit time."""

    reaction: str | None
    losses: dict[str, Formula]
    gains: dict[str, Formula]
    place: Place
    held_source: str | None = None


def read_processes(file: SbmlFile, translator: Translator, roles: Roles, quantities: Quantities) -> list[Process]:
    reader = _Reactions(file, translator, roles, quantities)
    processes = [reader.process(name) for name in roles.reactions]
    for name, rule in roles.rated.items():
        rate = translator.formula(rule, f"the rate rule for {name}", quantities.now)
        processes.append(Process(None, {}, {quantities.names[name]: rate}, file.place(rule)))
    return [process for process in processes if process.losses or process.gains]


@dataclass(frozen=True)
class _Reactions:
    file: SbmlFile
    translator: Translator
    roles: Roles
    quantities: Quantities

    def process(self, name: str) -> Process:
        reaction, law, names = self.roles.reactions[name], self.quantities.law(name), self.quantities.names
        losses: dict[str, Formula] = {}
        gains: dict[str, Formula] = {}
        held = None
        for species, (sign, count) in self._net(reaction).items():
            if species in self.roles.reacting:
                (losses if sign < 0 else gains)[names[species]] = self._change(species, count, law)
            elif species in self.roles.held and sign < 0 and species in self.roles.reach({name}):
                held = names[species]
        return Process(name, losses, gains, self.file.place(reaction), held)

    def _net(self, reaction: Any) -> dict[str, tuple[int, Formula]]:
        """The direction and size of each species' net change. Catalysts cancel: S + I -> 2 I is S -> I."""
        counts: dict[str, list[tuple[int, Formula]]] = {}
        for sign, reference in participants(reaction):
            counts.setdefault(reference.getSpecies(), []).append((sign, self._count(reference)))
        net = {}
        for species, entries in counts.items():
            try:
                change = sum(sign * Fraction(count.text) for sign, count in entries)
            except (ValueError, ZeroDivisionError):
                first = entries[0][0]
                net[species] = first, formulas.total(c if s == first else formulas.negated(c) for s, c in entries)
                continue
            if change:
                net[species] = (1 if change > 0 else -1), formulas.number(float(abs(change)))
        return net

    def _count(self, reference: Any) -> Formula:
        if reference.isSetStoichiometryMath():
            label = f"the stoichiometry of {reference.getSpecies()}"
            return self.translator.formula(reference.getStoichiometryMath(), label, self.quantities.now)
        return self.quantities.now(reference.getId()) or self.quantities.stoichiometry(reference)

    def _change(self, species: str, count: Formula, law: Formula) -> Formula:
        element = self.roles.species[species]
        name = element.getConversionFactor() or self.file.model.getConversionFactor()
        factor = self.quantities.now(name) if name else formulas.ONE
        if factor is None:
            raise self.file.error(element, f'unknown conversion factor "{name}"', "Declare it as a parameter.")
        amount = formulas.product([factor, count, law])
        if self.roles.is_amount(species) or species in self.roles.diluted:
            return amount
        return formulas.per_size(amount, self.quantities.size(species))


def add_dynamics(document: Document, scope: Scope, processes: list[Process], flags: dict[str, bool | None]) -> None:
    """Add [[flows]] or [equations]. ``flags`` lists the reactions that are known to have been flows."""
    if _suit_flows(document, scope, processes, flags):
        flows = [(flow, p.place) for p in processes for flow in _flows(p, flags.get(p.reaction or ""))]
        document.tables["flows"] = [flow for flow, _ in flows]
        document.places.update({("flows", index): place for index, (_, place) in enumerate(flows)})
        return
    terms: dict[str, list[Formula]] = {name: [] for name in scope.compartments}
    for process in processes:
        for name, rate in [*process.gains.items(), *((n, formulas.negated(r)) for n, r in process.losses.items())]:
            terms[name].append(rate)
            document.places.setdefault(("equations", name), process.place)
    document.tables["equations"] = {name: formulas.total(parts).text for name, parts in terms.items()}


def _flows(process: Process, infection: bool | None) -> list[dict[str, Any]]:
    def flow(source: str | None, target: str | None, rate: Formula, flag: bool | None = None) -> dict[str, Any]:
        entry = {"from": source, "to": target, "rate": rate.within(), "infection": flag}
        return {key: value for key, value in entry.items() if value is not None}

    source, target = next(iter(process.losses), None), next(iter(process.gains), None)
    held = process.held_source
    if held is None or target is None:
        return [flow(source, target, next(iter((process.losses | process.gains).values())), infection)]
    # What leaves a species that is held fixed is put back at once.
    gain = process.gains[target]
    others = [flow(name, None, rate) for name, rate in process.losses.items()]
    return [flow(held, target, gain), flow(None, held, gain), *others]


def _suit_flows(document: Document, scope: Scope, processes: list[Process], flags: dict[str, bool | None]) -> bool:
    if not any(process.reaction for process in processes) or not all(map(_has_one_path, processes)):
        return False
    states = frozenset(map(symbol, scope.compartments))
    inflows, outflows = set(), set()
    for process in processes:
        if process.reaction in flags:
            continue
        document.places[("flows",)] = process.place
        text = next(iter((process.losses | process.gains).values())).within()
        rate = scope.parse(text, ("flows",), f"the reaction {process.reaction}" if process.reaction else "a rate rule")
        if process.losses or process.held_source or process.reaction is None:
            # A rate rule that only adds is a counter. Any other may hold a whole equation.
            if _subtracts(rate, states):
                return False
            if not process.gains:
                outflows.add(rate)
        elif _is_linear(rate, states):
            inflows.add(rate)
        else:
            return False
    # An inflow that repeats an outflow is one movement written as two reactions.
    return not inflows & outflows


def _has_one_path(process: Process) -> bool:
    if process.held_source and len(process.gains) == 1:
        return True
    rates = {rate.text for rate in (*process.losses.values(), *process.gains.values())}
    return len(process.losses) <= 1 and len(process.gains) <= 1 and len(rates) == 1


def _parts(expression: sp.Expr, states: frozenset[sp.Symbol]) -> list[sp.Expr]:
    """The terms, factors or pieces that depend on the state."""
    parts = [piece.expr for piece in expression.args] if expression.is_Piecewise else expression.args
    return [part for part in parts if not states.isdisjoint(part.free_symbols)]


def _is_linear(rate: sp.Expr, states: frozenset[sp.Symbol]) -> bool:
    parts = _parts(rate, states)
    if rate.is_Add or rate.is_Piecewise or (rate.is_Mul and len(parts) == 1):
        return all(_is_linear(part, states) for part in parts)
    return not parts


def _subtracts(rate: sp.Expr, states: frozenset[sp.Symbol]) -> bool:
    """Whether the rate, multiplied out, has a negative term that depends on the state."""
    if not (rate.is_Add or rate.is_Mul or rate.is_Piecewise):
        return False
    parts = _parts(rate, states)
    if rate.is_Mul and parts and rate.as_coeff_Mul()[0] < 0:
        return True
    # In (beta*S - gamma)*I the negative term has no state of its own.
    if rate.is_Add and parts and any(term.as_coeff_Mul()[0] < 0 for term in rate.args):
        return True
    return any(_subtracts(part, states) for part in parts)
