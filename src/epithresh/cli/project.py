"""The commands that look ahead."""

from pathlib import Path
from typing import Annotated

import typer

import epithresh as et
from epithresh.cli.options import Samples, Shared, reads_study, sampling_options, write_csv
from epithresh.errors import InputError, Place

Evaluate = Annotated[bool, typer.Option("--evaluate", help="Use the file's values alone, without fitting.")]


@reads_study
def project(
    shared: Shared,
    until: Annotated[
        str | None, typer.Option(metavar="T", help="The time or date to stop at; by default, the study's own.")
    ] = None,
    evaluate: Evaluate = False,
    samples: Samples = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Also write the curves to a new CSV file.")
    ] = None,
) -> None:
    """What each scenario averts, and which targets it meets."""
    result = et.project(shared.study, until=until, evaluate=evaluate, **sampling_options(shared, samples))
    if output:
        from epithresh.reporting.sections.projection import trajectory_table

        write_csv(output, trajectory_table(result))
    shared.show(result)


@reads_study
def plan(
    shared: Shared,
    lever: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LO:HI", help="A parameter to move, in place of the study's [levers]. Repeatable."),
    ] = None,
    cost: Annotated[
        list[str] | None, typer.Option(metavar="NAME=C", help="The cost of moving a lever by 1. Repeatable.")
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="One of the study's [targets], or R0. Repeat it to reach several at once."),
    ] = None,
    probability: Annotated[
        float | None, typer.Option(metavar="P", help="How sure to be, where there is a posterior; 0.9 by default.")
    ] = None,
    evaluate: Evaluate = False,
    samples: Samples = None,
) -> None:
    """The least, or the cheapest mix, that reaches a target or R0 below 1."""
    levers = _numbers(lever or [], "--lever", "NAME=LO:HI, as in coverage=0:1", (0, 2))
    costs = _numbers(cost or [], "--cost", "NAME=C, as in coverage=500", (1,))
    result = et.plan(
        shared.study,
        levers={name: ends or None for name, ends in levers.items()},
        costs={name: values[0] for name, values in costs.items()},
        targets=target or (),
        probability=probability,
        evaluate=evaluate,
        **sampling_options(shared, samples),
    )
    shared.show(result)


def _numbers(texts: list[str], option: str, form: str, counts: tuple[int, ...]) -> dict[str, list[float]]:
    from epithresh.model.scope import constant

    found: dict[str, list[float]] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        parts = value.split(":") if equals else []
        if not name or name in found or len(parts) not in counts:
            raise InputError(f'cannot read "{text}"', f"Write {form}, once for each lever.", Place(option))
        found[name] = [constant(part, Place(option, None, text), f"the value for {name}") for part in parts]
    return found
