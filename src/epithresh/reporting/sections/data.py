"""What a data file holds, and where a study's numbers came from."""

import json
import re
from pathlib import Path

from epithresh.model.origin import Origin
from epithresh.model.study import Study
from epithresh.reporting.blocks import Block, Cell, Paragraph, Section, Table, counted, listed, name, plain_text
from epithresh.sources.listing import Data, Held, Row
from epithresh.sources.strata import ALL_AGES, BOTH_SEXES, STANDARDIZED
from epithresh.sources.tidy import PLAIN

_MOST_ROWS, _MOST_INDICATORS = 120, 80


def _without_blank_columns(
    key: str, caption: str, header: list[str], rows: list[list[Cell]], blank: tuple[Cell, ...] = ()
) -> Table:
    kept = [i for i in range(len(header)) if any(row[i] not in (None, "", *blank) for row in rows)]
    return Table(key, caption, [header[i] for i in kept], [[row[i] for i in kept] for row in rows])


def data_sections(result: Data) -> list[Section]:
    values = len(result.chosen)
    places = [counted(len(result.countries), "country", "countries")] * bool(result.countries)
    places += [counted(len(result.regions), "region")] * bool(result.regions)
    if len(result.countries) + len(result.regions) == 1 and not result.unrecognised:
        places = [result.table.location[result.chosen[0]].name]
    findings = [
        f"Layout: {result.layout}. {counted(values, 'value')} of {counted(len(result.indicators), 'indicator')}"
        + (f", for {listed(places)}." if places else ".")
        + (f" {counted(result.missing, 'more is', 'more are')} missing." if result.missing else "")
    ]
    if result.unrecognised:
        findings.append(f"Not recognised as countries: {listed(result.unrecognised)}.")
    if result.ambiguous:
        findings.append(f"Left out, because several rows stand for one place and time: {listed(result.ambiguous)}.")
    return [
        Section("Indicators", _indicators(result), findings),
        Section("Values", _values(result)),
        Section("To use this in a study", [Paragraph(line, detail=True) for line in example_lines(result) if line]),
    ]


def _indicators(result: Data) -> list[Block]:
    rows: list[list[Cell]] = [
        [
            held.indicator,
            "" if held.name == held.indicator else held.name,
            held.reported_unit,
            listed(held.ages),
            listed(held.sexes),
            str(held.first) if held.first == held.last else f"{held.first} to {held.last}",
            "yes" if held.bounds else "",
            held.values,
        ]
        for held in result.indicators[:_MOST_INDICATORS]
    ]
    header = ["Indicator", "Name", "Unit in the file", "Ages", "Sexes", "Times", "Bounds", "Values"]
    more = len(result.indicators) - len(rows)
    caption = (
        f"The first {len(rows)}. Find others with --indicator and some words of the name."
        if more
        else "What the file holds."
    )
    return [_without_blank_columns("indicators", caption, header, rows, (BOTH_SEXES,))]


def _values(result: Data) -> list[Block]:
    if len(result.chosen) > _MOST_ROWS:
        choices = "--country" if len(result.countries) + len(result.regions) > 1 else "--indicator, --age or --year"
        return [Paragraph(f"Choose with {choices} to see the values, or write them all to a file with -o rows.csv.")]

    def cells(row: Row) -> list[Cell]:
        indicator = row.indicator if len(result.indicators) > 1 else ""
        return [
            row.location,
            indicator,
            row.age,
            row.sex,
            row.group,
            str(row.time),
            row.value,
            row.lower,
            row.upper,
            row.unit,
        ]

    header = ["Place", "Indicator", "Age", "Sex", "Group", "Time", "Value", "Lower", "Upper", "Unit"]
    caption = "Percentages and rates are shown as fractions per person."
    return [_without_blank_columns("rows", caption, header, [cells(row) for row in result.rows], (BOTH_SEXES,))]


def _keys(result: Data, held: Held) -> dict[str, object]:
    """The keys of an entry that reads this indicator, with the settings that the listing itself needed."""
    table, query = result.table, result.query
    keys: dict[str, object] = {"file": Path(result.file).as_posix()}
    if table.layout == PLAIN and held.indicator in table.grids[0].header:
        keys |= {"time_column": table.time_columns, "value_column": held.indicator}
    else:
        keys["indicator"] = held.indicator
    if table.locations:
        rows = table.indicator.where(result.chosen, lambda each: each.key == held.indicator)
        places = table.location.distinct(rows)
        keys["country"] = next((place for place in places if place.iso3), places[0]).name
    if held.ages != (ALL_AGES,) and held.ages != (STANDARDIZED,):
        keys["age"] = ALL_AGES if ALL_AGES in held.ages else min(held.ages, key=STANDARDIZED.__eq__)
    keys["sex"] = None if BOTH_SEXES in held.sexes else held.sexes[0]
    converts = "value_column" in keys and held.reported_unit != held.unit and not held.unit.startswith("count")
    keys["unit"] = query.unit or (held.reported_unit if converts else None)
    if held.unit == "unknown" and "value_column" not in keys:
        keys["unit"] = "..."
    keys |= {"group": query.group, "duplicates": query.duplicates}
    return keys | {key: value for key, value in vars(result.reading).items() if value}


def example_lines(result: Data) -> list[str]:
    """What to paste into a study to fit the first indicator, or to take one value of it."""
    held = min(
        result.indicators, key=lambda held: (held.unit in ("unknown", "share of all causes"), "count" in held.unit)
    )
    keys = {key: v[0] if isinstance(v, tuple) and len(v) == 1 else v for key, v in _keys(result, held).items() if v}
    pairs = [plain_text(f"{key} = {json.dumps(value, ensure_ascii=False)}") for key, value in keys.items()]
    yearly = isinstance(held.last, int) and held.last > 1000
    one = ", ".join([*pairs, *([f"year = {held.last}"] * yearly)])
    if held.unit == "years" and "life expectancy" in held.name.casefold():
        return ["[parameters]", f"mu = {{ {one}, reciprocal = true }}"]
    return ["[[fit.data]]", 'observable = "I"', *pairs, "", "# Or, under [parameters]:", f"# x = {{ {one} }}"]


def origins_section(study: Study) -> Section:
    rows = [_origin_row(origin) for origin in study.document.origins]
    caption = "Each number that was read from a data file. For a series, the first and last values are shown."
    table = Table("origins", caption, ["Used for", "Source", "As reported, and how it was converted", "Used"], rows)
    return Section("Where the numbers came from", [table] if rows else [])


def _origin_row(origin: Origin) -> list[Cell]:
    roles = {"parameter": "{}", "initial value": "Initial {}", "data": "Data for {}", "population": "Population for {}"}
    use = roles[origin.role].format(name(origin.name))
    if not origin.points:
        return [use, origin.conversion, None, None]
    age = re.sub(rf"^age {ALL_AGES}\b", "all ages", f"age {origin.age}")
    which = ", ".join(filter(None, [origin.place, age if origin.place or age != "all ages" else "", origin.time]))
    lines = f"line{'' if origin.lines.isdecimal() else 's'} {origin.lines}"
    reported = f"{origin.reported} {'' if origin.unit == 'as is' else origin.unit}".strip()
    count = counted(origin.points, "value") + (f", {origin.missing} missing" if origin.missing else "")
    return [
        use,
        f"{origin.indicator}: {which}. {origin.file}, {lines} ({origin.layout})",
        f"{reported}: {origin.conversion or 'not converted'}",
        count if origin.value is None else origin.value,
    ]
