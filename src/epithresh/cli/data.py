"""The data command."""

import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import epithresh as et
from epithresh.cli.options import AsJson, console, warn

if TYPE_CHECKING:
    from epithresh.sources.listing import Data


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def data(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A CSV, TSV, xlsx or zip file.")],
    country: Annotated[str | None, _option("NAME", "A name, an ISO or M49 code, or a region in the file.")] = None,
    indicator: Annotated[str | None, _option("TEXT", "A code, a name, or some words of the name.")] = None,
    age: Annotated[str | None, _option("AGE", "Such as all, 'under 5' or 15-49.")] = None,
    sex: Annotated[str | None, _option("both|female|male", "Only these rows.")] = None,
    group: Annotated[str | None, _option("NAME", "Any other breakdown, such as rural.")] = None,
    year: Annotated[str | None, _option("YEARS", "Such as 2020, 2000-2020 or latest.")] = None,
    unit: Annotated[str | None, _option("UNIT", "Where the file does not say: percent, 'per 1000', count ...")] = None,
    population: Annotated[str | None, _option("FILE|N", "Turns counts into values per person.")] = None,
    duplicates: Annotated[str | None, _option("keep|first|last", "For several rows of one place and time.")] = None,
    missing: Annotated[list[str] | None, _option("CODE", "What stands for no value, such as -99. Repeatable.")] = None,
    decimal: Annotated[str | None, _option(".|,", "The decimal mark, where 1,234 could be either.")] = None,
    date_order: Annotated[str | None, _option("dmy|mdy|ymd", "For dates such as 03/04/2020.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Such as cp1251, if names look wrong.")] = None,
    sheet: Annotated[str | None, _option("NAME", "A sheet of a workbook, or a file in a zip.")] = None,
    time_column: Annotated[list[str] | None, _option("NAME", "In a plain table. Twice for year and month.")] = None,
    value_column: Annotated[str | None, _option("NAME", "In a plain table.")] = None,
    country_column: Annotated[str | None, _option("NAME", "In a plain table.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Also write the rows to a new CSV file.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List what a data file holds, and read its rows."""
    people: str | float | None = population
    with suppress(ValueError):
        people = None if population is None else float(population)
    choice: dict[str, Any] = {"country": country, "indicator": indicator, "age": age, "sex": sex, "group": group}
    values: dict[str, Any] = {"unit": unit, "population": people, "duplicates": duplicates, "missing": missing}
    notation: dict[str, Any] = {"decimal": decimal, "date_order": date_order, "encoding": encoding, "sheet": sheet}
    columns: dict[str, Any] = {"time_column": time_column, "value_column": value_column}
    result = et.data(file, year=year, country_column=country_column, **choice, **values, **notation, **columns)
    if output:
        _write_csv(result, output)
    warn(result.warnings)
    if as_json:
        _print_json(result)
        return
    from epithresh.reporting.sections.data import data_sections, example_lines
    from epithresh.reporting.terminal import print_sections

    print_sections(console(), result.file, data_sections(result))
    # Printed as it is, since wrapping would break a long path.
    print("\nTo use this in a study, paste it there with your own names:\n", *example_lines(result), sep="\n")
    if output:
        print(f"\nWrote {output}.")


def _print_json(result: "Data") -> None:
    """The same document as ``to_dict``, a batch at a time, since it may have millions of rows."""
    from epithresh.sources.listing import as_records

    sys.stdout.write(json.dumps(result.summary(), allow_nan=False).removesuffix("}") + ', "rows": [')
    for index, batch in enumerate(result.batches()):
        sys.stdout.write(", " * bool(index) + json.dumps(as_records(batch), allow_nan=False)[1:-1])
    print("]}")


def _write_csv(result: "Data", output: Path) -> None:
    from epithresh.files import write_new_file
    from epithresh.reporting.blocks import Table
    from epithresh.reporting.tables import to_csv
    from epithresh.sources.listing import Row

    texts = (to_csv(Table("", "", Row.__match_args__, batch)) for batch in result.batches())
    pieces = (text.partition("\n")[2] if index else text for index, text in enumerate(texts))
    write_new_file(output, b"".join(piece.encode() for piece in pieces))
