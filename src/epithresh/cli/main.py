"""The epithresh command."""

import io
import os
import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import epithresh as et
from epithresh.cli.atlas import atlas
from epithresh.cli.data import data
from epithresh.cli.design import design
from epithresh.cli.options import (
    AsJson,
    Budget,
    HoldOut,
    Shared,
    Starts,
    print_json,
    ranges,
    reads_study,
    warn,
    write_csv,
)
from epithresh.cli.posterior import posterior
from epithresh.cli.profile import identify, profile
from epithresh.cli.project import plan, project
from epithresh.errors import ComputationError, InputError
from epithresh.settings import ALGEBRA_SECONDS, DEFAULT_STARTS

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"epithresh {et.__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Will an infection persist, what would stop it, and how sure can we be? One model file answers.

    To begin: epithresh report hbv-india -o report
    """


@app.command()
@reads_study
def report(
    shared: Shared,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")] = Path(
        "report"
    ),
    samples: Annotated[int | None, typer.Option(metavar="N", help="Samples for global sensitivity.")] = None,
    starts: Starts = DEFAULT_STARTS,
    hold_out: HoldOut = None,
) -> None:
    """Run every analysis and write an HTML report."""
    result = et.report(
        shared.study, output, samples=samples, starts=starts, hold_out=hold_out, seed=shared.seed, **shared.solver
    )
    warn(result.analysis.warnings)
    shared.show(result)
    print(f"\nOpen {output / 'report.html'} in a browser.", file=sys.stderr if shared.as_json else sys.stdout)


@app.command()
@reads_study
def analyze(shared: Shared, budget: Budget = ALGEBRA_SECONDS) -> None:
    """R0, equilibria, stability and critical values."""
    shared.show(et.analyze(shared.study, budget=budget))


@app.command()
@reads_study
def simulate(
    shared: Shared,
    until: Annotated[str, typer.Option(metavar="T", help="The time or date to stop at.")],
    points: Annotated[int, typer.Option(metavar="N", help="How many times to report.")] = 201,
    rtol: Annotated[float, typer.Option(help="Relative tolerance.")] = 1e-10,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Also write a new CSV file.")
    ] = None,
) -> None:
    """Solve the model over time."""
    run = et.simulate(shared.study, until=until, points=points, rtol=rtol, **shared.solver)
    if run.failed:
        reached = [time for time, state in zip(run.time, run.states[0], strict=True) if state[0] == state[0]]
        raise ComputationError(
            f"The solution could not be continued beyond time {max(reached, default=run.time[0]):g}: a rate has no "
            "value there, or the solution grows without limit or needs too many steps. Check the rates, or "
            "lower --until."
        )
    if output:
        from epithresh.reporting.blocks import Table

        rows = list(zip(*(column.tolist() for column in (run.time, *run.values.values())), strict=True))
        write_csv(output, Table("", "", ["time", *run.values], rows))
    shared.show(run)


@app.command()
@reads_study
def bifurcate(
    shared: Shared,
    vary: Annotated[
        list[str], typer.Option(metavar="NAME=LO:HI", help="The parameter and its range. A second gives a map.")
    ],
    budget: Budget = ALGEBRA_SECONDS,
) -> None:
    """Follow the equilibria as parameters vary."""
    shared.show(et.bifurcate(shared.study, vary=ranges(vary), budget=budget))


@app.command()
@reads_study
def sensitivity(
    shared: Shared,
    output: Annotated[
        str, typer.Option(metavar="NAME", help="R0, or a compartment or observable in the long run.")
    ] = "R0",
    spread: Annotated[float, typer.Option(help="Each parameter moves by this fraction either way.")] = 0.2,
    samples: Annotated[int, typer.Option(metavar="N", help="The size of the Latin hypercube.")] = 2000,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LO:HI", help="Move only these, over these ranges.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="T", help="Read the output at this time, and follow PRCC up to it.")
    ] = None,
    sobol: Annotated[bool, typer.Option(help="Also compute Sobol indices.")] = True,
) -> None:
    """Which parameters matter: PRCC and Sobol indices."""
    sampling: dict[str, Any] = {"spread": spread, "samples": samples, "vary": ranges(vary or []), "seed": shared.seed}
    shared.show(et.sensitivity(shared.study, output=output, until=until, sobol=sobol, **sampling, **shared.solver))


@app.command()
@reads_study
def fit(
    shared: Shared,
    starts: Starts = DEFAULT_STARTS,
    evaluate: Annotated[bool, typer.Option("--evaluate", help="Score the file's values without searching.")] = False,
    hold_out: HoldOut = None,
) -> None:
    """Estimate parameters from the study's data."""
    shared.show(
        et.fit(shared.study, starts=starts, evaluate=evaluate, hold_out=hold_out, seed=shared.seed, **shared.solver)
    )


for _command in (profile, identify, posterior, design, project, plan, atlas, data):
    app.command()(_command)


@app.command()
@reads_study
def export(
    shared: Shared,
    to: Annotated[str, typer.Option(metavar="sbml|latex|toml", help="The format.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="PATH", help="The file to write; for LaTeX, a .tex file or a folder."),
    ] = None,
) -> None:
    """Write the study as SBML, LaTeX or TOML."""
    options: dict[str, Any] = {"to": to, "seed": shared.seed}
    text = et.export(shared.study, output, **options, **shared.solver)
    warn(shared.study.warnings)
    if to == "latex" and output is None:
        warn(("The figures are left out. Give -o FOLDER to have them.",))
    if shared.as_json:
        print_json({"format": to, "path": output and str(output), "text": text})
    elif output:
        print(f"Wrote {output}.")
    else:
        sys.stdout.buffer.write(text.encode())


@app.command()
def examples(as_json: AsJson = False) -> None:
    """List the bundled studies."""
    found = et.examples()
    if as_json:
        print_json({"examples": [vars(example) for example in found]})
        return
    for example in found:
        print(textwrap.fill(example.description, 100, initial_indent=f"{example.name:<14}", subsequent_indent=" " * 14))
    print('\nUse a name in place of a study file, or copy one to edit with "epithresh init NAME".')


@app.command()
def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from 'epithresh examples'.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PATH", help="The new file, or its folder.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Copy a bundled study to edit."""
    path = et.init(name, output)
    if as_json:
        print_json({"path": str(path)})
    else:
        print(f'Wrote {path}. Edit it, then run "epithresh report {path} -o report".')


def main() -> None:
    """Exit with 0 when done, 2 for bad input and 1 when the computation failed."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # The matrices here are small, and threads in the linear algebra would only compete with the engine's own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="epithresh")
    except (InputError, ComputationError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except Exception as error:
        if os.environ.get("EPITHRESH_DEBUG"):
            raise
        print(
            f"epithresh failed unexpectedly ({type(error).__name__}: {error}). This is a fault in the program: please "
            "report it with your study file. Setting EPITHRESH_DEBUG=1 shows where it happened.",
            file=sys.stderr,
        )
        sys.exit(1)
