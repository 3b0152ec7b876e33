"""IHME's GBD Results tool. Where a download has ids, they are trusted over names, which may be translated."""

from dataclasses import replace

import numpy as np

from epithresh.sources.columns import Column, combined
from epithresh.sources.grid import Grid
from epithresh.sources.places import Location, country_name, gbd_countries, locate, without_namesakes
from epithresh.sources.reference import reference
from epithresh.sources.strata import age_of, group_of, sex_of
from epithresh.sources.tidy import Cells, Indicator
from epithresh.sources.units import NO_UNIT, Unit

_EVENTS = ("deaths", "incidence", "dalys", "ylds", "ylls")
_NAMESAKES = ("533", "4657", "25344")  # The states of Georgia, México and Niger.


def _ids(grid: Grid, key: str) -> Column[str]:
    return grid.get(f"{key} id", f"{key} group id")


def _names(grid: Grid, key: str) -> Column[str]:
    return grid.get(f"{key} name", f"{key} group name", key)


def _english(grid: Grid, key: str) -> Column[str]:
    known = reference("indicators")["gbd"].get(key, {})
    return combined(
        lambda id_, name: known.get(id_) or name or (id_ and f"{key} {id_}"), _ids(grid, key), _names(grid, key)
    )


def _unit(measure: str, metric: str) -> Unit:
    measure, metric = measure.casefold().partition(" (")[0], metric.casefold()
    if "life expectancy" in measure or measure == "hale":
        return Unit("duration", period="year", certain=True)
    if measure not in (*_EVENTS, "prevalence", "population"):
        return NO_UNIT
    period = "year" if measure in _EVENTS else ""
    if metric == "percent":
        return Unit("share" if period else "fraction", certain=True)
    return {"number": Unit("count", 1.0, period, True), "rate": Unit("fraction", 1e5, period, True)}.get(
        metric, NO_UNIT
    )


def _indicator(measure: str, cause: str, risk: str, metric: str, *also: str) -> Indicator:
    name = ", ".join(filter(None, (measure, cause, risk, metric)))
    return Indicator(name, name, _unit(measure, metric), also=" ".join(also))


def _locations(grid: Grid) -> Column[Location]:
    ids, known = _ids(grid, "location"), gbd_countries()
    present = {known[id_] for id_ in ids.labels if id_ in known}

    def place(id_: str, name: str) -> Location:
        found = locate(name)
        if id_ in known and not found.iso3 and not found.region:
            return Location(name or country_name(known[id_]), known[id_], code=id_)
        if id_ and found.iso3 and id_ not in known and (id_ in _NAMESAKES or found.iso3 in present):
            return Location(f"{name} (location {id_})")
        if not id_:
            return found
        return replace(found, name=name or f"location {id_}", region=found.region or id_ == "1", code=id_)

    found = combined(place, ids, _names(grid, "location"))
    return found.relabelled(without_namesakes(found.labels))


def read(grid: Grid) -> Cells:
    parts = [_english(grid, key) for key in ("measure", "cause", "rei", "metric")]
    also = [_ids(grid, "cause"), *(_names(grid, key) for key in ("measure", "cause", "metric"))]
    groups = combined(
        lambda id_, name: "" if id_ == "1" else group_of(name), _ids(grid, "population"), _names(grid, "population")
    )
    return Cells(
        np.arange(len(grid)),
        _locations(grid),
        grid.get("year", "year id"),
        combined(_indicator, *parts, *also),
        grid.get("val"),
        grid.get("lower"),
        grid.get("upper"),
        age=_english(grid, "age").map(age_of),
        sex=_english(grid, "sex").map(sex_of),
        group=groups,
    )
