"""The posterior command."""

from pathlib import Path
from typing import Annotated

import typer

import epithresh as et
from epithresh.cli.options import Quantities, Samples, Shared, reads_study, sampling_options


@reads_study
def posterior(
    shared: Shared,
    quantities: Quantities = None,
    samples: Samples = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Also write the draws to a new file: .nc (ArviZ) or .csv."),
    ] = None,
) -> None:
    """How likely R0 is to be above 1."""
    from epithresh.files import write_new_file
    from epithresh.reporting.samples import writer_for

    writer = writer_for(output) if output else None
    result = et.posterior(shared.study, quantities=quantities or (), **sampling_options(shared, samples))
    if output and writer:
        write_new_file(output, writer(result))
    shared.show(result)
