"""The model as the user wrote it, and its trajectories."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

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
    listed,
    math_of,
    name,
    names,
    number,
    symbol_math,
    warnings_of,
)
from epithresh.reporting.figures import diagram
from epithresh.reporting.figures.dynamics import draw_regimes, draw_simulation
from epithresh.reporting.figures.groups import draw_by_group, panel_names
from epithresh.reporting.figures.style import panel_size
from epithresh.reporting.sections import groups
from epithresh.reporting.subscripts import abridged

_MOST_EQUATIONS, _MOST_TIMES = 40, 60


def model_section(study: Study) -> Section:
    model, grouping = study.model, study.document.grouping
    unit = f" Time is in {study.clock.unit}s." if study.clock.unit else ""
    ill = groups.short_names(study, model.infected)
    infected = f", of which {names(ill)} count{'s' * (len(ill) == 1)} as infected" if ill else ""
    blocks: list[Block] = [Paragraph(f"The model has {len(model.compartments)} compartments{infected}.{unit}")]
    if study.source:
        blocks.append(Paragraph(f"Source: {study.source}"))
    if grouping:
        blocks.append(groups.describe_groups(grouping))
    blocks += _equations(study)
    blocks += _events(study)
    outline = groups.outline_model(study, grouping) if grouping else model
    if len(outline.compartments) <= diagram.MOST_COMPARTMENTS:
        labelled = not (grouping and model.flows_inferred)
        caption = "Flow diagram. Infected compartments are orange, and thick arrows are new infections."
        caption += " Numbers in brackets refer to the table of flows." * labelled
        caption += " Movement between groups is left out." * bool(grouping)
        draw = partial(diagram.draw_diagram, outline, labelled=labelled)
        blocks.append(Figure("flow-diagram", caption, draw, diagram.extent(diagram.layout(outline))))
    blocks += [flows_table(study, detail=True), *_value_tables(study), *_series_table(study)]
    return Section("The model", blocks + (groups.value_tables(study, grouping) if grouping else []))


def _equations(study: Study) -> list[Block]:
    model = study.model
    if grouping := study.document.grouping:
        lines, named = groups.equations(grouping), groups.definitions(study, grouping)
    elif len(model.compartments) <= _MOST_EQUATIONS:
        lines = [
            derivative(symbol_math(x), "t", partial=False) + EQUALS + math_of(model.written[x])
            for x in model.compartments
        ]
        series = _series(study)
        keys = [x for x in (*model.definitions, *model.observables) if x not in series]
        named = [symbol_math(x) + EQUALS + math_of(model.written[x]) for x in keys if len(keys) <= _MOST_EQUATIONS]
    else:
        return []
    more: list[Block] = [Paragraph("Definitions and observables:"), Equations(named)]
    return [Equations(lines), *(more if named else [])]


def _events(study: Study) -> Iterator[Paragraph]:
    for event in study.model.events:
        changes = [f"{x} becomes {to_text(value)}" for x, value in event.changes.items()]
        text = listed(changes) if study.document.grouping else ", ".join(changes)
        yield Paragraph(f"At time {to_text(event.time)}, {text}.")


def flows_table(study: Study, detail: bool) -> Table:
    grouping = study.document.grouping
    if grouping and grouping.flows:
        return groups.flows_table(study, grouping, detail)
    kept = groups.in_first_group(study, study.model.flows)
    rows: list[list[Cell]] = [
        [
            i + 1,
            name(flow.source or "–"),
            name(flow.target or "–"),
            abridged(flow.written) if grouping else math_of(flow.written),
            "yes" if flow.infection else "",
        ]
        for i, flow in enumerate(kept)
    ]
    caption = "Flows, inferred from the equations." if study.model.flows_inferred else "Flows."
    caption += " Those of the first group are shown." * (len(kept) < len(study.model.flows))
    return Table("flows", caption, ["", "From", "To", "Rate", "New infection"], rows, detail)


def _value_tables(study: Study) -> list[Block]:
    """Every number of the model, and the sources that the study gives."""
    grouping, versions = study.document.grouping, [study, *map(study.scenario, study.scenarios)]
    values = [dict(version.parameters) | version.initial_values() for version in versions]
    series, members = _series(study), dict[str, list[str]]()
    for key in dict.fromkeys([*study.parameters, *series, *study.sources, *study.compartments]):
        members.setdefault(study.base(key), []).append(key)
    kinds = {"Meaning": ("labels", study.labels), "Unit": ("units", study.units), "Source": ("sources", study.sources)}

    def text(key: str, heading: str, texts: Mapping[str, str]) -> str:
        given = [texts[each] for each in members[key] if each in texts]
        once = grouping.texts[heading].get(key) if grouping and heading == "labels" else None
        return once or "; ".join(dict.fromkeys(given))

    def cells(key: str) -> list[Cell]:
        if key in values[0]:
            return [version[key] for version in values]
        return ["over time" if key in series else "computed" if members[key] == [key] else "by group"] * len(values)

    described = {title: {key: text(key, *kind) for key in members} for title, kind in kinds.items()}
    before = [title for title in ("Meaning", "Unit") if any(described[title].values())]
    starting = grouping.compartments if grouping else study.compartments
    rows: list[list[Cell]] = [
        [
            name(key) + " at the start" * (key in starting),
            *(described[title][key] for title in before),
            *cells(key),
        ]
        for key in members
    ]
    header = ["Name", *before, "Value", *(f"In “{scenario}”" for scenario in study.scenarios)]
    cited: list[list[Cell]] = [[name(key), source] for key, source in described["Source"].items() if source]
    sources: list[Block] = [Table("parameter-sources", "Where the values come from.", ["Name", "Source"], cited)]
    return [Table("parameters", "Parameters and initial values.", header, rows, digits=7), *sources[: len(cited)]]


def _series(study: Study) -> dict[str, Mapping[str, Any]]:
    return {key: value for key, value in study.document.tables.get("parameters", {}).items() if isinstance(value, dict)}


def _series_table(study: Study) -> list[Block]:
    rows: list[list[Cell]] = [
        [
            name(key),
            str(series.get("before", "")),
            "; ".join(f"{time}: {value}" for time, value in pairs[:_MOST_TIMES])
            + f"; and {len(pairs) - _MOST_TIMES} more" * (len(pairs) > _MOST_TIMES),
            "straight lines" if series.get("between") == "linear" else "steps",
        ]
        for key, series in _series(study).items()
        if (pairs := list(zip(np.atleast_1d(series["times"]), np.atleast_1d(series["values"]), strict=True)))
    ]
    caption = "Parameters that change over time. Each keeps its last value."
    return [Table("series", caption, ["Name", "Before", "Times and values", "Between"], rows)] if rows else []


def simulation_section(run: Simulation) -> Section:
    study, count = run.study, len(run.states)
    findings = [f"Solved {count - run.failed:,} of {count:,} parameter sets up to time {number(run.time.max())}."]
    caption = "The compartments over time" + (
        ": the median and central 90% of the parameter sets." if count > 1 else "."
    )
    blocks: list[Block] = [
        *warnings_of(run.warnings),
        Figure("trajectories", caption, partial(draw_simulation, run), (6.0, 3.4)),
        *_by_group(run, ""),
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
        if grouping := study.document.grouping:
            whole = [key for key in series if grouping.base(key) == key]
            keys = list(dict.fromkeys([*grouping.compartments, *whole]))[:8]
        rows = [[float(run.time[i]), *(float(series[key][i]) for key in keys)] for i in shown]
        blocks.append(Table("trajectories", "Values at some of the times.", ["Time", *map(name, keys)], rows, digits=5))
        if len(keys) < len(series) or len(shown) < len(run.time):
            blocks.append(Paragraph("This is an extract. --json or -o FILE.csv gives every time and column."))
    return Section("Trajectories", blocks, findings)


def regimes_section(runs: Mapping[str, Simulation]) -> Section:
    caption = "Solutions from the initial values. The lower row shows the infected total."
    figure = Figure("trajectories", caption, partial(draw_regimes, runs), (7.0 if len(runs) > 1 else 4.8, 4.6))
    label, first = next(iter(runs.items()))
    cautions = warnings_of(dict.fromkeys(w for run in runs.values() for w in run.warnings))
    return Section("Trajectories", [figure, *_by_group(first, f" ({label})"), *cautions])


def _by_group(run: Simulation, which: str) -> Iterator[Figure]:
    grouping = run.study.document.grouping
    if grouping is None:
        return
    for i, dimension in enumerate(grouping.dimensions):
        if shown := panel_names(run, grouping, dimension):
            median = ": the median of the parameter sets" * (len(run.states) > 1)
            draw = partial(draw_by_group, run, grouping, dimension)
            caption = f"The compartments by {dimension}{which}{median}."
            yield Figure(f"trajectories-by-group-{i + 1}", caption, draw, panel_size(len(shown)))
