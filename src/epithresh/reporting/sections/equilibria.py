"""Invariance, equilibria and their stability."""

from collections import defaultdict
from collections.abc import Mapping

import sympy as sp

from epithresh.model.expressions import symbol
from epithresh.model.study import Study
from epithresh.reporting.blocks import (
    EQUALS,
    POSITIVE,
    Block,
    Cell,
    Equations,
    Math,
    Paragraph,
    Section,
    Table,
    listed,
    math_of,
    matrix_math,
    name,
    names,
    number,
    symbol_math,
)
from epithresh.reporting.sections import groups
from epithresh.theory.analysis import Analysis, Equilibrium
from epithresh.theory.derivation import marked
from epithresh.theory.formulas import EIGENVALUE, Linearisation
from epithresh.theory.invariance import Population
from epithresh.theory.tidy import Formula

_MOST_WRITTEN_OUT = 12
_STABILITY = {True: "stable", False: "unstable", None: "not decided"}
_EVIDENCE = {
    "proved": "proved for all positive parameters",
    "sampled": "not proved; no exception in a sample of states",
    "fails": "FAILS: it can be negative",
}


def invariance_section(analysis: Analysis) -> Section:
    region = analysis.invariance
    rows: list[list[Cell]] = [
        [
            name(key),
            math_of(found.derivative) if found.derivative else "",
            _EVIDENCE.get(found.evidence, found.evidence),
        ]
        for key, found in region.boundaries.items()
    ]
    if grouping := analysis.study.document.grouping:
        alike: dict[tuple[str, str], list[str]] = defaultdict(list)
        for key, found in region.boundaries.items():
            alike[grouping.base(key), _EVIDENCE.get(found.evidence, found.evidence)].append(key)
        rows = [[names(groups.short_names(analysis.study, keys)), text] for (_, text), keys in alike.items()]
    blocks: list[Block] = [
        Paragraph(
            "A compartment cannot turn negative if its derivative is at least 0 whenever it is empty.", detail=True
        ),
        Table(
            "positivity",
            "The derivative of each compartment when it is empty.",
            ["Compartment", *([] if grouping else ["Derivative"]), "At least 0"],
            rows,
            True,
        ),
    ]
    for population in region.populations[: 3 if grouping else 12]:
        blocks += _population(population, analysis.study)
    if all(p.bound for p in region.populations) and all(
        b.evidence.startswith("proved") for b in region.boundaries.values()
    ):
        text = (
            "Solutions therefore exist for all time. The non-negative states within these bounds are the feasible "
            "region, which no solution leaves."
        )
        blocks.append(Paragraph(text, detail=True))
    return Section("Positivity and boundedness", blocks)


def _population(population: Population, study: Study) -> list[Block]:
    total = f"The total {name('N')} of {names(groups.short_names(study, population.members))}"
    if population.bound is None or population.derivative is None:
        return [Paragraph(f"{total} was not shown to be bounded.", detail=True)]
    line = Math(r"\frac{dN}{dt} =", "dN/dt = ") + math_of(population.derivative)
    value = number(population.bound_value)
    if study.document.grouping and len(population.members) > _MOST_WRITTEN_OUT:
        return [Paragraph(f"{total} is bounded ({population.evidence}), by {value} at these values.", detail=True)]
    if population.comparison is None:
        verb = "keeps" if population.kind == "conserved" else "never exceeds"
        return [Paragraph(f"{total} {verb} its initial value, {value}:", detail=True), Equations([line], True)]
    at_most = Math(r"\le", " <= ")
    bound = (
        Math(r"N(t) \le \max\left(N(0),\,", "N(t) <= max(N(0), ") + math_of(population.bound) + Math(r"\right)", ")")
    )
    text = f"{total} is bounded by comparison ({population.evidence}); the bound is {value} at these values:"
    return [Paragraph(text, detail=True), Equations([line + at_most + math_of(population.comparison), bound], True)]


def _labelled(analysis: Analysis) -> dict[str, Equilibrium]:
    several = len(analysis.endemic) > 1
    endemic = {f"Endemic {i + 1}" if several else "Endemic": state for i, state in enumerate(analysis.endemic)}
    return ({"Disease-free": analysis.disease_free} if analysis.disease_free else {}) | endemic


def _endemic_finding(analysis: Analysis) -> str:
    states, infected = analysis.endemic, analysis.study.infected
    if not states:
        return "There is no endemic state." if analysis.endemic_complete else "A search found no endemic state."
    described = [f"{number(sum(s.state[key] for key in infected), 4)} ({_STABILITY[s.stable]})" for s in states]
    count = (
        "one endemic state, with an infected total of"
        if len(states) == 1
        else f"{len(states)} endemic states, with infected totals of"
    )
    opening = ("There is" if len(states) == 1 else "There are") if analysis.endemic_complete else "A search found"
    return f"{opening} {count} {listed(described)}."


def _polynomial(terms: tuple[Formula, ...], unknown: sp.Symbol, monic: bool = False) -> Math:
    coefficients = [sp.S.One] * monic + [term.compact for term in terms]
    parts = [math_of(c * unknown ** (len(coefficients) - 1 - k)) for k, c in enumerate(coefficients) if c != 0]
    return Math(
        *(" + ".join(texts).replace("+ -", "- ") for texts in zip(*((p.latex, p.text) for p in parts), strict=True))
    )


