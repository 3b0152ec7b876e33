"""The posterior command."""

from pathlib import Path
from typing import Annotated, Any

import typer

import epithresh as et
from epithresh.cli.options import Shared, reads_study
from epithresh.cli.profile import Quantities

Samples = Annotated[
    int | None,
    typer.Option(metavar="N", help="The least number of draws, 4000 by default. Four times as many halve the error."),
]


def sampling_options(shared: Shared, samples: int | None) -> dict[str, Any]:
    return {"seed": shared.seed, **shared.solver} | ({} if samples is None else {"samples": samples})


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
