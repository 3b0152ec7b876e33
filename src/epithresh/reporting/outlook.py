"""Words for scenarios, targets, dates and chances, shared by the projection, the plan and the summary."""

import math
from collections.abc import Callable, Sequence
from datetime import timedelta

from epithresh.inference.posterior import MOVED_PROBABILITY
from epithresh.model.interventions import Change
from epithresh.model.projection_plan import STATUS_QUO
from epithresh.model.study import Study
from epithresh.model.targets import Target
from epithresh.planning.attainment import When
from epithresh.planning.ensemble import Basis, Chance, Spread
from epithresh.reporting.blocks import Cell, listed, number

VERBS = {"to": "goes to", "at_least": "rises to at least", "at_most": "falls to at most", "factor": "is multiplied by"}


def capital(text: str) -> str:
    """A sentence's first letter raised, unless its first word has capitals of its own or could be a symbol."""
    first = text.split(" ", 1)[0]
    return text[:1].upper() + text[1:] if first.replace("-", "").isalpha() and first.islower() else text


def lowered(text: str) -> str:
    """A label as it stands within a sentence. A name such as "Hepatitis B" or "HBsAg" keeps its capitals."""
    return text[:1].lower() + text[1:] if len(text) > 3 and text[1:].islower() else text


def words(key: str) -> str:
    return key.replace("_", " ")


def label_of(study: Study, key: str) -> str:
    """A model's name in the study's own words."""
    grouped = study.document.grouping.texts["labels"] if study.document.grouping else {}
    return study.labels.get(key) or grouped.get(key) or (words(key) if key.isidentifier() else key)


def scenario_text(key: str) -> str:
    return "the status quo" if key == STATUS_QUO else f"“{words(key)}”"


def under(keys: Sequence[str]) -> str:
    return listed([scenario_text(key) for key in keys])


