"""What the data determine, what they leave free, and why."""

from epithresh.inference.identifiability import Determination, Direction, Identifiability, Level
from epithresh.inference.precision import WEAK
from epithresh.reporting.blocks import (
    Block,
    Cell,
    Paragraph,
    Section,
    Table,
    counted,
    listed,
    name,
    names,
    number,
    quantity_name,
    warnings_of,
)

_MINOR = 0.05
_SHOWN = 4
_WORDS = {"determined": "yes", "weak": "weakly", "free": "no", "undecided": "could not decide"}
_CAUSES = {"structural": "Any amount of data", "data": "These points", "practical": "These points, by noise"}


def _in_words(direction: Direction) -> str:
    rising = [key for key, change in direction.changes.items() if change >= _MINOR]
    falling = [key for key, change in direction.changes.items() if change <= -_MINOR]
    minor = [key for key in direction.changes if key not in (*rising, *falling)]
    if falling:
        text = f"{names(rising)} can rise while {names(falling)} {'falls' if len(falling) == 1 else 'fall'}"
    else:
        text = f"{names(rising)} can {'rise together' if len(rising) > 1 else 'change' if minor else 'change alone'}"
    if minor:
        text += f", with {'a small change' if len(minor) == 1 else 'small changes'} in {names(minor)}"
    return text + (f" (this moves {listed([*map(quantity_name, direction.moves)])})" if direction.moves else "")


def _directions(result: Identifiability, cause: str) -> str:
    texts = [_in_words(direction) for direction in result.directions if direction.cause == cause]
    more = f"; and {len(texts) - _SHOWN} more, in the table" if len(texts) > _SHOWN else ""
    return "; ".join(texts[:_SHOWN]) + more


def _count_finding(result: Identifiability) -> str:
    total, points = len(result.estimated), counted(result.points, "data point")
    parameters = counted(total, "estimated parameter")
    if result.determined is None or result.free is None:
        return (
            f"It could not be decided how many combinations of the {parameters} the data determine, only that it is at "
            f"least {result.data.at_least}: {result.data.evidence}."
        )
    verb = "determines" if result.points == 1 else "determine"
    if not result.free:
        return f"Noise apart, the {points} {verb} every estimated parameter."
    return (
        f"The {points} {verb} {counted(result.determined, 'combination')} of the {parameters}, which leaves "
        f"{counted(result.free, 'direction')} free."
    )


def _quantity_finding(result: Identifiability, key: str) -> str:
    judged, label, measured = result.quantities[key], quantity_name(key), names(result.observables)
    if judged.structural == "free":
        return f"{label} is not determined, and no amount of data on {measured} could determine it."
    if judged.data == "free":
        hope = f", but more data on {measured} could determine it" if judged.structural == "determined" else ""
        return f"{label} is not determined by these data points{hope}."
    if judged.value is None:
        return f"{label} has no value at the best fit."
    if judged.practical == "weak":
        return (
            f"{label} is determined only weakly{'' if judged.data == 'determined' else ', if at all'}: given the "
            f"noise, its best value, {number(judged.value, 4)}, may be off by more than {WEAK:.0%}."
        )
    if judged.practical == "determined":
        return f"{label} is determined: {number(judged.value, 4)}, give or take about {number(judged.margin, 2)}."
    if judged.data == "determined":
        return f"{label} is determined, noise apart."
    return f"It could not be decided whether {label} is determined."


def _cause_findings(result: Identifiability) -> list[str]:
    structural, measured, findings = result.structural, names(result.observables), []
    if structural.free:
        findings.append(
            f"No amount of data on {measured} could fix {counted(structural.free, 'direction')}: "
            f"{_directions(result, 'structural')}. Measure something else, or take a value from other evidence."
        )
    if text := _directions(result, "data"):
        hope = f" More data on {measured}, at other times, could fix this." if structural.free is not None else ""
        findings.append(f"With no change at these data points, {text}.{hope}")
    if structural.free is None:
        findings.append(f"It could not be decided what unlimited data would determine: {structural.evidence}.")
    if result.data.combinations:
        findings.append(f"Though its parts are free, the data determine {listed(result.data.combinations)}.")
    if later := [text for text in structural.combinations if text not in result.data.combinations]:
        findings.append(f"Enough data would determine {listed(later)}.")
    weak = [key for key in result.estimated if key in result.quantities and result.quantities[key].practical == "weak"]
    if weak:
        findings.append(f"Given the noise, the data do not fix {names(weak)} to within {WEAK:.0%}.")
    if text := _directions(result, "practical"):
        findings.append(f"With little change in the fit, {text}.")
    return findings


def _level_row(title: str, level: Level) -> list[Cell]:
    return [
        title,
        f"at least {level.at_least}" if level.determined is None and level.at_least else level.determined,
        level.free,
        level.evidence,
    ]


def _quantity_row(key: str, judged: Determination) -> list[Cell]:
    statuses = judged.structural, judged.data, judged.practical
    return [quantity_name(key), *(_WORDS[status] for status in statuses), judged.value, judged.margin]


def identifiability_section(result: Identifiability) -> Section:
    levels = {
        "With unlimited exact data": result.structural,
        "With these points, if exact": result.data,
        "With their noise": result.practical,
    }
    noise = (
        f" Left out, as setting only the noise: {names(result.noise_parameters)}." if result.noise_parameters else ""
    )
    blocks: list[Block] = [
        *warnings_of(result.warnings),
        Paragraph(
            "Parameters that are not estimated, and the stated initial values, count as known. The answers are local: "
            f"a separate parameter set may fit as well. Bounds play no part, though they may confine what is free. A "
            f"profile shows both.{noise}"
        ),
        Table(
            "determined-combinations",
            "How many independent combinations of the parameters are determined.",
            ["", "Determined", "Not", "Evidence"],
            [_level_row(*pair) for pair in levels.items()],
        ),
        Table(
            "determined-quantities",
            f"Whether each quantity is determined. Weakly: its margin is over {WEAK:.0%} of its value or its range.",
            ["", "Unlimited data", "These points", "With their noise", "Best fit", "Margin"],
            [_quantity_row(*pair) for pair in result.quantities.items()],
            digits=4,
        ),
    ]
    if result.directions:
        rows: list[list[Cell]] = [
            [_CAUSES[d.cause], ", ".join(f"{name(key)} {'+' * (c > 0)}{number(c, 3)}%" for key, c in d.changes.items())]
            for d in result.directions
        ]
        caption = "Small changes, made together, that the data do not show. Any mixture of them is hidden too."
        blocks.append(Table("free-directions", caption, ["Hidden from", "Changes"], rows))
    computed = [key for key in result.quantities if key == "R0" or key not in (*result.estimated, "R0 (parameter)")]
    findings = [_count_finding(result), *(_quantity_finding(result, key) for key in computed), *_cause_findings(result)]
    return Section("What the data determine", blocks, findings)
