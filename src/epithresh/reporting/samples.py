"""A posterior's draws as a file for other programs."""

import io
from collections.abc import Callable
from pathlib import Path

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.errors import InputError, Place
from epithresh.inference.posterior import Posterior, UnderPrior
from epithresh.reporting.blocks import Cell, Table, plain_text
from epithresh.reporting.tables import to_csv

_INDICES = ("prior", "chain", "draw")


def _columns(under: UnderPrior) -> dict[str, Floats]:
    """The draws under names that netCDF allows and that no index has."""
    columns: dict[str, Floats] = {}
    for name, values in under.draws.items():
        key = plain_text(name).replace("/", "∕")
        while key in columns or key in (*_INDICES, "."):
            key += "_"
        columns[key] = values
    return columns


def as_netcdf(result: Posterior) -> bytes:
    """ArviZ's own format, and the only one that both its 0.x and 1.x releases read."""
    import h5netcdf  # type: ignore[import-untyped]

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for title, under in zip(("posterior", "posterior_other_prior"), result.under_each_prior, strict=False):
            group, columns = file.create_group(title), _columns(under)
            group.dimensions = dict(zip(_INDICES[1:], next(iter(columns.values())).shape, strict=True))
            for index, dimension in group.dimensions.items():
                group.create_variable(index, (index,), data=np.arange(dimension.size))
            for name, values in columns.items():
                group.create_variable(name, _INDICES[1:], data=values)
            group.attrs["inference_library"] = "epithresh"
            group.attrs["priors"] = ", ".join(f"{name}: {kind}" for name, kind in under.priors.items())
            group.attrs["problems"] = "; ".join(under.diagnostics.problems) or "none"
    return buffer.getvalue()


def as_csv(result: Posterior) -> bytes:
    names = list(_columns(result))
    rows: list[list[Cell]] = []
    for title, under in zip(("study", "other"), result.under_each_prior, strict=False):
        columns = _columns(under)
        missing = np.full_like(next(iter(columns.values())), np.nan)
        runs = np.dstack([columns.get(name, missing) for name in names]).tolist()
        rows += [[title, chain, draw, *row] for chain, run in enumerate(runs) for draw, row in enumerate(run)]
    return to_csv(Table("", "", [*_INDICES, *names], rows)).encode()


def writer_for(path: Path) -> Callable[[Posterior], bytes]:
    writers = {".nc": as_netcdf, ".csv": as_csv}
    if path.suffix.lower() not in writers:
        remedy = "End the name in .nc for ArviZ, or in .csv for a spreadsheet or R."
        raise InputError(f'cannot tell which format "{path.name}" should have', remedy, Place("--output"))
    return writers[path.suffix.lower()]
