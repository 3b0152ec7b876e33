"""The model as the user wrote it, and its trajectories."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from epithresh.dynamics.simulation import Simulation
from epithresh.model.printing import to_text
from epithresh.model.study import Study
from epithresh.reporting.blocks import (
    EQUALS,
    Block,
    Cell,
    Equations,
    Figure,
    Paragraph,
    Section,
    Table,
    derivative,
    math_of,
    name,
    names,
    number,
    symbol_math,
    warnings_of,
)
from epithresh.reporting.figures import diagram
from epithresh.reporting.figures.dynamics import draw_regimes, draw_simulation

_MOST_EQUATIONS = 40


def model_section(study: Study) -> Section:
    model = study.model
    unit = f" Time is in {study.clock.unit}s." if study.clock.unit else ""
    infected = (
        f", of which {names(model.infected)} count{'s' * (len(model.infected) == 1)} as infected"
        if model.infected
        else ""
    )
    blocks: list[Block] = [Paragraph(f"The model has {len(model.compartments)} compartments{infected}.{unit}")]
    if study.source:
        blocks.append(Paragraph(f"Source: {study.source}"))
    if len(model.compartments) <= _MOST_EQUATIONS:
        lines = [
            derivative(symbol_math(x), "t", partial=False) + EQUALS + math_of(model.written[x])
            for x in model.compartments
        ]
        blocks.append(Equations(lines))
        named = [symbol_math(x) + EQUALS + math_of(model.written[x]) for x in (*model.definitions, *model.observables)]
        blocks += (
            [Paragraph("Definitions and observables:"), Equations(named)] if 0 < len(named) <= _MOST_EQUATIONS else []
        )
    for event in model.events:
        changes = ", ".join(f"{x} becomes {to_text(value)}" for x, value in event.changes.items())
        blocks.append(Paragraph(f"At time {to_text(event.time)}, {changes}."))
    if len(model.compartments) <= diagram.MOST_COMPARTMENTS:
        caption = (
            "Flow diagram. Infected compartments are orange, and thick arrows are new infections. Numbers in "
            "brackets refer to the table of flows."
        )
        blocks.append(
            Figure("flow-diagram", caption, partial(diagram.draw_diagram, model), diagram.extent(diagram.layout(model)))
        )
    return Section("The model", [*blocks, flows_table(study, detail=True), _values_table(study)])


def flows_table(study: Study, detail: bool) -> Table:
    rows: list[list[Cell]] = [
        [
            i + 1,
            name(flow.source or "–"),
            name(flow.target or "–"),
            math_of(flow.written),
            "yes" if flow.infection else "",
        ]
        for i, flow in enumerate(study.model.flows)
    ]
    caption = "Flows, inferred from the equations." if study.model.flows_inferred else "Flows."
    return Table("flows", caption, ["", "From", "To", "Rate", "New infection"], rows, detail)


def _values_table(study: Study) -> Table:
    versions = [study, *map(study.scenario, study.scenarios)]
    values = [dict(version.parameters) | version.initial_values() for version in versions]
    described = [texts for texts in (study.labels, study.units) if texts.keys() & values[0].keys()]
    rows: list[list[Cell]] = [
        [
            name(key) + (" at the start" if key in study.compartments else ""),
            *(texts.get(key, "") for texts in described),
            *(version[key] for version in values),
        ]
        for key in values[0]
    ]
    headings = ["Meaning" if texts is study.labels else "Unit" for texts in described]
    header = ["Name", *headings, "Value", *(f"In “{scenario}”" for scenario in study.scenarios)]
    return Table("parameters", "Parameters and initial values.", header, rows, digits=7)


def simulation_section(run: Simulation) -> Section:
    study, count = run.study, len(run.states)
    findings = [f"Solved {count - run.failed:,} of {count:,} parameter sets up to time {number(run.time.max())}."]
    caption = "The compartments over time" + (
        ": the median and central 90% of the parameter sets." if count > 1 else "."
    )
    blocks: list[Block] = [
        *warnings_of(run.warnings),
        Figure("trajectories", caption, partial(draw_simulation, run), (6.0, 3.4)),
    ]
    if count == 1:
        series = {key: values.ravel() for key, values in run.values.items()}
        if not run.failed:
            findings = [f"Solved from time {number(study.model.start)} to {number(run.time.max())}."]
        if study.infected and not run.failed:
            infected = sum(series[key] for key in study.infected) + np.zeros(len(run.time))
            peak = int(infected.argmax())
            findings.append(
                f"Of the times computed, the infected total is highest ({number(infected[peak], 4)}) at "
                f"{number(run.time[peak])}. It ends at {number(infected[-1], 4)}."
            )
        shown, keys = np.unique(np.linspace(0, len(run.time) - 1, 11).astype(int)), list(series)[:8]
        rows = [[float(run.time[i]), *(float(series[key][i]) for key in keys)] for i in shown]
        blocks.append(Table("trajectories", "Values at some of the times.", ["Time", *map(name, keys)], rows, digits=5))
        if len(keys) < len(series) or len(shown) < len(run.time):
            blocks.append(Paragraph("This is an extract. --json or -o FILE.csv gives every time and column."))
    return Section("Trajectories", blocks, findings)


def regimes_section(runs: Mapping[str, Simulation]) -> Section:
    caption = "Solutions from the initial values. The lower row shows the infected total."
    figure = Figure("trajectories", caption, partial(draw_regimes, runs), (7.0 if len(runs) > 1 else 4.8, 4.6))
    return Section(
        "Trajectories", [figure, *warnings_of(dict.fromkeys(w for run in runs.values() for w in run.warnings))]
    )
