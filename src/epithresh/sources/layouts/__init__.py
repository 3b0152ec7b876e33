"""The layouts that publishers use, each known by its header."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from epithresh.sources.grid import Grid
from epithresh.sources.layouts import gbd, owid, who, wide
from epithresh.sources.tidy import Cells


@dataclass(frozen=True)
class Layout:
    name: str
    needs: Sequence[str]
    """Patterns, each of which some folded heading must match."""
    read: Callable[[Grid], Cells]

    def fits(self, keys: Sequence[str]) -> bool:
        return all(any(re.fullmatch(pattern, key) for key in keys) for pattern in self.needs)


LAYOUTS = (
    Layout("WHO data portal", ("ind (code|name)", "dim time", "dim geo code m49|geo name short", ".+ n"), who.portal),
    Layout("WHO GHO export", ("indicatorcode", "spatialdimvaluecode", "period", "factvaluenumeric"), who.export),
    Layout("WHO GHO API", ("indicatorcode", "spatialdim|country", "timedim|year", "numericvalue"), who.api),
    Layout("WHO GHO coded", ("gho( code)?", "year( code| display)?", "numeric"), who.coded),
    Layout("WHO immunization portal", ("code", "year", "antigen", "coverage category", "coverage"), who.immunization),
    Layout(
        "IHME GBD", ("measure( id| name)?", "location( id| name)?", "metric( id| name)?", "year( id)?", "val"), gbd.read
    ),
    Layout("WUENIC", ("iso3", "vaccine", wide.YEAR), wide.wuenic),
    Layout("World Bank DataBank", ("country (name|code)", "series (name|code)", wide.YEAR), wide.world_bank),
    Layout("World Bank wide", ("country (name|code)", "indicator (name|code)", wide.YEAR), wide.world_bank),
    Layout("World Bank DataBank", ("country (name|code)", "time", wide.SERIES), wide.world_bank_by_series),
    Layout("World Bank long", ("country name", "country code", "year", "value"), wide.world_bank_long),
    Layout("Our World in Data", ("entity", "year|day", "(?!(entity|code|year|day)$).+"), owid.read),
)
