"""R0: how it was derived, what it depends on, and what would bring it to 1."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial

from epithresh.model.expressions import symbol
from epithresh.model.study import Study
from epithresh.reporting.blocks import (
    EQUALS,
    R0,
    Block,
    Cell,
    Equations,
    Figure,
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
    r0_number,
    symbol_math,
    warnings_of,
)
from epithresh.reporting.figures.sensitivity import bar_height, draw_elasticities, strongest
from epithresh.reporting.sections import groups
from epithresh.reporting.sections.model import flows_table
from epithresh.reporting.subscripts import abridged
from epithresh.theory.analysis import Analysis
from epithresh.theory.derivation import marked
from epithresh.theory.formulas import Formulas
from epithresh.theory.tidy import Formula, size

_LARGEST_MATRIX = 8
_MOST_INFECTED_GROUPS = 4


def group_definitions(sums: Mapping[str, Formula], detail: bool = False) -> list[Block]:
    lines = [symbol_math(key) + EQUALS + math_of(meaning) for key, meaning in sums.items()]
    return (
        [Paragraph("Formulas use these names for sums that recur:", detail=detail), Equations(lines, detail)]
        if lines
        else []
    )


def split_note(new_infections: Mapping[str, str], study: Study) -> list[Block]:
    if study.document.grouping:
        return _split(study)
    terms = listed([f"{rate} into {key}" for key, rate in new_infections.items()])
    return [Paragraph(f"R0 counts as new infections {terms}.")] if terms else []


def _split(study: Study) -> list[Block]:
    text, grouping = "These terms count as new infections, and all others as transitions", study.document.grouping
    lines = groups.new_infections(study, grouping) if grouping else None
    if lines is None:
        rates, write = study.model.written_infections, abridged if grouping else math_of
        shown = groups.one_of_each(study, list(rates))[:40]
        text += " (one group of each compartment is shown)" * bool(grouping and len(shown) < len(rates))
        lines = [
            Math(rf"\mathcal{{F}}_{{{symbol_math(key).latex}}} =", f"into {key}: ") + write(rates[key]) for key in shown
        ]
    return [Paragraph(f"{text}:"), Equations(lines)]


def r0_finding(analysis: Analysis, where: str = "") -> str:
    r0 = analysis.r0.value
    if r0 is None:
        return analysis.r0.status
    if abs(r0 - 1) < 1e-9:
        meaning = "the model is exactly at its threshold"
    elif r0 > 1:
        meaning = "a few cases in a population free of infection will spread"
    elif any(state.stable for state in analysis.endemic):
        meaning = "a few cases die out, yet an established infection can persist"
    else:
        meaning = "a few cases in a population free of infection die out"
    model = analysis.study.model
    frozen = f", with the rates as of {model.clock.text(model.as_of)}" if model.depends_on_time else ""
    doubt = (
        "" if all(check.holds for check in analysis.r0.checks) else " An assumption behind it fails: see the warning."
    )
    return f"R0 is {r0_number(r0)}{where}{frozen}: {meaning}.{doubt}"


def r0_section(analysis: Analysis, *, with_flows: bool, where: str = "") -> Section:
    study, r0, formulas = analysis.study, analysis.r0, analysis.formulas
    model, grouping = study.model, study.document.grouping
    blocks: list[Block] = warnings_of(analysis.warnings)
    if model.flows_inferred:
        blocks.append(
            Paragraph(
                "Flows and new infections were inferred from the equations. A [new_infections] table corrects them."
            )
        )
        table = flows_table(study, detail=False) if with_flows and (grouping or len(model.flows) <= 80) else None
        blocks += [table] if table and len(table.rows) <= 80 else []
    blocks += _split(study)
    # With more than a few groups, formulas repeat each other and numbers by group say more.
    in_formulas = not grouping or len(model.infected) <= _MOST_INFECTED_GROUPS
    blocks += group_definitions(formulas.groups) if in_formulas or formulas.r0 else []
    if formulas.disease_free and in_formulas:
        lines = [
            math_of(marked(symbol(x), "0")) + EQUALS + math_of(value) for x, value in formulas.disease_free.items()
        ]
        blocks += [Paragraph("The disease-free state is"), Equations(lines)]
    if r0.f_matrix is not None and r0.v_matrix is not None and len(r0.f_matrix) <= _LARGEST_MATRIX:
        f = (in_formulas and formulas.f_matrix) or r0.f_matrix.tolist()
        v = (in_formulas and formulas.v_matrix) or r0.v_matrix.tolist()
        blocks.append(Paragraph(f"There, new infections F and transitions V among {names(model.infected)} are"))
        blocks.append(Equations([Math("F =", "F = ") + matrix_math(f), Math("V =", "V = ") + matrix_math(v)]))
    if r0.value is not None:
        line, formula = R0 + Math(r"= \rho(F V^{-1})", ""), formulas.r0
        if formula:
            forms = [formula.compact, *([formula.expression] if size(formula.expression) <= 16 else [])]
            for form in dict.fromkeys(forms):
                line += EQUALS + math_of(form)
        value = r0_number(r0.value, 10)
        blocks.append(
            Paragraph(
                "R0 is the spectral radius of F V⁻¹"
                + (":" if formula else ". No closed form was found, so it is computed numerically:")
            )
        )
        blocks.append(Equations([line + Math(rf"= \text{{{value}}}", f" = {value}")]))
    if r0.checks:
        rows = [[check.claim[0].upper() + check.claim[1:], "yes" if check.holds else "NO"] for check in r0.checks]
        blocks.append(
            Table(
                "r0-checks",
                "The assumptions of the method, checked at these values.",
                ["Condition", "Holds"],
                rows,
                True,
            )
        )
    return Section("The reproduction number", blocks, [r0_finding(analysis, where)])


def influence_section(analysis: Analysis, formulas: Formulas, where: str = "") -> Section:
    """``formulas`` may come from the same model at other values."""
    elasticities, values, r0 = analysis.r0.elasticities, analysis.study.parameters, analysis.r0.value
    title = "What moves R0"
    if not elasticities or r0 is None:
        return Section(title, [])
    order = strongest(elasticities, len(elasticities))
    rows: list[list[Cell]] = [
        [name(key), values[key], elasticities[key], _critical_cell(analysis, key)] for key in order
    ]
    caption = (
        f"Normalised sensitivity indices (elasticities) of R0{where}, and the value of each parameter at which R0 = 1 "
        "with the others unchanged. None means that no admissible value from 0 to a million times the present one does."
    )
    together = _elasticities_together(analysis, where)
    header = ["Parameter", "Value", "Elasticity", "Critical value"]
    blocks: list[Block] = [*together, Table("elasticities", caption, header, rows, bool(together) and len(rows) > 20)]
    written: list[list[Cell]] = [
        [
            name(key),
            *(
                math_of(found[key]) if key in found else ""
                for found in (formulas.elasticities or {}, formulas.critical)
            ),
        ]
        for key in order
    ]
    if written := [row for row in written if any(row[1:])]:
        blocks.append(
            Table(
                "elasticity-formulas",
                "The same as formulas.",
                ["Parameter", "Elasticity", "Critical value"],
                written,
                True,
            )
        )
    shown = {key: value for key, value in elasticities.items() if value}
    if shown:
        blocks.append(
            Figure(
                "elasticities",
                f"Elasticities of R0{where}.",
                partial(draw_elasticities, shown),
                (4.8, bar_height(len(shown))),
            )
        )
    changes = [
        f"{name(key)} {'rose' if critical > values[key] else 'fell'} from {number(values[key], 4)} to "
        f"{number(critical, 4)}"
        for key in order
        if (critical := analysis.critical.get(key)) is not None and abs(r0 - 1) > 1e-9
    ][:3]
    either = listed(changes).replace(" and ", ", or ")
    return Section(
        title, blocks, [f"R0 would {'fall' if r0 > 1 else 'rise'} to 1{where} if {either}."] if changes else []
    )


def _elasticities_together(analysis: Analysis, where: str) -> list[Block]:
    """By the chain rule, the elasticity to a factor on all groups' values is the sum of theirs."""
    elasticities = analysis.r0.elasticities
    sums: dict[str, float] = defaultdict(float)
    for key, value in elasticities.items():
        sums[analysis.study.base(key)] += value
    if len(sums) == len(elasticities):
        return []
    rows: list[list[Cell]] = [[name(key), round(sums[key], 12)] for key in strongest(sums, len(sums))]
    caption = f"Elasticities of R0{where}, with a parameter changed by the same factor in all groups."
    return [Table("elasticities-all-groups", caption, ["Parameter", "Elasticity"], rows)]


def _critical_cell(analysis: Analysis, parameter: str) -> Cell:
    value = analysis.critical.get(parameter, "not computed")
    return "none" if value is None else value
