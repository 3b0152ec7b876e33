"""The posterior: how likely R0 is to be above 1, and how much of that is the prior."""

from functools import partial

import numpy as np

from epithresh.inference.diagnostics import LEAST_EFFECTIVE, MOST_R_HAT, Summary
from epithresh.inference.fitting import key_of
from epithresh.inference.posterior import MOST_UNDEFINED, Posterior, R0Summary, UnderPrior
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
from epithresh.reporting.figures import posterior as figures
from epithresh.reporting.figures.style import panel_size

_WHOSE = ("The study's", "The other")


def percent(chance: float) -> str:
    """A probability from a sample, which is never claimed to be 0 or 1."""
    if not 0.001 <= chance <= 0.999:
        return "under 0.1%" if chance < 0.5 else "over 99.9%"
    return f"{100 * chance:.{0 if 0.05 < chance < 0.95 else 1}f}%"


def _kind(under: UnderPrior) -> str:
    """What to call these priors. A range that reaches 0 is uniform under both, so it does not count."""
    kinds = {e.prior for e in under.sample.prior.estimates if e.lower > 0} or {"uniform"}
    return f"{kinds.pop()} priors" if len(kinds) == 1 else "mixed priors"


def _other(other: UnderPrior) -> str:
    return _kind(other).replace("mixed priors", "uniform and log-uniform priors exchanged")


def _interval(summary: Summary, is_r0: bool = False) -> str:
    ends = summary.median, summary.lower, summary.upper
    # Enough digits to tell the ends apart.
    digits = next((d for d in range(3, 8) if len({number(end, d) for end in ends}) == 3), 3)
    median, lower, upper = ((r0_number if is_r0 else number)(end, digits) for end in ends)
    return f"{median} (95% interval {lower} to {upper})"


def _verdict_finding(result: Posterior, r0: R0Summary) -> str:
    figure = (
        f"With the study's {_kind(result)}, the probability that {r0_as_of(result.study.model)} is above 1 is "
        f"{percent(r0.probability_above_one)}, and R0 is {_interval(r0, True)}."
    )
    if result.verdict == "undetermined":
        return f"These data do not settle which side of 1 R0 is on. {figure}"
    if result.verdict:
        return f"{r0_as_of(result.study.model)} is {result.verdict} 1. {figure}"
    if result.poor_fit:
        return (
            "No verdict on R0 is given, because the model with its noise does not fit the data. Taken at its word it "
            f"puts R0 at {_interval(r0, True)}, but that interval is too narrow and may be misplaced."
        )
    if any(under.r0 is None or under.r0.undefined > MOST_UNDEFINED for under in result.under_each_prior):
        return f"No verdict on R0 is given, because it has no value at some draws. The rest say this. {figure}"
    return f"No verdict on R0 is given, because the check with the other priors could not be sampled. {figure}"


def _prior_finding(result: Posterior) -> str:
    other, own = result.other_prior, result.r0
    if other is None:
        return (
            "The effect of the prior was not checked: every range starts at 0 or below, where a log-uniform prior "
            "does not exist. Give min a small positive value to have it checked."
        )
    if not other.diagnostics.reliable:
        return "The effect of the prior is unknown, because sampling under the other priors failed."
    rest = [each for each in result.moved_by_prior if each != "R0"]
    also = f" The prior does affect {names(rest)}." if rest else ""
    if own is None or other.r0 is None:
        return f"The prior affects {names(rest)}." if rest else f"The answers hardly change with {_other(other)}."
    before, after = percent(own.probability_above_one), percent(other.r0.probability_above_one)
    if "R0" not in result.moved_by_prior:
        borderline = f" The probability is {after}, so the verdict is borderline." if result.side != other.side else ""
        return f"R0 hardly changes with {_other(other)}: it is {_interval(other.r0, True)}.{borderline}{also}"
    if result.side == other.side != "undetermined":
        return (
            f"The size of R0 depends on the prior, though its side of 1 does not: with {_other(other)} it is "
            f"{_interval(other.r0, True)}."
        )
    return (
        f"The conclusion depends on the prior: with {_other(other)}, the probability that R0 is above 1 moves from "
        f"{before} to {after}, and R0 is {_interval(other.r0, True)}."
    )


def _quantity_finding(result: Posterior, key: str, summary: Summary) -> str:
    if summary.undefined == 1:
        return f"{name(key)} has no value at any draw."
    text = f"{name(key)} is {_interval(summary)}"
    if summary.undefined >= 0.001:
        text += f" where it has a value, which is at {percent(1 - summary.undefined)} of the draws"
    if result.other_prior and key in result.moved_by_prior:
        text += f"; with {_other(result.other_prior)} it is {_interval(result.other_prior.quantities[key])}"
    return text + "."


def _findings(result: Posterior) -> list[str]:
    if not result.diagnostics.reliable:
        return [
            f"No verdict is given, because sampling the posterior failed: {'; '.join(result.diagnostics.problems)}."
        ]
    if result.r0:
        first = _verdict_finding(result, result.r0)
    else:
        first = "The model has no R0, so the posterior describes its parameters only."
        first += " It does not fit the data, so their intervals are too narrow." if result.poor_fit else ""
    quantities = [_quantity_finding(result, key, summary) for key, summary in list(result.quantities.items())[:6]]
    return [first, _prior_finding(result), *quantities]


