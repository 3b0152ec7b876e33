"""The atlas command."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import epithresh as et
from epithresh.cli.options import AsJson, Shared, Starts, assignment
from epithresh.errors import ComputationError
from epithresh.settings import ATLAS_STARTS


def atlas(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or a name such as hbv-atlas.")],
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder that holds the data files.")] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write. A rerun resumes from it.")
    ] = Path("atlas"),
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster that has this scheduler.")
    ] = None,
    values: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a value everywhere. Repeatable.")
    ] = None,
    as_of: Annotated[str | None, typer.Option(metavar="T", help="The time or date that R0 refers to.")] = None,
    until: Annotated[str | None, typer.Option(metavar="T", help="The time or date that scenarios run to.")] = None,
    starts: Starts = ATLAS_STARTS,
    as_json: AsJson = False,
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes the random choices.")] = 0,
    engine: Annotated[str, typer.Option(metavar="auto|heyoka|scipy", help="What integrates the equations.")] = "auto",
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local cores to use; all by default. Results do not depend on it.")
    ] = None,
) -> None:
    """Run a study for every country in your data files."""
    changes = dict(assignment(text, "--set", "NAME=VALUE, as in beta=0.5") for text in values or [])
    options: dict[str, Any] = {"starts": starts, "seed": seed, "engine": engine, "workers": workers}
    try:
        result = et.atlas(
            study, output, data=data, values=changes, as_of=as_of, until=until, scheduler=scheduler, **options
        )
    except KeyboardInterrupt:
        print("Stopped. The finished countries are saved: run the same command again to go on.", file=sys.stderr)
        raise typer.Exit(130) from None
    Shared(result.study, as_json, seed, {}).show(result)
    print(
        f"\nCountries computed: {len(result.computed)}. Reused from an earlier run: {len(result.reused)}.\n"
        f"Open {output / 'atlas.html'} in a browser.",
        file=sys.stderr if as_json else sys.stdout,
    )
    if not any(country.status in ("fitted", "poor fit") for country in result.countries):
        raise ComputationError("No country could be fitted. The page gives the reason for each.")
