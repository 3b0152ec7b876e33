"""The threshold's direction, the bifurcation diagram and the two-parameter map."""

from dataclasses import replace
from functools import partial

import numpy as np

from epithresh.dynamics.bifurcation import Bifurcation
from epithresh.dynamics.threshold_map import ThresholdMap
from epithresh.model.grouping import Grouping
from epithresh.reporting.blocks import (
    EQUALS,
    POSITIVE,
    R0,
    Block,
    Cell,
    Equations,
    Figure,
    Math,
    Paragraph,
    Section,
    Table,
    derivative,
    listed,
    math_of,
    name,
    number,
    r0_number,
    symbol_math,
    warnings_of,
)
from epithresh.reporting.figures import dynamics as figures
from epithresh.reporting.sections.groups import by_group
from epithresh.reporting.sections.threshold import group_definitions, split_note
from epithresh.theory.centre_manifold import Threshold
from epithresh.theory.normal_form import NormalForm

_DIRECTIONS = {
    "forward": "The bifurcation is forward: the endemic level rises gradually from 0 as R0 passes 1.",
    "backward": "The bifurcation is backward: endemic states exist below R0 = 1, so reaching 1 is not enough.",
}


def _critical(parameter: str) -> Math:
    return Math(f"{{{symbol_math(parameter).latex}}}_{{c}}", f"{parameter}_c")


def threshold_finding(threshold: Threshold, where: str = "") -> str:
    direction = _DIRECTIONS.get(threshold.direction or "", f"The bifurcation has no direction: {threshold.status}.")
    return f"R0 passes 1 at {name(threshold.parameter)} = {number(threshold.value)}{where}. {direction}"


def centre_manifold_section(
    threshold: Threshold | None, form: NormalForm | None, where: str = "", grouping: Grouping | None = None
) -> Section:
    title = "The bifurcation at R0 = 1"
    if threshold is None:
        return Section(title, [])
    blocks: list[Block] = []
    if threshold.right and threshold.left:
        parameter, critical = symbol_math(threshold.parameter), _critical(threshold.parameter)
        equation = (
            Math(r"\frac{dz}{dt} = a z^2 + b\,(", "dz/dt = a z^2 + b (")
            + parameter
            + Math("-", " - ")
            + critical
            + Math(r")\,z", ") z")
        )
        blocks += [Paragraph("Near the threshold, the infected total z follows the normal form"), Equations([equation])]
        rows: list[list[Cell]] = [
            [critical, threshold.value],
            [name("a"), threshold.a],
            [name("b"), threshold.b],
            ["Slope of the endemic branch, -b/a", threshold.slope],
        ]
        vectors: list[list[Cell]] = [[name(key), threshold.right[key], threshold.left[key]] for key in threshold.right]
        if form:
            lines = [
                critical + EQUALS + math_of(form.critical),
                symbol_math("a") + EQUALS + math_of(form.a),
                symbol_math("b") + EQUALS + math_of(form.b),
            ]
            blocks.append(Equations(lines))
            for row, key in zip(vectors, threshold.right, strict=True):
                row += [math_of(form.right[key]), math_of(form.left[key]) if key in form.left else ""]
        blocks.append(
            Table("normal-form", f"The normal form's coefficients{where}.", ["Quantity", "Value"], rows, digits=10)
        )
        caption = (
            "Eigenvectors of the zero eigenvalue. The infected entries of the right one sum to 1, and its product "
            "with the left one is 1."
        )
        header = ["Compartment", "Right", "Left", *(["Right, as a formula", "Left, as a formula"] if form else [])]
        if grouping and not form and all(grouping.shapes[key] for key in grouping.compartments):
            sides = {"right": threshold.right, "left": threshold.left}
            columns = {f"{name(key)}, {side}": (key, sides[side]) for side in sides for key in grouping.compartments}
            blocks += [replace(t, detail=True) for t in by_group("eigenvectors", caption, grouping, columns, False)]
        else:
            blocks.append(Table("eigenvectors", caption, header, vectors, detail=True))
    if form and form.always:
        blocks.append(
            Paragraph(
                f"The sign of {name('a')} is the same for all positive parameters, so the bifurcation is always "
                f"{form.always}."
            )
        )
    elif form and form.backward_if_positive:
        blocks += [
            Paragraph("The bifurcation is backward exactly when"),
            Equations([math_of(form.backward_if_positive) + POSITIVE]),
        ]
    return Section(title, blocks, [threshold_finding(threshold, where)])


