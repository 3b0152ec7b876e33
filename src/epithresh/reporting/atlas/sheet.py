"""The atlas as one table, with a row for each country."""

from collections.abc import Iterator

from epithresh.inference.fitting import key_of
from epithresh.planning.atlas.record import Country
from epithresh.planning.atlas.survey import Atlas
from epithresh.reporting.blocks import Cell, Table

_ALWAYS = (
    *("iso3", "name", "status", "verdict", "r0", "r0_lower", "r0_upper", "r0_lower_status", "r0_upper_status"),
    *("rests_on_bounds", "objective", "reason", "notes"),
)


def _cells(country: Country) -> Iterator[tuple[str, Cell]]:
    for key in ("iso3", "name", "status", "verdict", "objective", "reason"):
        yield key, getattr(country, key)
    yield "rests_on_bounds", " ".join(country.rests_on_bounds)
    yield "notes", " ".join([*country.notes, *(country.projection.warnings if country.projection else ())])
    if r0 := country.r0:
        yield "r0", r0.value
        for side, end in (("lower", r0.lower), ("upper", r0.upper)):
            yield from ((f"r0_{side}", end.value), (f"r0_{side}_status", end.status))
    yield from ((f"estimate.{key_of(name)}", value) for name, value in country.estimates.items())
    if outlook := country.projection:
        yield from (("projection.start", outlook.start), ("projection.until", outlook.until))
        for scenario, prospect in outlook.scenarios.items():
            for part, ranges in (("level", prospect.levels), ("total", prospect.totals), ("averted", prospect.averted)):
                for name, found in ranges.items():
                    key = f"{scenario}.{part}.{name}"
                    yield from ((key, found.value), (f"{key}.lower", found.lower), (f"{key}.upper", found.upper))
            yield from ((f"{scenario}.target.{name}", extent) for name, extent in prospect.targets.items())


def sheet_of(result: Atlas) -> Table:
    rows = [dict(_cells(country)) for country in result.countries]
    header = list(dict.fromkeys([*_ALWAYS, *(key for row in rows for key in row)]))
    return Table("countries", "", header, [[row.get(key) for key in header] for row in rows])
