"""Profiles, intervals and the verdict on R0."""

from functools import partial

from epithresh.inference.fitting import key_of
from epithresh.inference.objective import fit_plan
from epithresh.inference.profiles import IntervalEnd, Profile
from epithresh.inference.thresholds import LIKELIHOOD_RULE
from epithresh.reporting.blocks import (
    Block,
    Cell,
    Figure,
    Paragraph,
    Section,
    Table,
    listed,
    name,
    names,
    number,
    quantity_name,
    r0_as_of,
    r0_number,
    warnings_of,
)
from epithresh.reporting.figures import profile as figures
from epithresh.reporting.figures.style import panel_size


def _verdict(result: Profile) -> str:
    if "R0" not in result.intervals:
        return "R0 is not defined for this model, so the data give no verdict on it."
    lower, upper = result.intervals["R0"].lower, result.intervals["R0"].upper
    most = "no limit" if upper.status == "bound" and upper.value > 1e9 else r0_number(upper.value)
    held = f", with {names(result.held)} held fixed" if result.held else ""
    span = f"{r0_as_of(result.study.model)} from {r0_number(lower.value)} to {most}{held}"
    evidence = (
        f"the {'95% ' if result.threshold_rule == LIKELIHOOD_RULE else ''}interval has {span}"
        if result.is_likelihood
        else f"parameter sets that match them have {span}"
    )
    if result.verdict == "undetermined":
        return f"The data do not decide whether R0 is above or below 1 (verdict: undetermined): {evidence}."
    deciding = lower if result.verdict == "above" else upper
    resting = f" That rests on the bounds of {names(deciding.at_bounds)}." if deciding.at_bounds else ""
    caution = " The fit is poor, so do not rely on this." if result.poor_fit else ""
    return (
        f"Given the model, the data put R0 {result.verdict} 1 (verdict: {result.verdict}): "
        f"{evidence}.{resting}{caution}"
    )


def _why(result: Profile, unknowns: int) -> list[str]:
    if result.verdict != "undetermined" or "R0" not in result.intervals:
        return []
    points = len({(p.expression, p.time, p.period) for p in fit_plan(result.study).observations if p.weight})
    if points < unknowns:
        return [
            f'The unknowns ({unknowns}) outnumber the data points ({points}). "epithresh identify" says what is free.'
        ]
    return ['"epithresh identify" says whether the model, the choice of data or their noise leaves R0 open.']


def _derived_finding(result: Profile, key: str) -> str:
    if key not in result.intervals:
        return f"{name(key)} has no value at the parameter sets that match the data."
    lower, upper = result.intervals[key].lower, result.intervals[key].upper
    meaning = "" if result.quantities[key] == key else f" ({result.quantities[key]})"
    notes = {"bound": " (an end that the data do not set)", "unfinished": " (or beyond)", "crossed": ""}
    low, high = (number(end.value, 4) + notes[end.status] for end in (lower, upper))
    if lower.value == upper.value:
        return f"{name(key)}{meaning} is {number(lower.value, 4)} at every parameter set that was found to match."
    return f"Parameter sets that match the data have {name(key)}{meaning} from {low} to {high}."


def _bounds_text(end: IntervalEnd) -> str:
    return ", ".join(f"{name(key)} {side}" for key, side in end.at_bounds.items())


def profile_section(result: Profile, explained: bool = False) -> Section:
    """``explained`` says that another section tells why R0 is open, so that this one need not point to it."""
    held = listed([f"{name(key)} is held at {number(value, 10)}" for key, value in result.held.items()])
    text = (
        "Each quantity was moved while the others were fitted again. A value is compatible with the data if the "
        "objective can "
        f"stay at or below {number(result.threshold, 8)} ({result.threshold_rule}); its minimum is "
        f"{number(result.minimum, 8)}."
    )
    rows: list[list[Cell]] = [
        [quantity_name(key), result.best[key], i.lower.value, i.lower.status, i.upper.value, i.upper.status]
        for key, i in result.intervals.items()
    ]
    caption = (
        "Intervals. Crossed: the threshold was reached. Bound: the quantity's own limit came first, so the data do "
        "not set that end."
    )
    ends: list[list[Cell]] = [
        [f"{quantity_name(key)} {side}", *end.parameters.values(), end.r0, _bounds_text(end)]
        for key, interval in result.intervals.items()
        for side, end in (("lower", interval.lower), ("upper", interval.upper))
    ]
    estimated = list(next(iter(result.intervals.values())).lower.parameters)
    own = [key_of(key) for key in estimated]
    floor = "" if result.is_likelihood else " Values far below the threshold are drawn at the foot of the panel."
    blocks: list[Block] = [
        *warnings_of(result.warnings),
        Paragraph(text + (f" Throughout, {held}." if held else "")),
        Table("intervals", caption, ["", "Best fit", "Lower end", "Status", "Upper end", "Status"], rows),
        Figure(
            "profiles",
            f"Profiles of the objective.{floor}",
            partial(figures.draw_profiles, result),
            panel_size(len(result.curves)),
        ),
        Table(
            "interval-ends",
            "The parameter set that attains each end.",
            ["End", *map(name, estimated), "R0", "Others on a bound"],
            ends,
            True,
            5,
        ),
    ]
    if "R0" in result.intervals:
        along: list[list[Cell]] = [[name(key), *(result.curves[key].r0_range or (None, None))] for key in own]
        caption = (
            "R0 along the compatible part of each profile. Where the fit is not unique, a profile is one path "
            "among many, "
            "and only the interval of R0 itself covers them all."
        )
        blocks += [
            Table("r0-along-profiles", caption, ["Profile of", "Least R0", "Most R0"], along, True),
            Figure(
                "r0-along-profiles",
                "R0 along each profile, and over all compatible parameter sets.",
                partial(figures.draw_r0_along, result),
                panel_size(len(own) + 1),
            ),
        ]
    limited = [
        name(key) for key, i in result.intervals.items() if key in own and "bound" in (i.lower.status, i.upper.status)
    ]
    findings = [
        _verdict(result),
        *([] if explained else _why(result, len(estimated))),
        *(_derived_finding(result, key) for key in result.quantities),
        *([f"A bound, and not the data, ends the interval of {listed(limited)}."] if limited else []),
    ]
    return Section("Identifiability: profile intervals", blocks, findings)
