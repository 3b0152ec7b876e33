"""Our World in Data's charts: a column for each indicator, under a long name or a short one."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from epithresh.sources.grid import Grid
from epithresh.sources.layouts.common import locations, to_melt
from epithresh.sources.numbers import is_number
from epithresh.sources.strata import STANDARDIZED, age_of, sex_of
from epithresh.sources.tidy import Cells, Indicator, indicator_named, melted, with_named_age
from epithresh.sources.units import Unit, period_in, unit_in

_NOT_VALUES = re.compile(r"entity|code|year|day|time( \d+)?|.* (annotations|original year)")


def _unit(heading: str, stated: str) -> Unit:
    """The metadata's unit if there is one, else the heading's."""
    period = period_in(f"{heading} {stated}")
    if stated.casefold() == "years":
        return Unit("duration", period="year")
    if re.fullmatch(r"people|persons|deaths|cases|births|infections|children", stated.casefold()):
        return Unit("count", period=period)
    if metric := re.search(r" - Age: .*\((Rate|Percent)\)", heading):  # GBD's, with percentages multiplied by 100.
        percent = Unit("share" if period else "fraction", 100.0)
        return percent if metric[1] == "Percent" else Unit("fraction", 1e5, period)
    found = unit_in(stated or heading)
    return replace(found, period=period) if found.period is None else found


def _indicator(heading: str, metadata: Mapping[str, Any]) -> Indicator:
    about: Mapping[str, Any] = metadata.get(heading) or next(
        (m for m in metadata.values() if m.get("shortName") == heading), {}
    )
    found = with_named_age(indicator_named(heading, unit=_unit(heading, str(about.get("unit") or "").strip())))
    if sex := re.search(r"Sex: (\w+)|__sex_([a-z]+)", heading):
        found = replace(found, sex=sex_of(sex[1] or sex[2]))
    age = re.search(r"Age: (.+?)(?: - | \(|$)|__age_(.+?)(?:__|$)", heading)
    if age and not re.fullmatch(
        "0|at birth", text := age[1] or re.sub(r"(?<=\d)_(?=\d)", "-", age[2]).replace("_", " ")
    ):
        named = age_of(f"age {text}" if text == "standardized" else text)
        found = found if found.age == STANDARDIZED else replace(found, age=named)
    return replace(found, also=f"{about.get('titleShort', '')} {about.get('shortName', '')}")


def read(grid: Grid) -> Cells:
    series = [
        (i, _indicator(heading, grid.part.metadata))
        for i, heading in enumerate(grid.header)
        if not _NOT_VALUES.fullmatch(grid.keys[i]) and any(map(is_number, grid.columns[i].labels))
    ]
    time_heading = "year" if "year" in grid.keys else "day"
    cells = to_melt(grid, locations(grid.get("entity"), grid.get("code")))
    cells, indicator = melted(grid, replace(cells, time=grid.get(time_heading), time_columns=(time_heading,)), series)
    return replace(cells, indicator=indicator)
