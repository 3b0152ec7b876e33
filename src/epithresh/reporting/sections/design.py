"""What to measure next."""

from functools import partial

from epithresh.inference.design import ASSUMED_ERROR, Design, Expected, Measurement
from epithresh.inference.fitting import key_of
from epithresh.model.design_plan import DEFAULT_RELATIVE_SD
from epithresh.reporting.blocks import Block, Cell, Figure, Paragraph, Section, Table, listed, name, number, warnings_of
from epithresh.reporting.figures.design import MOST_SHOWN, draw_ranking, side_is_open

_WORTHWHILE = 0.1
_MOST_TIES_NAMED = 3


def _whole_percent(share: float) -> str:
    return f"{max(100 * share, 0):.0f}%"


def _target(result: Design) -> str:
    return result.target if result.target == "R0" else name(result.target)


def _what(result: Design, each: Measurement) -> str:
    if each.time is None:
        return f"{name(key_of(each.name))} directly"
    study, time = result.study, result.study.clock.text(each.time)
    is_year = study.model.in_calendar_years
    when = time if study.clock.date or is_year else f"time {time}"
    if each.period:
        return f"{name(each.name)} over the {each.period} from {when}"
    return f"{name(each.name)} {'on' if study.clock.date else 'in' if is_year else 'at'} {when}"


def _precision(each: Measurement) -> str:
    if each.scale is None:
        return "Poisson count"
    if each.noise == "negative-binomial":
        return f"count, dispersion {number(each.scale, 2)}"
    return f"sd {number(100 * each.scale, 2)}%" if each.noise == "log-normal" else f"sd {number(each.scale, 3)}"


def _gain(expected: Expected) -> str:
    return f"{'at least ' if expected.understated else ''}{_whole_percent(expected.narrowing)}"


def _best_finding(result: Design, best: Measurement) -> str:
    target, what = _target(result), _what(result, best)
    if best.narrowing < _WORTHWHILE:
        return (
            f"No single one of these measurements would narrow {target} much: the best, {what} ({_precision(best)}), "
            f"is expected to take {_gain(best)} off its interval. More precise or repeated measurements are needed."
        )
    text = (
        f"To narrow {target} most, measure {what} ({_precision(best)}): its 95% interval is expected to shrink by "
        f"{_gain(best)}, from a width of {number(result.width, 2)} to {number(best.width, 2)}."
    )
    if side_is_open(result):
        chances = [each.chance_settled for each in (best, best.other_prior) if each and each.chance_settled is not None]
        own, *other = ("over 99%" if chance > 0.99 else _whole_percent(chance) for chance in chances)
        text += f" The chance that it then lies on one side of 1 is {own}"
        text += f", or {other[0]} with the other priors." if other else "."
    return text


def _comparisons(result: Design, best: Measurement) -> list[str]:
    findings, candidates = [], result.candidates
    if ties := [f"{_what(result, each)} ({_precision(each)})" for each in candidates[1:] if each.as_good_as_best]:
        more = [f"{len(ties) - _MOST_TIES_NAMED} more"] * (len(ties) > _MOST_TIES_NAMED)
        findings.append(f"That choice cannot be told apart from measuring {listed(ties[:_MOST_TIES_NAMED] + more)}.")
    readings = [each for each in candidates if each.time is not None]
    if best.time is None and readings and not readings[0].as_good_as_best:
        findings.append(
            f"If no parameter can be measured directly, the best is {_what(result, readings[0])} "
            f"({_precision(readings[0])}), which narrows it by {_gain(readings[0])}."
        )
    settling = max(candidates, key=lambda each: each.chance_settled or 0)
    if side_is_open(result) and (settling.chance_settled or 0) > (best.chance_settled or 0) + 0.1:
        findings.append(
            f"Measuring {_what(result, settling)} is more likely to settle R0's side of 1, with a chance of "
            f"{_whole_percent(settling.chance_settled or 0)}."
        )
    return findings


