"""One page in plain words, for a reader who plans a programme and does no mathematics."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

from epithresh.inference.fitting import Comparison, Fit
from epithresh.inference.goodness import POOR_RELATIVE_ERROR
from epithresh.model.projection_plan import STATUS_QUO
from epithresh.model.study import Study
from epithresh.planning.answers import Answer
from epithresh.planning.attainment import Attainment
from epithresh.planning.ensemble import Chance, Spread
from epithresh.planning.inverse import Plan
from epithresh.planning.projection import Count, Projection
from epithresh.planning.trials import R0
from epithresh.reporting.blocks import Block, Cell, Figure, Paragraph, Section, Table, listed, number
from epithresh.reporting.figures import projection as figures
from epithresh.reporting.outlook import (
    VERBS,
    amount,
    at_text,
    capital,
    chance_text,
    doubt_text,
    label_of,
    lowered,
    moved_by_prior,
    probability_text,
    scenario_text,
    share,
    spread_text,
    target_text,
    time_text,
    timing_text,
    value_in_words,
    when_text,
    with_deadline,
    words,
)
from epithresh.reporting.sections.inverse import answer_text, assurance_text, by_goal
from epithresh.reporting.sections.projection import averted_moves, averted_text, in_shares

_MOST_COLUMNS, _MOST_PANELS, _MOST_MISSES = 6, 4, 3
_LIKELY, _UNLIKELY = 0.9, 0.1
_OUTLOOKS = {
    "posterior": ("likely to be met", "uncertain", "unlikely to be met"),
    "compatible": ("met", "undecided", "missed"),
    "values": ("met", "undecided", "missed"),
}
_CAPTIONS = {
    "posterior": "The chance of meeting each target on time.",
    "compatible": "Which of the fits to the data meet each target on time.",
    "values": "Whether each target is met on time.",
}
_SURENESS = {
    "posterior": "Chances and 95% ranges allow for error in the data but not for faults in the model.",
    "compatible": "Ranges cover the ways in which the model can fit the data, which do not say which is more likely.",
    "values": "It uses one set of inputs and shows no uncertainty: other plausible inputs could give other answers.",
}
_S = TypeVar("_S", bound=Spread)


def summary_section(projection: Projection, plan: Plan | None = None, fit: Fit | None = None) -> Section:
    """What is known of the posterior or the compatible set comes with the projection."""
    blocks: list[Block] = [Paragraph(text, warning=True) for text in doubt_text(projection.doubts)]
    first = "Will the targets be met on time?" if projection.targets else "What would the scenarios change?"
    blocks += [
        *_answer(first, [*_outlook(projection), *_averted(projection)]),
        *_answer("What is compared?", _scenarios(projection)),
        *_table(projection),
        _figure(projection),
        *_answer("What would it take?", _needs(plan) if plan else []),
        *_answer("How sure is this?", [*_sureness(projection), *([_misses(fit)] if fit else [])]),
        *_answer("What are the model's limits?", projection.study.limits or ["The study does not state them."]),
    ]
    return Section("Summary", blocks, opens=True)


def _answer(question: str, sentences: Iterable[str]) -> list[Block]:
    text = " ".join(sentences)
    return [Paragraph(text, question=question)] if text else []


def _rank(chance: Chance) -> int:
    """0 for met or likely, 1 for open, and 2 for missed or unlikely."""
    if chance.probability is None:
        return ("all", "some", "none").index(chance.holds_for)
    return (chance.probability < _LIKELY) + (chance.probability < _UNLIKELY)


def _best(result: Projection) -> str:
    """The scenario that does best on the targets, and among equals averts most."""

    def merit(key: str) -> tuple[float, ...]:
        outcome = result.scenarios[key]
        averted = sum(count.share_averted.value for count in outcome.counts.values() if count.averted.value)
        return -sum(map(_rank, outcome.targets.values())), averted

    return max(result.scenarios, key=merit)


def _standing(result: Projection, scenario: str) -> str:
    study, found, phrases = result.study, result.scenarios[scenario].targets, _OUTLOOKS[result.basis]
    ranks = {key: _rank(each) for key, each in found.items()}
    if len(set(ranks.values())) == 1:
        count = len(ranks)
        which = "the target is" if count == 1 else "both targets are" if count == 2 else f"all {count} targets are"
        return f"{which} {phrases[max(ranks.values())]}"
    parts: list[str] = []
    for rank in sorted(set(ranks.values())):
        texts = [target_text(study, result.targets[key]) for key in ranks if ranks[key] == rank]
        which = f" ({'; '.join(texts)})" * (rank < max(ranks.values()))
        some = f"{len(texts)}" + (" target" if len(texts) == 1 else " targets") * (not parts)
        parts.append(f"{some} {'is' if len(texts) == 1 else 'are'} {phrases[rank]}{which}")
    return listed(parts)


def _outlook(result: Projection) -> Iterator[str]:
    if not result.targets:
        return
    best, usual = _best(result), _standing(result, STATUS_QUO)
    yield f"If nothing changes, {usual}."
    if (changed := _standing(result, best)) != usual:
        yield f"The best scenario is {scenario_text(best)}. With it, {changed}."
    elif len(result.scenarios) > 1:
        yield "No scenario improves on that."


def _averted(result: Projection) -> Iterator[str]:
    best = _best(result)
    counts = result.scenarios[best].counts
    if best != STATUS_QUO and counts:
        period = f"From {time_text(result.study, result.start)} to {time_text(result.study, result.until)}"
        yield f"{period}, {scenario_text(best)} {averted_text(result, counts, partial(amount, digits=2))}."


def _scenarios(result: Projection) -> Iterator[str]:
    """What each scenario does. One that only joins others is given by their names."""
    study, outcomes = result.study, {key: each.changes for key, each in result.scenarios.items() if each.changes}
    dates = {(change.start, change.end) for changes in outcomes.values() for change in changes.values()}
    for key, changes in outcomes.items():
        parts = [other for other in outcomes if outcomes[other].items() < changes.items()]
        if {name for other in parts for name in outcomes[other]} == changes.keys():
            yield f"“{capital(words(key))}” joins {listed([scenario_text(other) for other in parts])}."
            continue
        texts = [
            f"{lowered(label_of(study, name))} "
            + (_scaled(c.value) if c.kind == "factor" else f"{VERBS[c.kind]} {value_in_words(study, name, c.value)}")
            + f" {timing_text(study, c.start, c.end)}" * (len(dates) > 1)
            for name, c in changes.items()
        ]
        yield f"In {scenario_text(key)}, {listed(texts)}."
    if len(dates) == 1:
        yield f"Changes are made {timing_text(study, *dates.pop())}, and then stay."


def _scaled(factor: float) -> str:
    return f"{'rises' if factor > 1 else 'falls'} by {number(100 * abs(factor - 1), 4)}%"


def _table(result: Projection) -> Iterator[Table]:
    study, basis, best = result.study, result.basis, _best(result)
    keys = list(dict.fromkeys([*list(result.scenarios)[: _MOST_COLUMNS - 1], best]))
    outcomes = [result.scenarios[key] for key in keys]

    def middle(spread: _S) -> _S:
        return replace(spread, lower=spread.value, upper=spread.value) if basis == "posterior" else spread

    def met(found: Attainment) -> str:
        when, chance = middle(found.stays_met), chance_text(found, basis).replace(" ", "\u00a0")
        return f"{chance} ({when_text(study, when, basis, result.until)})" if math.isfinite(when.lower) else chance

    def averted(count: Count) -> str:
        if in_shares(result, count):
            return spread_text(middle(count.share_averted), basis, share)
        return spread_text(middle(count.averted), basis, partial(amount, digits=2))

    rows: list[list[Cell]] = [
        [capital(with_deadline(study, target)), *(met(outcome.targets[key]) for outcome in outcomes)]
        for key, target in result.targets.items()
    ]
    for key in outcomes[0].counts if len(keys) > 1 else ():
        title = f"{capital(words(key))} averted by {time_text(study, result.until)}"
        rows.append([title, None, *(averted(outcome.counts[key]) for outcome in outcomes[1:])])
    late = f" In brackets: by when it is met, if that is by {time_text(study, result.until)}."
    caption = _CAPTIONS[basis] + late if result.targets else "What each scenario averts, against the status quo."
    caption += " Dates and amounts are middle estimates." * (basis == "posterior")
    if rows:
        yield Table("summary", caption, ["Target or gain", *(capital(words(key)) for key in keys)], rows)


def _figure(result: Projection) -> Figure:
    subjects = (figures.target_subjects(result) or figures.trajectory_subjects(result))[:_MOST_PANELS]
    best = _best(result)
    caption = "What happens if nothing changes" + f", and with {scenario_text(best)}" * (best != STATUS_QUO) + "."
    caption += " Shading shows the uncertainty." * (result.basis != "values")
    draw = partial(figures.draw_together, result=result, subjects=subjects, scenarios=[best], columns=len(subjects))
    return Figure("summary", caption, draw, (7.6 if len(subjects) > 1 else 4.6, 2.4))


def _needs(plan: Plan) -> Iterator[str]:
    """What reaches all targets at once. Failing that, a sentence for each that can be reached, and one for the rest."""
    sure, missed = assurance_text(plan), dict[str, Answer]()
    goals = list(by_goal(plan).items())
    for goal, answers in goals[-1:] if any(answer.status != "unreachable" for answer in goals[-1][1]) else goals:
        what = "all targets at once" if len(goal) > 1 else f"“{target_text(plan.study, plan.targets[goal[0]])}”"
        what = "an end to sustained spread" if goal == (R0,) else what
        if any(answer.status != "unreachable" for answer in answers):
            yield f"To reach {what} {sure}".strip() + f", {answer_text(plan, answers, in_words=True)}."
        elif len(goal) == 1 or not missed:
            missed[what] = answers[-1]
    if not missed:
        return
    others = "any target" if len(missed) == len(plan.targets) else "any other target"
    which = others if len(missed) > 1 else next(iter(missed))
    yield f"Nothing within the study's bounds reaches {which} on time {sure}".strip() + "."
    what, nearest = max(missed.items(), key=lambda pair: pair[1].chance.probability or 0.0)
    if (chance := nearest.chance.probability or 0.0) >= _UNLIKELY:
        yield f"The most that can be done gives {what} a chance of {probability_text(chance)}."


def _sureness(result: Projection) -> Iterator[str]:
    outcomes = result.scenarios.values()
    yield _SURENESS[result.basis]
    moved = [each for outcome in outcomes for each in outcome.targets.values() if moved_by_prior(each)]
    if pairs := [(each.probability or 0.0, each.other_prior or 0.0) for each in moved]:
        own, other = map(probability_text, max(pairs, key=lambda pair: abs(pair[0] - pair[1])))
        yield f"They also depend on what is assumed before the data are seen: another choice turns {own} into {other}."
    elif averted_moves(result):
        yield "What is averted also depends on what is assumed before the data are seen."
    if failed := max(outcome.failed for outcome in outcomes):
        yield f"Up to {failed:,} of a scenario's {result.parameter_sets:,} runs failed, and count as misses."


def _miss_text(study: Study, row: Comparison) -> str:
    per, unit = row.reported / row.data if row.data else 1.0, "%" if row.unit == "percent" else f" {row.unit}".rstrip()
    check = "" if row.weight else ", a check that it was not fitted to"
    both = f"{amount(per * row.model)}{unit} against {amount(row.reported)}{unit} reported"
    return f"{lowered(label_of(study, row.observable))} {at_text(study, row.time)} ({both}{check})"


def _misses(fit: Fit) -> str:
    missed = sorted(
        (row for row in fit.comparison if row.missed), key=lambda row: -abs(row.residual or row.relative_error)
    )
    margin, count = "their margin of error" if fit.is_likelihood else share(POOR_RELATIVE_ERROR), len(fit.comparison)
    if not missed:
        return f"The fitted model matches all {count} data points to within {margin}."
    worst = listed([_miss_text(fit.study, row) for row in missed[:_MOST_MISSES]])
    margin += ", most of all" * (len(missed) > _MOST_MISSES)
    return f"The fitted model misses {len(missed)} of {count} data points by more than {margin}: {worst}."
