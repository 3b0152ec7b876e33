"""The parts of a report that summarise a grouped model: its equations once, and its numbers by group."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import sympy as sp

from epithresh.model.evaluation import evaluate
from epithresh.model.expressions import parse, symbol
from epithresh.model.grouping import Grouping
from epithresh.model.model import Flow, Model
from epithresh.model.study import Study
from epithresh.reporting.blocks import (
    EQUALS,
    Block,
    Cell,
    Math,
    Paragraph,
    Table,
    derivative,
    listed,
    math_of,
    name,
    names,
    symbol_math,
)
from epithresh.reporting.subscripts import Notation, shown, signed

_COLUMNS, _LINE_LENGTH = 8, 100


def short_names(study: Study, members: Sequence[str]) -> list[str]:
    """The names, with the declared one in place of all of its groups."""
    grouping, given = study.document.grouping, set(members)
    if grouping is None:
        return list(members)
    whole = {base for base, found in grouping.members.items() if given.issuperset(found.values())}
    return list(dict.fromkeys(base if (base := grouping.base(each)) in whole else each for each in members))


def one_of_each(study: Study, members: Sequence[str]) -> list[str]:
    """Of these names, the first group of each declared one."""
    first: dict[str, str] = {}
    for each in members:
        first.setdefault(study.base(each), each)
    return list(first.values())


def in_first_group(study: Study, flows: Sequence[Flow]) -> list[Flow]:
    """The flows that leave or enter the first group, which show the pattern of all. Without groups, every flow."""
    grouping = study.document.grouping
    first = {next(iter(found.values())) for found in grouping.members.values()} if grouping else study.compartments
    return [flow for flow in flows if flow.source in first or flow.target in first]


def describe_groups(grouping: Grouping) -> Paragraph:
    notation, sentences = Notation(grouping), []
    for key, dimension in grouping.dimensions.items():
        divided = [each for each in grouping.compartments if key in grouping.shapes[each]]
        index = name(notation.indices[key].text)
        what = f"{names(divided)} {'is' if len(divided) == 1 else 'are'} divided" if divided else "Values are given"
        sentences.append(f"{what} by {key} (index {index}): {listed(dimension.labels)}.")
        if dimension.widths:
            sentences.append(
                f"People age out of each group but the last at the rate 1/width, with widths of "
                f"{listed(dimension.widths)}; ageing terms for a group that does not exist, or out of the last, are 0."
            )
    return Paragraph(" ".join([*sentences, "A condition in square brackets is 1 where it holds and 0 elsewhere."]))


def _wrapped(left: Math, terms: Sequence[sp.Expr]) -> list[Math]:
    """A sum, continued on further lines where it is long."""
    first, *rest = terms or [sp.S.Zero]
    lines = [left + EQUALS + shown(first)]
    for term in map(signed, rest):
        if len(lines[-1].text + term.text) > _LINE_LENGTH:
            lines.append(Math(r"\qquad\qquad", "   "))
        lines[-1] += term
    return lines


def equations(grouping: Grouping) -> list[Math]:
    notation, lines = Notation(grouping), []
    for key in grouping.compartments:
        if grouping.flows:
            terms = [part for term in notation.terms(key) for part in sp.Add.make_args(term)]
            lines += _wrapped(derivative(notation.name(key), "t", partial=False), [*terms, *notation.ageing(key)])
        for selection, template in grouping.written.get(("equations", key), ()):
            left = derivative(notation.name(key, selection), "t", partial=False)
            lines.append(notation.line(left, selection, template, notation.ageing(key)))
    return lines


def _tabulated(grouping: Grouping, key: str) -> bool:
    """Whether a grouped definition is a plain list of numbers."""
    parts = grouping.written.get(("definitions", key), ())
    return len(parts) > 1 and all(isinstance(node, str) for _, template in parts for node in template)


def definitions(study: Study, grouping: Grouping) -> list[Math]:
    """Definitions, observables and computed parameters. One that --set has replaced is shown as it now is."""
    notation, model, lines = Notation(grouping), study.model, []
    for (heading, key), parts in grouping.written.items():
        computed = [each for each in grouping.members[key].values() if each in (*model.definitions, *model.observables)]
        if heading not in ("parameters", "definitions", "observables") or not computed or _tabulated(grouping, key):
            continue
        changed = [each for each in computed if study.document.place(heading, each).source == "--set"]
        if len(changed) < len(grouping.members[key]):
            lines += [notation.line(notation.name(key, some), some, template) for some, template in parts]
        lines += [symbol_math(each) + EQUALS + math_of(model.written[each]) for each in changed]
    return lines


def flows_table(study: Study, grouping: Grouping, detail: bool) -> Table:
    notation = Notation(grouping)
    rows: list[list[Cell]] = []
    for i, flow in enumerate(grouping.flows):
        kinds = {study.model.flows[each].infection for each in flow.expanded}
        infection = "in some groups" if len(kinds) > 1 else "yes" if True in kinds else ""
        rows.append([i + 1, *notation.ends(flow), shown(notation.rate(flow)), infection])
    ageing = " Ageing is left out." if any(each.widths for each in grouping.dimensions.values()) else ""
    caption = f"Flows, each for every group that its subscripts allow.{ageing}"
    return Table("flows", caption, ["", "From", "To", "Rate", "New infection"], rows, detail)


def outline_model(study: Study, grouping: Grouping) -> Model:
    """The declared compartments and the flows between them, for the diagram only."""
    notation, model = Notation(grouping), study.model
    flows = [
        Flow(
            flow.source.name if flow.source else None,
            flow.target.name if flow.target else None,
            sp.S.Zero,
            notation.rate(flow),
            any(model.flows[i].infection for i in flow.expanded),
        )
        for flow in grouping.flows
    ] or [
        replace(
            flow, source=flow.source and grouping.base(flow.source), target=flow.target and grouping.base(flow.target)
        )
        for flow in model.flows
    ]
    infected = tuple(dict.fromkeys(map(grouping.base, model.infected)))
    return replace(model, compartments=grouping.compartments, infected=infected, flows=tuple(flows))


def new_infections(study: Study, grouping: Grouping) -> list[Math] | None:
    """Each flow of new infections once, or None where they were not given as flows that hold for all their groups."""
    notation, model = Notation(grouping), study.model
    kinds = [{model.flows[i].infection for i in flow.expanded} for flow in grouping.flows]
    if not grouping.flows or any(len(kind) > 1 for kind in kinds) or study.document.tables.get("new_infections"):
        return None
    lines = []
    for flow in (flow for flow, kind in zip(grouping.flows, kinds, strict=True) if True in kind):
        source, target = (end if isinstance(end, Math) else Math("", "") for end in notation.ends(flow))
        lines.append(source + Math(r"\to", " -> " if source.text else "-> ") + target + Math(r":\quad", ": "))
        lines[-1] += shown(notation.rate(flow))
    return lines


def by_group(
    key: str, caption: str, grouping: Grouping, columns: Mapping[str, tuple[str, Mapping[str, Cell]]], totals: bool
) -> Iterator[Table]:
    """Tables with a row for each group. ``columns`` gives by heading a declared name and values by expanded name."""
    shapes: dict[tuple[str, ...], list[str]] = {}
    for heading, (base, _) in columns.items():
        shapes.setdefault(grouping.shapes[base], []).append(heading)
    pages = [(shape, all_[i : i + _COLUMNS]) for shape, all_ in shapes.items() for i in range(0, len(all_), _COLUMNS)]
    for page, (shape, headings) in enumerate(pages):
        found = [(grouping.members[columns[each][0]], columns[each][1]) for each in headings]
        rows: list[list[Cell]] = [
            [*labels, *(values.get(members[labels]) for members, values in found)] for labels in found[0][0]
        ]
        if totals:
            cells = list(zip(*rows, strict=True))[len(shape) :]
            sums = [None if None in column else float(sum(column)) for column in cells]
            rows.append(["All", *[""] * (len(shape) - 1), *sums])
        yield Table(f"{key}-{page + 1}" if page else key, caption, [*map(str.capitalize, shape), *headings], rows)


def state_tables(grouping: Grouping, states: Mapping[str, Mapping[str, float]]) -> Iterator[Table]:
    grouped = [base for base in grouping.compartments if grouping.shapes[base]]
    for i, (label, state) in enumerate(states.items()):
        columns = {name(base): (base, state) for base in grouped}
        for table in by_group(f"equilibrium{i + 1}-by-group", f"{label}, by group.", grouping, columns, totals=True):
            yield replace(table, detail=len(table.rows) > 21)


def totals(grouping: Grouping, state: Mapping[str, float]) -> dict[str, float]:
    """Each declared compartment that has a value in all of its groups."""
    members = {base: grouping.members[base].values() for base in grouping.compartments}
    return {base: sum(state[each] for each in found) for base, found in members.items() if set(found) <= state.keys()}


def _values(study: Study) -> dict[str, Cell]:
    """Parameters and initial values, and what is computed from parameters alone."""
    known = {symbol(key): value for key, value in study.parameters.items()}
    computed: dict[str, Cell] = {
        key: evaluate(meaning, known) if meaning.free_symbols <= known.keys() else "varies"
        for key, meaning in study.model.definitions.items()
        if key in study.document.tables.get("parameters", {}) or not meaning.free_symbols
    }
    return {**computed, **study.parameters, **study.initial_values()}


def value_tables(study: Study, grouping: Grouping) -> list[Block]:
    """Values by group, with a column more wherever a scenario changes one, and the matrices."""
    versions = {"": _values(study)} | {f" in “{key}”": _values(study.scenario(key)) for key in study.scenarios}
    blocks: list[Block] = []
    for heading, caption in (("parameters", "Parameters by group."), ("compartments", "Initial values by group.")):
        columns = {
            name(base) + where: (base, values)
            for base, members in grouping.members.items()
            if grouping.shapes[base]
            and ((heading, base) in grouping.written or (heading == "parameters" and _tabulated(grouping, base)))
            for where, values in versions.items()
            if not where or any(values.get(each) != versions[""].get(each) for each in members.values())
        }
        blocks += by_group(f"{heading}-by-group", caption, grouping, columns, totals=heading == "compartments")
    return [*blocks, *_matrix_tables(grouping)]


def _entry(text: str) -> Cell:
    try:
        return float(text)
    except ValueError:
        return math_of(parse(text, lambda token: symbol(token.text)))


def _matrix_tables(grouping: Grouping) -> Iterator[Table]:
    for i, (key, matrix) in enumerate(grouping.matrices.items()):
        labels = grouping.dimensions[matrix.dimension].labels
        texts = [texts[key] for texts in grouping.texts.values() if key in texts]
        caption = (
            f"The matrix {name(key)}{f' from {matrix.file}' if matrix.file else ''}, used as given"
            f"{' (' + '; '.join(texts) + ')' if texts else ''}. In a sum, the row is the group at hand and the column "
            "the one summed over. In movement, the row is the group left and the column the one entered."
        )
        rows: list[list[Cell]] = [[row, *(_entry(matrix.entries[row, column]) for column in labels)] for row in labels]
        yield Table(f"matrix-{i + 1}", caption, [matrix.dimension.capitalize(), *labels], rows, digits=4)