def _findings(result: Bifurcation, where: str) -> list[str]:
    parameter, (low, high), limit = name(result.parameter), result.range, result.persistence
    findings = [threshold_finding(other, where) for other in result.thresholds if other is not result.threshold]
    if result.r0_curve and not result.thresholds:
        findings.append(f"R0 does not pass 1 for {parameter} from {number(low)} to {number(high)}{where}.")
    if limit and limit.at_fold:
        level = f", where R0 is {r0_number(limit.r0)}" if limit.r0 else ""
        findings.append(
            f"Endemic states last until {parameter} = {number(limit.value)}{level}. To remove them all, "
            f"{parameter} must be pushed past that."
        )
    elif limit:
        findings.append(
            f"Endemic states with R0 below 1 go on to the edge of the range, {parameter} = "
            f"{number(limit.value)}. Widen it to find where they end."
        )
    if result.bistable:
        spans = listed([f"from {number(a)} to {number(b)}" for a, b in result.bistable])
        findings.append(
            f"For {parameter} {spans} there is more than one stable state, and the outcome depends on the start."
        )
    if result.hopf:
        values = listed([number(point.value) for point in result.hopf])
        findings.append(f"Oscillations begin or end at {parameter} = {values} (Hopf bifurcation).")
    return findings


def diagram_section(result: Bifurcation, where: str = "") -> Section:
    parameter = name(result.parameter)
    text = (
        f"Equilibria were followed by pseudo-arclength continuation for {parameter} from {number(result.range[0])} to "
        f"{number(result.range[1])}{where}. Branches that meet no other were found by search, which can miss a "
        "small closed one."
    )
    blocks: list[Block] = [*warnings_of(result.warnings), Paragraph(text)]
    points = sorted((*result.folds, *result.hopf, *result.branch_points), key=lambda point: point.value)
    if points:
        rows: list[list[Cell]] = [[p.kind.capitalize(), p.value, p.r0, p.infected, p.frequency] for p in points]
        header = ["Kind", parameter, "R0", "Infected", "Angular frequency"]
        blocks.append(Table("special-points", "Special points on the endemic branches.", header, rows, digits=8))
    else:
        blocks.append(Paragraph("No fold, Hopf point or meeting of endemic branches was found."))
    if result.branches:
        both = f"Left: R0 against {parameter}. Right: the" if result.r0_curve else "The"
        blocks += [
            Figure(
                "bifurcation",
                f"{both} infected total at each equilibrium.",
                partial(figures.draw_bifurcation, result),
                (7.0, 3.4),
            ),
            Figure(
                "leading-eigenvalue",
                "The leading eigenvalue along each branch. An equilibrium is stable where it is below 0.",
                partial(figures.draw_eigenvalues, result),
                (7.0, 3.4),
            ),
        ]
    return Section("Bifurcation diagram", blocks, _findings(result, where))


def _map_formulas(plane: ThresholdMap) -> list[Block]:
    formulas, first = plane.formulas, plane.parameters[0]
    blocks: list[Block] = []
    lines = [_critical(key) + EQUALS + math_of(value) for key, value in formulas.critical.items()]
    blocks += [Paragraph("On the curve R0 = 1, each is given by the other:"), Equations(lines)] if lines else []
    lines = [derivative(_critical(first), key) + EQUALS + math_of(value) for key, value in formulas.slopes.items()]
    lines += [derivative(R0, key) + EQUALS + math_of(value) for key, value in formulas.gradient.items()]
    blocks += (
        [Paragraph("The slopes of that curve, and the gradient of R0, are", detail=True), Equations(lines, True)]
        if lines
        else []
    )
    if formulas.level:
        total = Math("z^{*}", "z")
        lines = [total + EQUALS + math_of(formulas.level)]
        lines += [derivative(total, key) + EQUALS + math_of(value) for key, value in formulas.level_derivatives.items()]
        blocks += [
            Paragraph("Where it is positive, the endemic infected total and its derivatives are"),
            Equations(lines),
        ]
    return blocks


