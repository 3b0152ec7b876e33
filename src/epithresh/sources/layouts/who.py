"""WHO's layouts: data.who.int, the Global Health Observatory's three, and the immunization portal."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epithresh.sources.columns import Column, combined, constant, folded, stacked
from epithresh.sources.grid import Grid
from epithresh.sources.layouts.common import locations, to_melt
from epithresh.sources.places import Location, locate
from epithresh.sources.reference import reference
from epithresh.sources.strata import UNKNOWN, age_of, group_of, sex_of
from epithresh.sources.tidy import Cells, Indicator, indicator_named, melted
from epithresh.sources.units import PERCENT, Unit, period_in

_Dimension = tuple[Column[str], Column[str]]
"""What each row is broken down by, and its label there."""

_NOT_A_BREAKDOWN = re.compile(
    r"data ?(nature|source)|publish|geo |time|^(gho|year|region|country)$|income ?group|^(un|who)"
)
_CODED_OTHERS = {
    "display value",
    "numeric",
    "value",
    "low",
    "high",
    "stderr",
    "stddev",
    "comments",
    "startyear",
    "endyear",
}


def _role(kind: str) -> str:
    key = folded(kind).removeprefix("dim ")
    if re.fullmatch(r"age ?(group)?", key):
        return "age"
    return "sex" if key == "sex" else "" if _NOT_A_BREAKDOWN.search(key) else "group"


def _strata(indicator: Column[Indicator], dimensions: Sequence[_Dimension], coded: bool = False) -> dict[str, Any]:
    def labels(role: str) -> list[Column[str]]:
        return [combined(lambda its, label: label if its == role else "", k.map(_role), v) for k, v in dimensions]

    def age(its: Indicator, *texts: str) -> str:
        once = reference("indicators")["by_age"].get(its.key.upper())
        return age_of("".join(texts)) if any(texts) or once is None else str(once) if coded else UNKNOWN

    def sex(its: Indicator, *texts: str) -> str:
        return sex_of("".join(texts)) if any(texts) else its.sex

    return {
        "age": combined(age, indicator, *labels("age")),
        "sex": combined(sex, indicator, *labels("sex")),
        "group": combined(lambda _, *texts: group_of(*texts), indicator, *labels("group")),
    }


def _by_heading(grid: Grid, wanted: Callable[[str], object]) -> list[_Dimension]:
    return [(constant(key, len(grid)), grid.columns[i]) for i, key in enumerate(grid.keys) if wanted(key)]


def _portal_unit(measure: str, name: str) -> Unit | None:
    if match := re.fullmatch(r"rate per (100+)", measure):
        return Unit("fraction", float(match[1]), "" if match[1] == "100" else period_in(name), certain=True)
    if measure.startswith("percent"):
        return replace(PERCENT, certain=True)
    return Unit("count", period=period_in(name)) if measure == "count" else None


def portal(grid: Grid) -> Cells:
    """The heading of the value column gives the unit: RATE_PER_100_N, with its bounds in _NL and _NU."""
    measures = [key.removesuffix(" n") for key in grid.keys if key.endswith(" n")]
    named = combined(indicator_named, grid.get("ind code"), grid.get("ind name"))
    strata = _strata(named, _by_heading(grid, lambda key: key.startswith("dim ")))
    place = locations(grid.get("geo name short"), grid.get("dim geo code m49"))
    cells = replace(to_melt(grid, place, named), time=grid.get("dim time"), **strata)
    cells, measure_of = melted(grid, cells, [(grid.require(f"{measure} n"), measure) for measure in measures])

    def with_unit(its: Indicator, measure: str) -> Indicator:
        key = its.key if len(measures) == 1 else f"{its.key} {measure}"
        return replace(its, key=key, unit=_portal_unit(measure, its.name) or its.unit)

    lower, upper = (stacked([grid.get(f"{measure} {end}") for measure in measures]) for end in ("nl", "nu"))
    return replace(cells, indicator=combined(with_unit, cells.indicator, measure_of), lower=lower, upper=upper)


def _numbered(grid: Grid, kind: str) -> list[_Dimension]:
    def kinds(n: int) -> Column[str]:
        # Without its type, a code such as SEX_MLE still shows what it is.
        return combined(
            lambda its, label: its or label.partition("_")[0], grid.get(kind.format(n)), grid.get(f"dim{n}")
        )

    return [(kinds(n), grid.get(f"dim{n}")) for n in (1, 2, 3)]


def export(grid: Grid) -> Cells:
    """A prefix such as < is kept with its number, so that a limit is not taken for a value."""
    indicator = combined(indicator_named, grid.get("indicatorcode"), grid.get("indicator"))
    value, lower, upper = (
        combined(str.__add__, grid.get(f"factvaluenumeric{end}prefix"), grid.get(f"factvaluenumeric{end}"))
        for end in ("", "low", "high")
    )
    place = locations(grid.get("location"), grid.get("spatialdimvaluecode"))
    strata = _strata(indicator, _numbered(grid, "dim{} type"))
    return Cells(np.arange(len(grid)), place, grid.get("period"), indicator, value, lower, upper, **strata)


def _coded_place(code: str, name: str = "") -> Location:
    return locate(name, code) if re.fullmatch(r"[A-Z_0-9]+", code) else locate(name or code)


def api(grid: Grid) -> Cells:
    indicator = combined(indicator_named, grid.get("indicatorcode"), grid.get("indicatorname", "indicator"))
    dimensions = _numbered(grid, "dim{}type") + _by_heading(grid, lambda key: _role(key) in ("age", "sex"))
    value, lower, upper = (grid.get(name) for name in ("numericvalue", "low", "high"))
    place, time = grid.get("spatialdim", "country").map(_coded_place), grid.get("timedim", "year")
    return Cells(np.arange(len(grid)), place, time, indicator, value, lower, upper, **_strata(indicator, dimensions))


def coded(grid: Grid) -> Cells:
    """Each dimension is one column of codes, or several: SEX (CODE), SEX (DISPLAY), SEX (URL)."""

    def place(code: str, name: str, region: str, region_name: str) -> Location:
        return _coded_place(code, name) if code or name else Location(region_name or region, None, True, region)

    indicator = combined(indicator_named, grid.get("gho code", "gho"), grid.get("gho display"))
    kinds = dict.fromkeys(re.sub(r" (code|display|url|name|type)$", "", key) for key in grid.keys)
    dimensions = [
        (grid.get("dimension type"), grid.get("dimension name", "dimension code"))
        if kind == "dimension"
        else (constant(kind, len(grid)), grid.get(f"{kind} display", f"{kind} code", kind))
        for kind in kinds
        if kind not in _CODED_OTHERS
    ]
    names = (("country code", "country"), ("country display",), ("region code", "region"), ("region display",))
    where = combined(place, *(grid.get(*each) for each in names))
    value, lower, upper = (grid.get(name) for name in ("numeric", "low", "high"))
    time = grid.get("year code", "year display", "year")
    strata = _strata(indicator, dimensions, coded="dimension" not in kinds)
    return Cells(np.arange(len(grid)), where, time, indicator, value, lower, upper, **strata)


def immunization(grid: Grid) -> Cells:
    """Each vaccine has WHO and UNICEF's estimate, the official one and the administrative one."""

    def indicator(antigen: str, description: str, category: str) -> Indicator:
        return Indicator(
            f"{antigen} {category}", f"{description or antigen}, {category}", replace(PERCENT, certain=True)
        )

    which = combined(indicator, grid.get("antigen"), grid.get("antigen description"), grid.get("coverage category"))
    place = locations(grid.get("name"), grid.get("code"))
    return Cells(np.arange(len(grid)), place, grid.get("year"), which, grid.get("coverage"))