def _sources(under: UnderPrior) -> list[str]:
    """For each parameter, whether the data or the prior set its interval. A bound counts if it cuts a tail short."""
    values = np.column_stack([under.draws[key_of(key)].ravel() for key in under.parameters])
    notes = []
    for least, low, high, most in np.quantile(
        under.sample.prior.shares(values), (0.005, 0.025, 0.975, 0.995), axis=0
    ).T:
        cut = ["min"] * bool(2 * least < low - least) + ["max"] * bool(2 * (1 - most) < most - high)
        notes.append("mostly the prior" if high - low > 0.8 else listed(["data", *cut]))
    return notes


def _summary_table(under: UnderPrior, first: bool) -> Table:
    notes = dict(zip(map(key_of, under.priors), zip(under.priors.values(), _sources(under), strict=True), strict=True))
    rows: list[list[Cell]] = []
    for key, summary in under.summaries.items():
        error = float(f"{max(summary.errors[end] for end in ('median', 'lower', 'upper')):.1g}")
        rows.append(
            [quantity_name(key), summary.median, summary.lower, summary.upper, error, *notes.get(key, ("", ""))]
        )
    whose = "the study's" if first else "the other"
    caption = f"Under {whose} priors. The error is the largest of those of the three figures."
    caption += "" if under.diagnostics.reliable else " Sampling failed, so these figures cannot be trusted."
    header = ["", "Median", "2.5%", "97.5%", "Monte Carlo error", "Prior", "Interval set by"]
    return Table("posterior" if first else "posterior-other-priors", caption, header, rows, digits=4)


def _probability_table(result: Posterior) -> list[Block]:
    rows: list[list[Cell]] = []
    for whose, under in zip(_WHOSE, result.under_each_prior, strict=False):
        if (r0 := under.r0) and under.diagnostics.reliable and not result.poor_fit:
            chances = percent(r0.probability_before_data), percent(r0.probability_above_one)
            rows.append([f"{whose} {_kind(under)}", *chances, f"{100 * r0.errors['probability_above_one']:.2f}%"])
    header = ["", "Before the data", "After the data", "Monte Carlo error"]
    return [Table("probability-above-one", "The probability that R0 is above 1.", header, rows)] if rows else []


def _sampling_blocks(result: Posterior) -> list[Block]:
    rows: list[list[Cell]] = [
        [whose, "passed" if d.reliable else "failed", d.draws, round(d.effective_samples), round(d.r_hat, 3), d.solves]
        for whose, d in zip(_WHOSE, (under.diagnostics for under in result.under_each_prior), strict=False)
    ]
    caption = (
        f"Checks on {result.diagnostics.runs} separate runs of the sampler. R-hat must be at most {MOST_R_HAT}, and "
        f"the effective number of draws at least {LEAST_EFFECTIVE}."
    )
    blocks: list[Block] = [
        Table("sampling", caption, ["Priors", "Checks", "Draws", "Effective", "R-hat", "Solves"], rows)
    ]
    if result.diagnostics.unsolved >= 0.01:
        text = (
            f"In {percent(result.diagnostics.unsolved)} of the study's priors an initial value is negative, or the "
            "model fails or is very slow to solve. Those values count as impossible; any that were merely slow and lay "
            "nearest to the draws were solved in full, and do not fit the data."
        )
        blocks.append(Paragraph(text))
    return blocks


def _figures(result: Posterior) -> list[Block]:
    blocks: list[Block] = []
    if shown := figures.densities(result):
        draw = partial(figures.draw_densities, result)
        other = f", and with {_other(result.other_prior)}" if result.other_prior else ""
        caption = f"The posterior with the study's {_kind(result)}{other}."
        blocks.append(Figure("posterior-densities", caption, draw, panel_size(len(shown))))
    caption = "Under the study's priors: the model's curve, and where a repeat of each measurement would fall."
    blocks.append(
        Figure("predictive-bands", caption, partial(figures.draw_bands, result), panel_size(len(result.bands)))
    )
    count = len(figures.paired(result))
    caption = "Draws in pairs. A narrow streak is a combination that the data fix better than its parts."
    caption += (
        " Only the most correlated parameters are shown." if count < len(result.parameters) + bool(result.r0) else ""
    )
    side = min(7.0, 2.4 + 1.1 * count)
    return [*blocks, Figure("posterior-pairs", caption, partial(figures.draw_pairs, result), (side, side))]


def posterior_section(result: Posterior) -> Section:
    blocks = [*warnings_of(result.warnings), *_probability_table(result)]
    blocks += [_summary_table(under, under is result) for under in result.under_each_prior]
    if result.other_prior and (kept := [e.name for e in result.sample.prior.estimates if e.lower <= 0]):
        blocks.append(
            Paragraph(f"The prior of {names(kept)} is uniform in both, since a log-uniform one needs min above 0.")
        )
    blocks += [*_sampling_blocks(result), *_figures(result)]
    return Section("How likely is R0 above 1?" if result.r0 else "The posterior", blocks, _findings(result))
