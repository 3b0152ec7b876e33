"""A projection: which targets each scenario meets, when, and what it averts."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

from epithresh.model.projection_plan import STATUS_QUO
from epithresh.planning.attainment import Attainment
from epithresh.planning.ensemble import Chance, Spread
from epithresh.planning.projection import Count, Projection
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
    r0_number,
    warnings_of,
)
from epithresh.reporting.figures import projection as figures
from epithresh.reporting.figures.style import panel_size
from epithresh.reporting.outlook import (
    amount,
    at_text,
    basis_text,
    capital,
    chance_cells,
    chance_text,
    change_text,
    doubt_text,
    level_text,
    moved_by_prior,
    probability_text,
    scenario_text,
    share,
    spread_text,
    time_text,
    under,
    when_text,
    with_deadline,
    words,
)
from epithresh.reporting.sections.groups import short_names
from epithresh.reporting.sections.threshold import split_note

_MOST_PANELS, _MOST_COLUMNS = 6, 4
_BANDS = {
    "values": "",
    "compatible": " Lines are the best fit, and bands span the compatible fits.",
    "posterior": " Lines are medians, and bands hold 95% of the posterior.",
}
_EXTENTS = {
    "values": {"all": "met", "none": "missed", "some": "not known"},
    "compatible": {"all": "met by all compatible fits", "some": "met by some fits only", "none": "met by no fit"},
}


def _chances_text(result: Projection, chances: Mapping[str, Chance]) -> str:
    """The scenarios, gathered by what can be said of them."""
    found: dict[str, list[str]] = {}
    for key, chance in chances.items():
        said = (
            chance_text(chance, result.basis) if chance.error is not None else _EXTENTS[result.basis][chance.holds_for]
        )
        found.setdefault(said, []).append(key)
    every = len(found) == 1 and len(chances) > 2
    parts = [f"{said} {'in every scenario' if every else f'with {under(keys)}'}" for said, keys in found.items()]
    return ("the probability is " if result.basis == "posterior" else "") + "; ".join(parts)


def averted_text(result: Projection, counts: Mapping[str, Count], form: Callable[[float], str] = amount) -> str:
    """What one scenario does to the counts, beginning with the verb."""
    said: dict[str, list[str]] = {}
    for key, count in counts.items():
        averted, part = count.averted, count.share_averted
        if max(abs(averted.lower), abs(averted.upper)) <= 1e-8 * count.total.upper:
            said.setdefault("averts", []).append(f"no {words(key)}")
            continue
        verb = "adds" if averted.upper <= 0 else "averts"
        if verb == "adds":
            averted, part = (Spread(-each.value, -each.upper, -each.lower) for each in (averted, part))
        shares = f"{spread_text(part, result.basis, share)} {'to' if verb == 'adds' else 'of'}"
        size = shares if in_shares(result, count) else spread_text(averted, result.basis, form)
        said.setdefault(verb, []).append(f"{size} {words(key)}")
    return " but ".join(f"{verb} {listed(texts)}" for verb, texts in said.items())


def in_shares(result: Projection, count: Count) -> bool:
    """Whether the model counts shares of a population, so that a total is no number of people."""
    return sum(result.study.initial_values().values()) < 10 and count.total.upper + count.averted.upper < 10


def prior_finding(result: Projection) -> Iterator[str]:
    if result.basis != "posterior":
        return
    if result.ensemble.other is None:
        yield "How much these results depend on the prior was not checked."
        return
    moved = [
        (abs(each.probability - each.other_prior), each.probability, each.other_prior, scenario, what)
        for scenario, outcome in result.scenarios.items()
        for what, each in [
            *((f"“{with_deadline(result.study, result.targets[key])}”", each) for key, each in outcome.targets.items()),
            ("R0 below 1", outcome.r0_below_one),
        ]
        if each and each.probability is not None and each.other_prior is not None and moved_by_prior(each)
    ]
    if moved:
        _, own, other, scenario, what = max(moved)
        yield (
            f"The conclusion depends on the prior. With uniform and log-uniform exchanged, the probability of {what} "
            f"with {scenario_text(scenario)} moves from {probability_text(own)} to {probability_text(other)}."
        )
    elif averted_moves(result):
        yield "How much is averted depends on the prior: the table gives it under both."
    else:
        yield "These results hardly change when uniform and log-uniform priors are exchanged."


def averted_moves(result: Projection) -> bool:
    """Whether the other priors move a median by over a quarter of the wider interval, as for a posterior."""
    counts = [count for outcome in result.scenarios.values() for count in outcome.counts.values()]
    return any(
        abs(own.value - other.value) > max(own.upper - own.lower, other.upper - other.lower) / 4 + 1e-6 * total.value
        for own, other, total in ((count.averted, count.averted_other_prior, count.total) for count in counts)
        if other
    )


def _findings(result: Projection) -> Iterator[str]:
    study, basis, outcomes = result.study, result.basis, result.scenarios
    yield from doubt_text(result.doubts)
    for key, target in result.targets.items():
        chances = {scenario: outcome.targets[key] for scenario, outcome in outcomes.items()}
        yield f"{capital(with_deadline(study, target))}: {_chances_text(result, chances)}."
    end = time_text(study, result.until)
    for scenario, outcome in outcomes.items():
        if scenario != STATUS_QUO and outcome.counts:
            yield f"By {end}, {scenario_text(scenario)} {averted_text(result, outcome.counts)}."
    if len(outcomes) == 1 or not outcomes[STATUS_QUO].counts:
        for scenario, outcome in outcomes.items():
            for key, course in list(outcome.trajectories.items())[: 3 if len(outcomes) == 1 else 1]:
                last = spread_text(Spread(course.value[-1], course.lower[-1], course.upper[-1]), basis)
                yield f"With {scenario_text(scenario)}, {name(key)} is {last} {at_text(study, result.until)}."
    if len(outcomes) == 1:
        yield "There is no other scenario to compare with. Add one as [scenarios.NAME] to see what it averts."
    yield from prior_finding(result)
    yield basis_text(study, basis, result.parameter_sets)


def _chance_header(result: Projection, title: str) -> list[str]:
    return [title, *["With the other priors"] * (result.ensemble.other is not None)]


def _target_table(result: Projection, index: int, key: str) -> Table:
    study, basis, target = result.study, result.basis, result.targets[key]
    each = {scenario: outcome.targets[key] for scenario, outcome in result.scenarios.items()}
    relapses = any(found.first_met != found.stays_met for found in each.values())

    def row(found: Attainment) -> list[Cell]:
        times = [when_text(study, when, basis, result.until) for when in (found.first_met, found.stays_met)]
        level = spread_text(found.level, basis, partial(level_text, target))
        return [*chance_cells(found, basis), level, *times[: 1 + relapses]]

    level = (
        "Level then" if target.relative_to is None else f"Level then, against {time_text(study, target.relative_to)}"
    )
    header = [
        *_chance_header(result, "At the deadline"),
        level,
        *(["First met", "Stays met"] if relapses else ["Met by"]),
    ]
    caption = f"{capital(with_deadline(study, target))}."
    caption += " After ± comes the Monte Carlo error, in percentage points." * (basis == "posterior" and not index)
    rows = [[capital(words(scenario)), *row(found)] for scenario, found in each.items()]
    return Table(f"target-{index + 1}", caption, ["Scenario", *header], rows)


def _count_table(result: Projection, index: int, key: str) -> Table:
    study, basis, rows = result.study, result.basis, []
    counts = {scenario: outcome.counts[key] for scenario, outcome in result.scenarios.items()}
    both = averted_moves(result)
    for scenario, count in counts.items():
        averted = [spread_text(count.averted, basis), spread_text(count.share_averted, basis, share)]
        averted += [spread_text(count.averted_other_prior, basis)] if both and count.averted_other_prior else []
        cells = [None] * len(averted) if scenario == STATUS_QUO else averted
        rows.append([capital(words(scenario)), spread_text(count.total, basis), *cells])
    caption = f"{capital(words(key))} from {time_text(study, result.start)} to {time_text(study, result.until)}"
    caption += ", in the model's units." if in_shares(result, counts[STATUS_QUO]) else "."
    header = ["Scenario", "Total", "Averted", "Share averted", *["Averted, with the other priors"] * both]
    return Table(f"averted-{index + 1}", caption, header, rows)


def _r0_table(result: Projection) -> Iterator[Table]:
    rows: list[list[Cell]] = []
    for key, outcome in result.scenarios.items():
        if outcome.r0 and outcome.r0_below_one:
            value = spread_text(outcome.r0, result.basis, partial(r0_number, digits=3))
            chance = chance_cells(outcome.r0_below_one, result.basis) if result.basis != "values" else []
            rows.append([capital(words(key)), value, *chance])
    header = ["Scenario", "R0", *(_chance_header(result, "Below 1") if result.basis != "values" else [])]
    if rows:
        yield Table("projected-r0", f"R0 if the rates of {time_text(result.study, result.until)} last.", header, rows)


def _changes_table(result: Projection) -> Iterator[Table]:
    study, rows = result.study, []
    for key, outcome in result.scenarios.items():
        alike: dict[str, list[str]] = {}
        for changed, change in outcome.changes.items():
            alike.setdefault(change_text(study, change), []).append(changed)
        rows += [[capital(words(key)), names(short_names(study, changed)), text] for text, changed in alike.items()]
    if rows:
        caption = "What each scenario changes. A change stays in force, and everything else follows the study."
        yield Table("scenario-changes", caption, ["Scenario", "Parameter", "Change"], rows)


def _figures(result: Projection, key: str, caption: str, subjects: list[figures.Subject]) -> Iterator[Figure]:
    subjects, others, caption = subjects[:_MOST_PANELS], list(result.scenarios)[1:], caption + _BANDS[result.basis]
    if len(others) < 2 or (result.basis == "values" and len(others) <= _MOST_PANELS):
        columns = 2 if len(subjects) == 4 else min(len(subjects), 3)
        width, height = panel_size(len(subjects), columns)
        draw = partial(figures.draw_together, result=result, subjects=subjects, scenarios=others, columns=columns)
        yield Figure(key, caption, draw, (width, min(height, 4.6) + 0.4))
        return
    for first in range(0, len(others), _MOST_COLUMNS):
        draw = partial(figures.draw_apart, result=result, subjects=subjects, scenarios=others[first:][:_MOST_COLUMNS])
        yield Figure(f"{key}-{first + 1}" if first else key, caption, draw, (7.0, 1.0 + 1.5 * len(subjects)))


def projection_sections(result: Projection) -> list[Section]:
    blocks: list[Block] = [*warnings_of(result.warnings), *_changes_table(result)]
    if result.targets:
        caption = "Each scenario against the targets. A star marks a target at its deadline."
        blocks += _figures(result, "targets", caption, figures.target_subjects(result))
    blocks += [_target_table(result, index, key) for index, key in enumerate(result.targets)]
    together = {key: outcome.all_targets for key, outcome in result.scenarios.items() if outcome.all_targets}
    if len(result.targets) > 1:
        blocks.append(Paragraph(f"All targets at once: {_chances_text(result, together)}."))
    blocks += _figures(result, "projection", "Each scenario over time.", figures.trajectory_subjects(result))
    blocks += [_count_table(result, index, key) for index, key in enumerate(result.scenarios[STATUS_QUO].counts)]
    if result.basis != "values" and len(result.scenarios) > 1:
        paired = "What is averted is worked out for each parameter set in turn, against its own status quo."
        blocks.append(Paragraph(paired, detail=True))
    blocks += [*_r0_table(result), *split_note(result.new_infections, result.study)]
    return [Section("Projections", blocks, list(_findings(result)))]


def trajectory_table(result: Projection) -> Table:
    """Every trajectory in long form, for a CSV file."""
    clock, rows = result.study.clock, []
    times = [[time, *([clock.text(time)] if clock.date else [])] for time in result.time.tolist()]
    for key, outcome in result.scenarios.items():
        courses = {**outcome.trajectories, **{f"target {t}": each.course for t, each in outcome.targets.items()}}
        for quantity, course in courses.items():
            columns = (column.tolist() for column in (course.value, course.lower, course.upper))
            rows += [[key, quantity, *time, *values] for time, *values in zip(times, *columns, strict=True)]
    return Table(
        "", "", ["scenario", "quantity", "time", *["date"] * bool(clock.date), "value", "lower", "upper"], rows
    )
