"""The World Bank's layouts and WUENIC's, most of which have a column for each year."""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from epithresh.sources.columns import Column, combined, constant
from epithresh.sources.grid import Grid
from epithresh.sources.layouts.common import locations, to_melt
from epithresh.sources.places import Location
from epithresh.sources.reference import reference
from epithresh.sources.tidy import Cells, Indicator, indicator_named, melted, with_named_age
from epithresh.sources.units import NO_UNIT, PERCENT

YEAR = r"(?:x|yr)?((?:1[6-9]|2[01])\d\d)(?: yr\d{4}| 0)?"
SERIES = r".+ (?:sp|sh|ny|si|se|sl|sm|sn|en|eg|ag)(?: [a-z0-9]+){2,}"


def by_year(grid: Grid, cells: Cells) -> Cells:
    years = [(i, match[1]) for i, key in enumerate(grid.keys) if (match := re.fullmatch(YEAR, key))]
    cells, year = melted(grid, cells, years)
    return replace(cells, time=year)


def _countries(grid: Grid) -> Column[Location]:
    return locations(grid.get("country name"), grid.get("country code"))


def _series(grid: Grid) -> Column[Indicator]:
    parts = (grid.get(f"indicator {part}", f"series {part}") for part in ("code", "name"))
    return combined(indicator_named, *parts).map(with_named_age)


def world_bank(grid: Grid) -> Cells:
    return by_year(grid, to_melt(grid, _countries(grid), _series(grid)))


def world_bank_by_series(grid: Grid) -> Cells:
    """DataBank with years down the rows, and headings such as "Population, total [SP.POP.TOTL]"."""
    matches = [(i, re.fullmatch(r"(.*?)\s*\[(.+)\]", heading)) for i, heading in enumerate(grid.header)]
    series = [(i, with_named_age(indicator_named(match[2], match[1]))) for i, match in matches if match]
    cells, indicator = melted(grid, replace(to_melt(grid, _countries(grid)), time=grid.get("time")), series)
    return replace(cells, indicator=indicator)


def indicator_in_name(file_name: str) -> Indicator:
    """The indicator whose code a file's name holds. Any other name says nothing reliable about the unit."""
    stem = PurePath(file_name).stem
    dotted = re.search(r"(?<![A-Z0-9])[A-Z]{2}(\.[A-Z0-9]+){2,}", stem.upper())
    if dotted:
        known = dotted[0] in reference("indicators")["names"]
        return indicator_named(dotted[0], unit=None if known else NO_UNIT)
    return Indicator(stem, stem, NO_UNIT)


def world_bank_long(grid: Grid) -> Cells:
    named = grid.position("indicator code", "series code", "indicator name", "series name") is not None
    indicator = _series(grid) if named else constant(indicator_in_name(grid.part.name), len(grid))
    return Cells(np.arange(len(grid)), _countries(grid), grid.get("year"), indicator, grid.get("value"))


def wuenic(grid: Grid) -> Cells:
    vaccine = grid.get("vaccine").map(lambda code: indicator_named(code.upper(), unit=replace(PERCENT, certain=True)))
    return by_year(grid, to_melt(grid, locations(grid.get("country"), grid.get("iso3")), vaccine))
