"""What a number measures, from a unit that a user or a publisher states, or from an indicator's name."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from epithresh.errors import InputError

UNIT_CHOICES = '"percent", "per 1000", "per 100000 per year", "fraction", "count", "thousands", "years" or "as is"'

_DIGITS = r"([1-9]\d{0,2}(?:[ ,._'\xa0\u202f]?\d{3}){0,3})(k\b)?(?![,.]?\d)"
_BASE = rf"(?:{_DIGITS}|(?=(?:one |a )?(?:hundred|thousand|million)))"
_PER = re.compile(
    rf"(?:\bper|/|\bpour|\bpor|\bpro|\bje)[ _]?{_BASE} ?(?:one |a )?((?:(?:hundred|thousand|million) ?)*)"
)
_WORDS = {"hundred": 100, "thousand": 1000, "million": 1_000_000}
_PERCENT = re.compile(r"%|\bper ?cent(age)?\b|\bpct\b")
_EVENTS = re.compile(r"\b(deaths?|mortality|births?|incidence|new|annual|yearly|dalys|ylds|ylls|per year)\b")
_STOCKS = re.compile(r"\b(prevalence|living ?with|coverage|population|life expectancy)\b")
_RATIOS = re.compile(r"live births|\bprobability\b|\bratio\b|\bshare\b|\bcumulative\b")


@dataclass(frozen=True)
class Unit:
    kind: Literal["fraction", "count", "duration", "share", "as is", "unknown"]
    divisor: float = 1.0
    period: str | None = ""
    """For a rate, the time that it is per; for a duration, its unit. Empty if neither, and None if not known."""
    certain: bool = False
    """Stated by the publisher's layout, not read from a name."""

    @property
    def scale(self) -> str:
        if self.kind == "fraction" and self.divisor != 1:
            return "percent" if self.divisor == 100 else f"per {self.divisor:.0f}"
        return {1e-3: "thousands", 1e-6: "millions"}.get(self.divisor, self.kind)

    @property
    def reported(self) -> str:
        """In words, as it stands in the file."""
        if self.kind == "duration":
            return f"{self.period}s"
        if self.kind == "share":
            return "share of all causes"
        return f"{self.scale} per {self.period}" if self.period and self.kind != "unknown" else self.scale

    @property
    def converted(self) -> str:
        """In words, once divided."""
        if self.kind == "fraction" and self.period:
            return f"per person per {self.period}"
        return replace(self, divisor=1.0).reported


NO_UNIT = Unit("unknown", period=None)
PERCENT = Unit("fraction", 100.0)


def _per(match: re.Match[str]) -> float:
    size = float(re.sub(r"\D", "", match[1] or "1")) * (1000 if match[2] else 1)
    for word in match[3].split():
        size *= _WORDS[word]
    return size


def stated_unit(text: str) -> Unit:
    """A unit that a user gives. Its period is None unless it names one."""
    words = " ".join(text.casefold().split())
    if match := re.fullmatch(r"(day|week|month|year)s?", words):
        return Unit("duration", period=match[1])
    timed = re.fullmatch(r"(.*?) ?(?:(?:\bper|\ba|/) ?(day|week|month|year))?", words)
    assert timed is not None
    rest, period = re.sub(r" (people|persons|population)$", "", timed[1]), timed[2]
    if rest in ("percent", "%", "per cent", "percentage"):
        return Unit("fraction", 100.0, period)
    if match := _PER.fullmatch(rest):
        return Unit("fraction", _per(match), period)
    if rest in ("fraction", "proportion", "per person") or (period and not rest):
        return Unit("fraction", 1.0, period)
    if rest in ("count", "counts", "number", "people", "persons", "cases", "thousands", "millions"):
        return Unit("count", {"thousands": 1e-3, "millions": 1e-6}.get(rest, 1.0), period)
    if words == "as is":
        return Unit("as is")
    raise InputError(f'unknown unit "{text}"', f"Use {UNIT_CHOICES}.")


def period_in(name: str) -> str | None:
    """Whether a yearly indicator counts events in the year, as far as its name tells."""
    words = name.casefold().replace("_", " ")
    # In "deaths per 1,000 population" the last word names the denominator.
    subject = re.split(r"\bper\b|%", words)[0]
    if _RATIOS.search(words):
        return ""
    if _EVENTS.search(subject) or re.search(r"\b(annual|per year|person.years)\b", words):
        return None if re.search(r"\b(prevalence|living|coverage|daily|weekly|monthly)\b|at birth", subject) else "year"
    return "" if _STOCKS.search(subject) else None


def unit_in(name: str) -> Unit:
    """The unit that a name or code spells out. Anything doubtful is unknown."""
    words = name.casefold().replace("_", " ")
    period = period_in(name)
    bases = {_per(match) for match in _PER.finditer(words) if _per(match) >= 100 and (match[1] or match[3])}
    bases = {base for base in bases if f"{base:.0f}".rstrip("0") == "1"}
    if _PERCENT.search(words):
        bases.add(100.0)
        period = "year" if re.search(r"annual %|% per year", words) else ""
    if len(bases) > 1 or re.search(r"[$€£]|\bindex\b", words):
        return NO_UNIT
    if bases:
        return Unit("fraction", bases.pop(), period)
    if re.search(r"\(years\)|\blife expectancy\b", words) and not re.search(
        r"\b(difference|change|gap|ratio)\b", words
    ):
        return Unit("duration", period="year")
    if not re.search(r"\b(per|rate|ratio|share|proportion|density|growth|mean|average)\b", words):
        if scaled := re.search(r"\b(thousand|million)s\b", words):
            return Unit("count", 1 / _WORDS[scaled[1]], period)
        if re.search(r"\bnumber\b|\bnum$|\bcount\b|^(total )?population\b(?! \(?\d)", words) and not re.search(
            r"000|reproduct", words
        ):
            return Unit("count", 1.0, period)
    return replace(NO_UNIT, period=period)
