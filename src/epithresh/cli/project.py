"""The commands that look ahead."""

from pathlib import Path
from typing import Annotated

import typer

import epithresh as et
from epithresh.cli.options import Shared, reads_study
from epithresh.cli.posterior import Samples, sampling_options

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
        from epithresh.files import write_new_file
        from epithresh.reporting.sections.projection import trajectory_table
        from epithresh.reporting.tables import to_csv

        write_new_file(output, to_csv(trajectory_table(result)).encode())
    shared.show(result)


def plan() -> None:
    """The least that reaches a target."""