def _prior_finding(result: Design, best: Measurement) -> list[str]:
    if best.other_prior is None or len(result.candidates) == 1:
        return []
    first, theirs = next((each, o) for each in result.candidates if (o := each.other_prior) and o.rank == 1)
    if best.other_prior.as_good_as_best:
        return [f"With the other priors, too, no measurement does better than {_what(result, best)}."]
    return [
        f"{'The ranking depends on the prior: with' if result.depends_on_prior else 'With'} the other priors the best "
        f"is {_what(result, first)}, which narrows it by {_gain(theirs)}, against {_gain(best.other_prior)} for "
        f"{_what(result, best)}."
    ]


def _assumption(result: Design) -> list[str]:
    if result.assumed_error is None:
        return []
    source = ", the scatter about the best fit" if result.assumed_error > ASSUMED_ERROR else ""
    return [
        "The study does not say how uncertain its data are, so this ranking assumes a standard deviation of "
        f'{_whole_percent(result.assumed_error)} of each value{source}. To use your own, set noise = "normal" and give '
        "each data point an sd."
    ]


def _findings(result: Design) -> list[str]:
    if not result.candidates and result.width == 0:
        return [
            f"No measurements are ranked, because {_target(result)} does not vary with the estimated parameters. To "
            "allow for doubt about it, add those that it depends on to [fit.estimate]."
        ]
    if not result.candidates:
        sampled = result.posterior.diagnostics.reliable
        reason = "the model has no value for any of them" if sampled else "sampling the posterior failed"
        return [f"No measurements are ranked, because {reason}.", *_assumption(result)]
    best = result.candidates[0]
    findings = [_best_finding(result, best)]
    if best.narrowing >= _WORTHWHILE:
        findings += _comparisons(result, best)
    if any(each.other_prior and each.other_prior.narrowing >= _WORTHWHILE for each in result.candidates):
        findings += _prior_finding(result, best)
    if result.posterior.poor_fit:
        findings.append("The model does not fit the data it has, so mend that before relying on this ranking.")
    return findings + _assumption(result)


def _cells(expected: Expected) -> list[Cell]:
    return [round(100 * share) for share in (expected.narrowing, expected.chance_settled) if share is not None]


def _table(result: Design) -> Table:
    other = result.candidates[0].other_prior is not None
    columns = ["Narrows %", *(["Settled %"] if side_is_open(result) else [])]
    header = ["Rank", "Measure", "Precision", *columns, *(["Other rank", *columns] if other else [])]
    rows: list[list[Cell]] = [
        [
            each.rank,
            _what(result, each) + " *" * each.understated,
            _precision(each),
            *_cells(each)[: len(columns)],
            *([each.other_prior.rank, *_cells(each.other_prior)[: len(columns)]] if each.other_prior else []),
        ]
        for each in result.candidates
    ]
    outlooks = [outlook for each in result.candidates for outlook in (each, each.other_prior) if outlook]
    error = max(max(each.narrowing_error, each.chance_settled_error or 0) for each in outlooks)
    caption = "Each measurement alone: the expected narrowing of the 95% interval"
    caption += ", and the chance that the interval then lies on one side of 1." if side_is_open(result) else "."
    caption += " The columns from “Other rank” on are for the other priors." * other
    caption += f" Monte Carlo errors are at most {100 * error:.1f} percentage points."
    if any(each.understated for each in result.candidates):
        caption += " A star marks one that is too precise for the draws to show its whole gain."
    return Table("measurements", caption, header, rows)


def design_section(result: Design) -> Section:
    blocks: list[Block] = warnings_of(result.warnings)
    if result.candidates:
        blocks.append(_table(result))
        if not result.listed:
            text = (
                "These are default candidates: what the study already measures is repeated with the same noise, and "
                f"anything else is measured to {_whole_percent(DEFAULT_RELATIVE_SD)}. List what you could really "
                "measure, and how well, under [[design.candidates]]."
            )
            blocks.append(Paragraph(text))
        caption = "The best measurements. Whiskers reach two Monte Carlo errors either way."
        size = 7.0, 1.3 + 0.28 * min(len(result.candidates), MOST_SHOWN)
        blocks.append(Figure("measurements", caption, partial(draw_ranking, result), size))
    return Section("What to measure next", blocks, _findings(result))
