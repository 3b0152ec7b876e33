"""The commands that say what the data determine."""

from typing import Annotated, Any

import typer

import epithresh as et
from epithresh.cli.options import Quantities, Shared, Starts, reads_study
from epithresh.settings import DEFAULT_STARTS


@reads_study
def profile(
    shared: Shared,
    quantities: Quantities = None,
    starts: Starts = DEFAULT_STARTS,
    threshold: Annotated[float | None, typer.Option(help="The largest objective that counts as compatible.")] = None,
    threshold_multiple: Annotated[float | None, typer.Option(help="The same, as a multiple of the minimum.")] = None,
) -> None:
    """How far the data let each parameter and R0 move."""
    limits: dict[str, Any] = {"threshold": threshold, "threshold_multiple": threshold_multiple}
    options = limits | shared.solver
    shared.show(et.profile(shared.study, quantities=quantities or (), starts=starts, seed=shared.seed, **options))


@reads_study
def identify(
    shared: Shared,
    quantities: Quantities = None,
    starts: Annotated[int | None, typer.Option(metavar="N", help="How many starting points the fit has.")] = None,
) -> None:
    """Which parameter combinations the data determine, and why."""
    shared.show(
        et.identify(shared.study, quantities=quantities or (), starts=starts, seed=shared.seed, **shared.solver)
    )