def map_section(result: Bifurcation, where: str = "") -> Section:
    plane, study = result.map, result.study
    if plane is None:
        return Section("", [])
    first, second = map(name, plane.parameters)
    blocks = _map_formulas(plane)
    rows: list[list[Cell]] = [
        [name(key), study.parameters[key], "none" if value is None else value] for key, value in plane.critical.items()
    ]
    if rows:
        caption = f"The critical value of each parameter with the other at its own value{where}."
        blocks.append(Table("critical-pair", caption, ["Parameter", "Value", "Critical value"], rows))
    if plane.curve and len(plane.curve.first):
        slopes = plane.curve.slope[np.isfinite(plane.curve.slope)]
        ends = (
            list(dict.fromkeys(number(float(value), 5) for value in (slopes.min(), slopes.max())))
            if len(slopes)
            else ["infinite"]
        )
        shape = (
            "is not 0 at any point computed, so the curve is smooth"
            if plane.curve.regular
            else "vanishes on it, so it may cross itself"
        )
        blocks.append(
            Paragraph(
                f"Along the curve R0 = 1, the slope of {first} against {second} is {' to '.join(ends)}. The "
                f"gradient of R0 {shape}."
            )
        )
        caption = (
            f"Left: the critical {first} against {second}. Right: the curve R0 = 1 and the regions on either side."
        )
        blocks.append(
            Figure("threshold-curve", caption, partial(figures.draw_threshold_curve, study, plane), (7.0, 3.4))
        )
    elif plane.r0:
        blocks.append(Paragraph("R0 does not pass 1 in this part of the plane."))
    if plane.r0 and (plane.r0.values > 0).any():
        blocks.append(
            Figure("r0-map", f"R0 over {first} and {second}.", partial(figures.draw_heat_map, study, plane), (5.2, 4.0))
        )
    for curve in plane.special_curves:
        spans = [
            f"{key} from {number(v.min(), 4)} to {number(v.max(), 4)}"
            for key, v in ((first, curve.first), (second, curve.second))
        ]
        blocks.append(
            Paragraph(f"A curve of {'folds' if curve.kind == 'fold' else 'Hopf points'} spans {listed(spans)}.")
        )
    surface = plane.endemic
    if (surface.level.values > 0).any():
        caption = (
            f"The infected total at the equilibrium that a heavily infected population reaches, over {first} and "
            f"{second}."
        )
        blocks += [
            Figure("endemic-surface", caption, partial(figures.draw_surface, study, plane), (5.6, 4.2)),
            Figure(
                "endemic-slopes",
                "The derivatives of that surface. White is where the infection dies out.",
                partial(figures.draw_surface_slopes, study, plane),
            ),
        ]
    counts = {"is unstable, so that solutions do not settle at it": surface.unstable, "was not found": surface.failed}
    blocks += warnings_of(
        f"At {count} of {surface.level.values.size} grid points the equilibrium {fault}."
        for fault, count in counts.items()
        if count
    )
    return Section(f"The plane of {first} and {second}", blocks)


def bifurcation_sections(result: Bifurcation, where: str = "") -> list[Section]:
    return [
        centre_manifold_section(result.threshold, result.normal_form, where, result.study.document.grouping),
        diagram_section(result, where),
        map_section(result, where),
    ]


def notation_section(result: Bifurcation) -> Section:
    """What a reader of a diagram needs when the analysis is not beside it."""
    has_formulas = result.normal_form or (result.map and result.map.formulas.critical)
    blocks = [
        *split_note(result.new_infections, result.study),
        *(group_definitions(result.groups) if has_formulas else []),
    ]
    if result.algebra_unfinished:
        blocks.append(Paragraph(f"The algebra gave no formula for {listed(result.algebra_unfinished)}."))
    return Section("Notation", blocks)
