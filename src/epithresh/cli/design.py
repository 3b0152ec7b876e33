"""The design command."""

from typing import Annotated

import typer

import epithresh as et
from epithresh.cli.options import Samples, Shared, reads_study, sampling_options


@reads_study
def design(
    shared: Shared,
    target: Annotated[
        str, typer.Option(metavar="QUANTITY", help="What to narrow: R0, a parameter or a derived quantity.")
    ] = "R0",
    samples: Samples = None,
) -> None:
    """Rank what to measure next."""
    shared.show(et.design(shared.study, target=target, **sampling_options(shared, samples)))
