"""A plan: what it takes to reach each target."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby

from epithresh.planning.answers import Answer, Goal
from epithresh.planning.inverse import LeverRange, Plan
from epithresh.planning.trials import R0, Dial
from epithresh.reporting.blocks import (
    Block,
    Cell,
    Paragraph,
    Section,
    Table,
    listed,
    name,
    names,
    number,
    r0_number,
    warnings_of,
)
from epithresh.reporting.outlook import (
    amount,
    at_text,
    basis_text,
    capital,
    chance_cells,
    doubt_text,
    label_of,
    level_text,
    lowered,
    moved_by_prior,
    probability_text,
    spread_text,
    time_text,
    timing_text,
    value_in_words,
    with_deadline,
)
from epithresh.reporting.sections.threshold import split_note

_DIGITS = {"values": 6, "compatible": 4, "posterior": 3}
_STATUSES = {"reached": "enough", "already_met": "met anyway", "unreachable": "not enough"}


def _safe_value(result: Plan, answer: Answer, key: str) -> float:
    """Rounded towards the side that helps, so that the number shown is itself enough."""
    value, lever = answer.values[key], result.levers[key]
    if not value or value in (lever.lower, lever.upper):
        return value
    # A narrow range needs more digits.
    size = min(abs(value), lever.upper - lever.lower)
    step = 10.0 ** (math.floor(math.log10(size)) - _DIGITS[result.basis if answer.steady else "values"] + 1)
    side = -1 if answer.helps_by[key] == "falling" else 1
    return min(max(side * math.ceil(side * value / step - 1e-4) * step, lever.lower), lever.upper)


def _is_moved(answer: Answer, dial: Dial) -> bool:
    side = -1 if answer.helps_by[dial.name] == "falling" else 1
    return bool((side * (answer.values[dial.name] - dial.present) > 1e-9 * (dial.upper - dial.lower)).any())


def _is_uneven(dial: Dial) -> bool:
    """Whether one value is given to groups that now have different ones."""
    return bool((dial.present != dial.present[:, :1]).any())


def _setting_text(result: Plan, answer: Answer, in_words: bool = False) -> str:
    """The levers and their values. Those that a mix leaves alone are left out."""
    study, texts = result.study, []
    for dial in (dial for dial in answer.dials if len(answer.dials) == 1 or _is_moved(answer, dial)):
        value = _safe_value(result, answer, dial.name)
        shown = value_in_words(study, dial.name, value) if in_words else number(value, 10)
        if dial.kind == "factor":
            shown = f"{number(value, 10)} times its usual value"
        shown += " in each group" * _is_uneven(dial)
        texts.append(f"{lowered(label_of(study, dial.name)) if in_words else name(dial.name)} at {shown}")
    return listed(texts) or "every lever as it is"


def goal_text(result: Plan, goal: Goal) -> str:
    texts = ["R0 below 1" if key == R0 else with_deadline(result.study, result.targets[key]) for key in goal]
    return listed(texts) if len(goal) < 3 else f"all {len(goal)} targets at once"


def _level_form(result: Plan, key: str) -> Callable[[float], str]:
    # An answer puts R0 at 1 but for round-off.
    return (lambda r0: r0_number(round(r0, 7), 3)) if key == R0 else partial(level_text, result.targets[key])


def _levels_text(result: Plan, answer: Answer) -> str:
    return "; ".join(spread_text(level, result.basis, _level_form(result, key)) for key, level in answer.levels.items())


def _best_text(result: Plan, answer: Answer) -> str:
    if set(answer.helps_by.values()) == {"none"}:
        return f"{names(answer.values)} makes no difference to it"
    gives = []
    if len(answer.targets) == 1:
        base = result.targets[answer.targets[0]].relative_to
        against = "" if base is None else f" of the level {at_text(result.study, base)}"
        gives.append(f"gives {_levels_text(result, answer)}{against}")
    if answer.chance.probability is not None:
        gives.append(f"has a chance of {probability_text(answer.chance.probability)}")
    elif answer.chance.holds_for == "some" and result.basis == "compatible":
        gives.append("is enough for some of the compatible fits only")
    return f"the best is {_setting_text(result, answer)}" + (f", which {listed(gives)}" if gives else "")


def _has_slack(answer: Answer) -> bool:
    """Whether one lever could be eased, but not all the way to its bound."""
    dial, *others = answer.dials
    return (
        not others
        and answer.steady
        and dial.kind in ("to", "factor")
        and dial.lower < answer.values[dial.name] < dial.upper
    )


def answer_text(result: Plan, answers: Sequence[Answer], in_words: bool = False) -> str:
    """What the answers for one goal come to."""
    lasting = [answer.persists for answer in answers if answer.status != "unreachable"]
    if not any(lasting):
        return _needed_text(result, answers, in_words)
    met = answers[0].status == "already_met"
    needed = "the status quo is enough for that" if met else _needed_text(result, answers, in_words)
    where = "" if met else " then" if all(lasting) else " with some of these"
    which = "" if result.basis == "values" else " for some parameter sets"
    return f"{needed}. But an established infection can persist{where}{which}, since a stable endemic state remains"


def _needed_text(result: Plan, answers: Sequence[Answer], in_words: bool) -> str:
    text = partial(_setting_text, result, in_words=in_words)
    enough = [answer for answer in answers if answer.status != "unreachable"]
    if not enough:
        return f"nothing within the bounds is enough; {_best_text(result, answers[-1])}"
    first = enough[0]
    if first.status == "already_met":
        least = ", or with ".join(text(answer) for answer in enough if _has_slack(answer))
        return "nothing more needs doing" + (f"; it would still just be reached with {least}" if least else "")
    cost = "" if first.cost is None else f", at an added cost of {amount(first.cost)}"
    if len(first.values) > 1:
        lead = "the cheapest mix found is" if cost else "no one lever is enough, but together it takes"
        return f"{lead} {text(first)}{cost}"
    beyond = {"rising": " or more", "falling": " or less"}
    ways = [text(each) + beyond.get(way, "") * each.steady for each in enough for way in each.helps_by.values()]
    return f"it takes {', or else '.join(ways)}{cost}"


def by_goal(result: Plan) -> dict[Goal, list[Answer]]:
    return {goal: list(answers) for goal, answers in groupby(result.answers, lambda answer: answer.targets)}


def assurance_text(result: Plan) -> str:
    if result.probability is not None:
        return f"with a chance of {number(100 * result.probability)}%"
    return "for every compatible fit" if result.basis == "compatible" else ""


def _findings(result: Plan) -> Iterator[str]:
    yield from doubt_text(result.doubts)
    for goal, answers in by_goal(result).items():
        wanted = ", ".join(filter(None, [goal_text(result, goal), assurance_text(result)]))
        yield f"{capital(wanted)}: {answer_text(result, answers)}."
    weaker = [
        (answer.chance.other_prior, _setting_text(result, answer))
        for answer in result.answers
        if answer.status != "unreachable" and answer.chance.other_prior is not None and result.probability
        if moved_by_prior(answer.chance) and answer.chance.other_prior < result.probability
    ]
    if weaker:
        chance, setting = min(weaker)
        yield (
            f"The answers depend on the prior. With uniform and log-uniform exchanged, the chance with {setting} falls "
            f"to {probability_text(chance)}."
        )
    yield basis_text(result.study, result.basis, result.parameter_sets)


def _lever_row(result: Plan, key: str, lever: LeverRange) -> list[Cell]:
    bounds = f"{number(lever.lower, 4)} to {number(lever.upper, 4)}" + ", as a factor" * (lever.kind == "factor")
    present, timing = spread_text(lever.present, result.basis), timing_text(result.study, lever.start, lever.end)
    if any(dial.name == key and _is_uneven(dial) for answer in result.answers for dial in answer.dials):
        present += " (the groups' mean)"
    return [name(key), present, bounds, timing, *([] if lever.cost is None else [lever.cost])]


def _answer_table(result: Plan, index: int, goal: Goal, answers: Sequence[Answer]) -> Table:
    uncertain, other = result.basis != "values", answers[0].chance.other_prior is not None
    usual = "; ".join(spread_text(result.status_quo[key], result.basis, _level_form(result, key)) for key in goal)
    rows: list[list[Cell]] = []
    for answer in answers:
        row: list[Cell] = [_setting_text(result, answer), _STATUSES[answer.status]]
        row += [_levels_text(result, answer)] * (len(goal) == 1)
        rows.append(row + chance_cells(answer.chance, result.basis) * uncertain)
    header = ["Setting", "Result", *["Level then"] * (len(goal) == 1)]
    header += ["Checked chance" if result.probability else "Reached by"] * uncertain + ["With the other priors"] * other
    caption = f"{capital(goal_text(result, goal))}." + f" The status quo gives {usual}." * (len(goal) == 1)
    return Table(f"plan-{index + 1}", caption, header, rows)


def _notes(result: Plan) -> Iterator[Block]:
    if result.probability:
        yield Paragraph(
            "Half of the draws are used for the search. Chances and levels come from the other half, and after ± comes "
            "the Monte Carlo error in percentage points."
        )
    if mixes := [answer for answer in result.answers if len(answer.values) > 1]:
        equally = " Without costs they all go equally far: give --cost for the cheapest mix." * (mixes[0].cost is None)
        yield Paragraph(f"Where levers act together, none is cut back from what it would have been.{equally}")
    if R0 in result.targets:
        time = time_text(result.study, result.targets[R0].by)
        yield Paragraph(
            f"R0 is that of the rates of {time}, if they last. "
            * result.study.model.depends_on_time
            + "With R0 below 1 a few cases cannot start an epidemic. That does not say how soon an established "
            'infection fades, nor, if the threshold is backward, that it does: see "epithresh bifurcate".'
        )
        yield from split_note(result.new_infections, result.study)


def inverse_sections(result: Plan) -> list[Section]:
    rows = [_lever_row(result, key, lever) for key, lever in result.levers.items()]
    header = ["Lever", "Without a change", "Bounds", "Moved", "Cost of moving it by 1"][: len(rows[0])]
    blocks: list[Block] = [*warnings_of(result.warnings), Table("levers", "The levers.", header, rows)]
    blocks += [_answer_table(result, i, goal, answers) for i, (goal, answers) in enumerate(by_goal(result).items())]
    return [Section("What it takes", [*blocks, *_notes(result)], list(_findings(result)))]
