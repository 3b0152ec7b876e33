"""What the page and the terminal both say about an atlas."""

from collections import Counter
from collections.abc import Iterator

from epithresh.inference.thresholds import LIKELIHOOD_RULE
from epithresh.planning.atlas.record import Country, Limit, data_points
from epithresh.planning.atlas.survey import Atlas
from epithresh.reporting import blocks
from epithresh.reporting.blocks import listed, r0_number
from epithresh.sources.columns import folded

KINDS = {
    "above": "R0 above 1",
    "undetermined": "Undetermined",
    "below": "R0 below 1",
    "poor fit": "Poor fit",
    "missing data": "Missing data",
    "failed": "Failed",
}


def kind_of(country: Country) -> str:
    """The verdict, or else the status that stands in its way."""
    return country.verdict or country.status


def verdict_text(country: Country) -> str:
    return KINDS[kind_of(country)] + ", resting on a bound" * bool(country.rests_on_bounds)


def by_name(result: Atlas) -> list[Country]:
    """In alphabetical order, in which accents do not count."""
    return sorted(result.countries, key=lambda country: folded(country.name))


def counted(count: int, one: str = "country", many: str = "countries") -> str:
    return blocks.counted(count, one, many)


def r0_text(value: float) -> str:
    return "0" if value < 1e-9 else "no limit" if value > 1e9 else r0_number(value, 3)


def _end_text(end: Limit, further: str) -> str:
    return r0_text(end.value) + f" or {further}" * (end.status == "unfinished")


def interval_text(country: Country) -> str:
    return f"{_end_text(country.r0.lower, 'less')} to {_end_text(country.r0.upper, 'more')}" if country.r0 else ""


def r0_name(result: Atlas) -> str:
    return blocks.r0_as_of(result.study.model)


def interval_name(result: Atlas) -> str:
    return "95% interval" if result.threshold_rule == LIKELIHOOD_RULE else "range that fits"


def _untested(country: Country) -> bool:
    return country.status == "fitted" and data_points(country) <= len(country.estimates)


def findings(result: Atlas) -> Iterator[str]:
    kinds = Counter(map(kind_of, result.countries))
    fitted, total = sum(country.status == "fitted" for country in result.countries), len(result.countries)
    rest = {"poor fit": "{} with a poor fit", "missing data": "{} with missing data", "failed": "{} that failed"}
    others = listed([text.format(kinds[kind]) for kind, text in rest.items() if kinds[kind]])
    yield f"{fitted} of {counted(total)} could be fitted." + f" Without a verdict: {others}." * bool(others)
    if fitted:
        yield (
            f"Given the model, the data put {r0_name(result)} below 1 in {counted(kinds['below'])} and above 1 in "
            f"{kinds['above']}, and do not decide in {kinds['undetermined']}."
        )
    if above := [country.name for country in by_name(result) if country.verdict == "above"]:
        yield f"R0 is above 1 in {listed(above)}."
    if resting := [country for country in result.countries if country.rests_on_bounds]:
        names = listed(sorted({name for country in resting for name in country.rests_on_bounds}))
        yield f"In {counted(len(resting))} the verdict rests on the study's bounds for {names}, not on the data alone."
    if untested := sum(map(_untested, result.countries)):
        yield f"In {counted(untested)} the data points do not outnumber the unknowns, so a close fit proves nothing."
    if result.regions:
        yield f"The files also hold {counted(len(result.regions), 'region', 'regions')}, which the atlas leaves out."
    if result.unrecognised:
        places = listed([f"“{place}”" for place in result.unrecognised])
        yield f"Not recognised as countries, and left out: {places}. To include one, give it its ISO code."