def amount(value: float, digits: int = 3) -> str:
    """A rounded number, with large ones in words."""
    if not math.isfinite(value):
        return "–"
    value = float(f"{value:.{digits}g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if size <= abs(value) < 1e12:
            return f"{value / size:g} {word}"
    return number(value, digits)


def share(value: float, more_digits: int = 0) -> str:
    """A fraction in percent, which is 100% only if it is."""
    return f"{amount(100 * value, (2 if abs(value) < 0.99 else 3) + more_digits)}%" if math.isfinite(value) else "–"


def value_in_words(study: Study, key: str, value: float) -> str:
    """A parameter's value with its unit. Shares are given in percent."""
    unit = study.units.get(key, "")
    return f"{number(100 * value)}%" if unit.startswith("share") else f"{number(value)} {unit}".strip()


def spread_text(spread: Spread, basis: Basis, form: Callable[[float], str] = amount) -> str:
    """Of a compatible set only the range is given, since no fit in it has more claim than another."""
    value, lower, upper = map(form, (spread.value, spread.lower, spread.upper))
    if lower == upper:
        return lower
    return f"{value} ({lower} to {upper})" if basis == "posterior" else f"{lower} to {upper}"


def time_text(study: Study, time: float) -> str:
    clock = study.clock
    return (
        clock.text(time)
        if clock.date or study.model.in_calendar_years
        else f"{clock.unit or 'time'} {clock.text(time)}"
    )


def at_text(study: Study, time: float) -> str:
    return f"{'on' if study.clock.date else 'in' if study.model.in_calendar_years else 'at'} {time_text(study, time)}"


def when_text(study: Study, when: When, basis: Basis, until: float) -> str:
    """Times are rounded up, so that a target is indeed met by the time shown."""

    def form(time: float) -> str:
        if not math.isfinite(time):
            return "–" if math.isnan(time) else f"after {study.clock.text(until)}"
        if date := study.clock.date_of(time):
            return f"{date + timedelta(hours=23.99):%Y-%m-%d}"
        step = 1.0 if study.model.in_calendar_years else 10.0 ** (math.floor(math.log10(until - study.model.start)) - 2)
        return study.clock.text(math.ceil(time / step - 1e-6) * step)

    return f"not by {study.clock.text(until)}" if when.lower == math.inf else spread_text(when, basis, form)


def level_text(target: Target, level: float) -> str:
    """A level in the terms in which the target was set, with the digits to tell a near miss from the target."""

    def form(value: float, more: int) -> str:
        return (
            share(value, more) if target.per == 100 else f"{amount(value * target.per, 3 + more)} {target.unit}".strip()
        )

    return form(level, next((more for more in range(3) if form(level, more) != form(target.bound, more)), 0))


def target_text(study: Study, target: Target) -> str:
    """What is to be reached, without the deadline."""
    if target.label:
        return target.label
    what, side = lowered(label_of(study, target.observable)), words(target.side)
    if target.relative_to is None:
        unit = "%" if target.per == 100 else f" {target.unit}".rstrip()
        return f"{what} {side} {number(target.bound * target.per)}{unit}"
    base = time_text(study, target.relative_to)
    if target.side == "at_most" and target.bound < 1:
        return f"{what} down {number(100 - 100 * target.bound)}% from {base}"
    return f"{what} {side} {number(100 * target.bound)}% of its level in {base}"


def with_deadline(study: Study, target: Target) -> str:
    return f"{target_text(study, target)} by {time_text(study, target.by)}"


def timing_text(study: Study, start: float, end: float) -> str:
    if start == end:
        return f"at once {at_text(study, start)}"
    return f"evenly from {time_text(study, start)} to {time_text(study, end)}"


def change_text(study: Study, change: Change) -> str:
    return f"{VERBS[change.kind]} {number(change.value)}, {timing_text(study, change.start, change.end)}"


def probability_text(probability: float) -> str:
    """To the precision of a few thousand draws, and never as a certainty."""
    return "under 1%" if probability < 0.01 else "over 99%" if probability > 0.99 else f"{100 * probability:.0f}%"


def chance_text(chance: Chance, basis: Basis) -> str:
    """Short enough for a table's cell."""
    if chance.probability is not None:
        return probability_text(chance.probability)
    if basis == "values":
        return {"all": "met", "none": "missed"}.get(chance.holds_for, "unknown")
    return {"all": "all fits", "some": "some fits", "none": "no fit"}[chance.holds_for]


def chance_cells(chance: Chance, basis: Basis) -> list[Cell]:
    """A probability comes with its Monte Carlo error, and with that under the other priors in a cell of its own."""
    inexact = chance.error is not None and 0.01 <= (chance.probability or 0) <= 0.99
    error = f" ± {100 * (chance.error or 0):.1f}" * inexact
    other = [] if chance.other_prior is None else [probability_text(chance.other_prior)]
    return [chance_text(chance, basis) + error, *other]


def moved_by_prior(chance: Chance) -> bool:
    if chance.probability is None or chance.other_prior is None:
        return False
    return abs(chance.probability - chance.other_prior) > max(MOVED_PROBABILITY, 4 * (chance.error or 0.0))


def basis_text(study: Study, basis: Basis, count: int) -> str:
    if basis == "posterior":
        return (
            f"These results come from {count:,} draws from the posterior. Figures are medians, with 95% intervals in "
            "brackets."
        )
    if basis == "compatible":
        return (
            f"These results span {count:,} parameter sets that fit the data within the study's threshold. Such a "
            "set does not say which of its fits are more likely, so there are ranges but no probabilities."
        )
    why = "as asked" if study.fit and study.fit.observations and study.fit.estimates else "since nothing is fitted"
    return f"These results use the file's values alone, {why}. They show no uncertainty."


def doubt_text(doubts: Sequence[str]) -> list[str]:
    if not doubts:
        return []
    return [
        f"Do not rely on what follows, because {listed(doubts)}. It takes the model at its word: its chances are "
        "too sure and its ranges too narrow."
    ]
