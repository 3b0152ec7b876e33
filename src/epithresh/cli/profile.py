"""The commands that say what the data determine."""

from typing import Annotated, Any

import typer

import epithresh as et
from epithresh.cli.options import Shared, Starts, reads_study
from epithresh.settings import DEFAULT_STARTS


@reads_study
def profile(
    shared: Shared,
    starts: Starts = DEFAULT_STARTS,
    threshold: Annotated[float | None, typer.Option(help="The largest objective that counts as compatible.")] = None,
    threshold_multiple: Annotated[float | None, typer.Option(help="The same, as a multiple of the minimum.")] = None,
) -> None:
    """How far the data let each parameter and R0 move."""
    limits: dict[str, Any] = {"threshold": threshold, "threshold_multiple": threshold_multiple}
    shared.show(et.profile(shared.study, starts=starts, seed=shared.seed, **limits, **shared.solver))


def identify() -> None:
    """Which parameter combinations the data determine."""