def equilibria_section(analysis: Analysis, scenarios: Mapping[str, Analysis]) -> Section:
    study, formulas, states = analysis.study, analysis.formulas, _labelled(analysis)
    for scenario, other in scenarios.items():
        states |= {f"{label}, “{scenario}”": state for label, state in _labelled(other).items()}
    blocks: list[Block] = []
    if formulas.endemic:
        found = formulas.endemic
        lines = [
            _polynomial(terms, marked(symbol(x), "*")) + Math("= 0", " = 0") for x, terms in found.polynomials.items()
        ]
        lines += [math_of(marked(symbol(x), "*")) + EQUALS + math_of(value) for x, value in found.state.items()]
        text = (
            "An endemic state, which is positive exactly when R0 > 1, is"
            if found.exists_above_one
            else "Where these are positive, they give an endemic state:"
        )
        blocks += [Paragraph(text, detail=True), Equations(lines, True)]
    if states:
        grouping = study.document.grouping
        levels = [groups.totals(grouping, s.state) if grouping else s.state for s in states.values()]
        keys = grouping.compartments if grouping else study.compartments
        rows: list[list[Cell]] = [[name(key), *(level.get(key) for level in levels)] for key in keys]
        rows.append(
            [
                "Largest real part of an eigenvalue",
                *(s.eigenvalues[0].real if s.eigenvalues else None for s in states.values()),
            ]
        )
        rows.append(["Local stability", *(_STABILITY[s.stable] for s in states.values())])
        caption = "Equilibria, as totals over the groups." if grouping else "Equilibria."
        blocks.append(Table("equilibria", caption, ["", *states], rows))
        if grouping:
            blocks += groups.state_tables(grouping, {label: s.state for label, s in _labelled(analysis).items()})
    notes = [
        "The list of endemic states is proved complete by exact elimination."
        if analysis.endemic_complete
        else "The endemic states come from a numerical search, and the list is not proved complete."
    ]
    notes += [
        f"The total of {names(groups.short_names(study, list(law)))} is conserved, and stability is judged with it "
        "fixed."
        for law in analysis.conserved[:6]
    ]
    if analysis.counters:
        notes.append(
            f"No rate depends on {names(groups.short_names(study, analysis.counters))}, so equilibria are "
            "those of the other compartments."
        )
    if analysis.disease_free and analysis.disease_free.stable is None:
        notes.append(
            "Eigenvalues do not decide the stability of a state that has other equilibria right beside it, or "
            "is at the threshold."
        )
    return Section("Equilibria", [*blocks, Paragraph(" ".join(notes))], [_endemic_finding(analysis)])


def _linearisation(found: Linearisation, label: str, mark: str, side: str) -> list[Block]:
    product = Math(r"P(\xi) =", "P(xi) = ")
    for terms in found.factors:
        product += Math(r"\left(", "(") + _polynomial(terms, EIGENVALUE, monic=True) + Math(r"\right)", ")")
    blocks: list[Block] = [
        Paragraph(f"At the {label} state, the Jacobian and its characteristic polynomial are", detail=True),
        Equations([Math(f"J^{{{mark}}} =", "J = ") + matrix_math(found.jacobian), product], True),
    ]
    if any(len(terms) > 1 for terms in found.factors):
        lines = [math_of(c.name) + EQUALS + math_of(c.formula) + POSITIVE for c in found.conditions]
        text = (
            "With coefficients numbered from the highest power down, and a new letter for each factor taken on its "
            "own, the Routh-Hurwitz conditions are"
        )
        blocks += [Paragraph(text, detail=True), Equations(lines, True)]
    otherwise = " With R0 > 1 it is unstable." if side == "<" else ""
    proved = all(condition.proved for condition in found.conditions)
    text = (
        f"Every eigenvalue has a negative real part for all positive parameters with R0 {side} 1, so the {label} "
        f"state is then locally stable.{otherwise}"
        if proved
        else "Stability was not proved for all parameter values; the eigenvalues decide it at the values of this study."
    )
    return [*blocks, Paragraph(text, detail=True)]


def stability_section(analysis: Analysis) -> Section:
    formulas, verdict, findings = analysis.formulas, analysis.global_stability, []
    blocks: list[Block] = []
    if formulas.jacobian:
        blocks += [
            Paragraph("The Jacobian of the model is", detail=True),
            Equations([Math("J =", "J = ") + matrix_math(formulas.jacobian)], True),
        ]
    if formulas.at_disease_free:
        blocks += _linearisation(formulas.at_disease_free, "disease-free", "0", "<")
    if formulas.at_endemic:
        blocks += _linearisation(formulas.at_endemic, "endemic", "*", ">")
    rows: list[list[Cell]] = [
        [
            label,
            ", ".join(
                number(z.real, 4) + (f" ± {number(z.imag, 4)}i" if z.imag else "")
                for z in state.eigenvalues[:12]
                if z.imag >= 0
            ),
            ", ".join(number(term, 4) for term in state.characteristic),
        ]
        for label, state in _labelled(analysis).items()
    ]
    if rows:
        header = ["State", "Eigenvalues, largest real part first", "Coefficients of the characteristic polynomial"]
        blocks.append(
            Table("eigenvalues", "The linearisation at these values (twelve eigenvalues at most).", header, rows, True)
        )
    if verdict:
        blocks.append(
            Paragraph(
                f"Global stability of the disease-free state at these values: {verdict.status}, as {verdict.reason}."
            )
        )
    if verdict and verdict.weights:
        function = sp.Add(
            *(symbol(key) * (1 if weight == 1 else sp.Float(weight)) for key, weight in verdict.weights.items())
        )
        blocks += [
            Paragraph("A Lyapunov function is", detail=True),
            Equations([symbol_math("L") + EQUALS + math_of(function)], True),
        ]
        findings.append("The infection dies out from every state in the feasible region (proved).")
    if analysis.algebra_unfinished:
        blocks.append(
            Paragraph(
                "The algebra gave no result, or none short enough to read, for "
                f"{listed(analysis.algebra_unfinished)}. The numbers do not depend on it."
            )
        )
    return Section("Stability", blocks, findings)
