"""The options that commands share, and reading their values. Nothing heavy is imported until a command runs."""

import inspect
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epithresh.errors import InputError, Place

if TYPE_CHECKING:
    from rich.console import Console

    from epithresh.model.study import Study
    from epithresh.reporting.blocks import Table
    from epithresh.results import Result

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Budget = Annotated[
    float, typer.Option(metavar="SECONDS", help="Time allowed for formulas and proofs. Numbers do not depend on it.")
]
HoldOut = Annotated[
    str | None, typer.Option(metavar="T", help="Also predict the data from this time on, from a fit to the earlier.")
]
Quantities = Annotated[
    list[str] | None,
    typer.Option(
        "--quantity", metavar="NAME=EXPRESSION", help='Also this quantity, such as "at(prevalence, 2030)". Repeatable.'
    ),
]
Samples = Annotated[
    int | None,
    typer.Option(metavar="N", help="The least number of draws, 4000 by default. Four times as many halve the error."),
]
Starts = Annotated[int, typer.Option(metavar="N", help="How many starting points to search from.")]


@dataclass(frozen=True)
class Shared:
    """The study, and the options that every command which reads one has."""

    study: "Study"
    as_json: bool
    seed: int
    solver: dict[str, Any]
    """The engine and workers, as keyword arguments."""

    def show(self, result: "Result") -> None:
        warn(getattr(result, "warnings", ()))
        if self.as_json:
            print_json(result.to_dict())
            return
        from epithresh.reporting.display import show

        show(result, console())


def console() -> "Console":
    from rich.console import Console

    return Console(width=None if sys.stdout.isatty() else 120)


def write_csv(path: Path, table: "Table") -> None:
    from epithresh.files import write_new_file
    from epithresh.reporting.tables import to_csv

    write_new_file(path, to_csv(table).encode())


def sampling_options(shared: Shared, samples: int | None) -> dict[str, Any]:
    return {"seed": shared.seed, **shared.solver} | ({} if samples is None else {"samples": samples})


def warn(warnings: tuple[str, ...]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))


def _shared(
    study: Annotated[
        str, typer.Argument(metavar="STUDY", help="A study file, an SBML file, or a name from 'epithresh examples'.")
    ],
    *,
    values: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or initial value. Repeatable."),
    ] = None,
    infected: Annotated[
        str | None, typer.Option(metavar="A,B", help="The infected compartments, which an SBML file needs.")
    ] = None,
    country: Annotated[
        str | None, typer.Option(metavar="NAME", help="The country whose values are read from data files.")
    ] = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder that holds the data files.")] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="T", help="Where rates change, the time or date that R0 refers to.")
    ] = None,
    as_json: AsJson = False,
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes the random choices, where there are any.")] = 0,
    engine: Annotated[str, typer.Option(metavar="auto|heyoka|scipy", help="What integrates the equations.")] = "auto",
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Cores to use; all by default. Results do not depend on it.")
    ] = None,
) -> Shared:
    from epithresh.engine.integration import Solver
    from epithresh.model.loading import load

    solver: dict[str, Any] = {"engine": engine, "workers": workers}
    Solver(**solver)
    changes = dict(assignment(text, "--set", "NAME=VALUE, as in beta=0.5") for text in values or [])
    names = None if infected is None else infected.split(",")
    loaded = load(study, values=changes, infected=names, country=country, data=data, as_of=as_of)
    return Shared(loaded, as_json, seed, solver)


def reads_study(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared options, which reach it as its first argument."""
    first, *shared = inspect.signature(_shared).parameters.values()
    own = [p.replace(kind=p.KEYWORD_ONLY) for p in list(inspect.signature(command).parameters.values())[1:]]

    def run(**arguments: Any) -> None:
        given = {p.name: arguments.pop(p.name) for p in (first, *shared)}
        command(_shared(**given), **arguments)

    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__dict__["__signature__"] = inspect.Signature([first, *own, *shared])
    run.__annotations__ = {p.name: p.annotation for p in (first, *own, *shared)}
    return run


def assignment(text: str, option: str, form: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise InputError(f'cannot read "{text}"', f"Write {form}.", Place(option))
    return name.strip(), value.strip()


def ranges(texts: list[str]) -> dict[str, tuple[float, float]]:
    from epithresh.model.scope import constant

    found, form = {}, "NAME=LO:HI, as in beta=0:10, once for each parameter"
    for text in texts:
        name, value = assignment(text, "--vary", form)
        if value.count(":") != 1 or name in found:
            raise InputError(f'cannot read "{text}"', f"Write {form}.", Place("--vary"))
        low, high = (constant(end, Place("--vary", None, text), f"the range of {name}") for end in value.split(":"))
        found[name] = (low, high)
    return found
