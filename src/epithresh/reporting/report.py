"""Writing the report: one page, with its figures, tables and numbers as files beside it."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

from epithresh.dynamics.simulation import Moment
from epithresh.engine.integration import EngineName, Solver
from epithresh.errors import require_count
from epithresh.files import check_folder, write_folder
from epithresh.model.loading import StudyLike, as_study
from epithresh.progress import progress
from epithresh.reporting import html
from epithresh.reporting.blocks import Figure, Section, Table
from epithresh.reporting.figures.style import render
from epithresh.reporting.gathering import PARTS, Gatherer, Report
from epithresh.reporting.outline import sections_of
from epithresh.reporting.samples import as_netcdf
from epithresh.reporting.tables import to_csv
from epithresh.settings import DEFAULT_STARTS


def report(
    study: StudyLike,
    output: str | os.PathLike[str] | None = None,
    *,
    samples: int | None = None,
    starts: int = DEFAULT_STARTS,
    hold_out: Moment | None = None,
    seed: int = 0,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> Report:
    """Run every analysis that applies, and write report.html, results.json, figures/ and tables/ into ``output``.

    Only files that an earlier report wrote there, and that nobody has edited, are replaced.
    """
    study, solver = as_study(study), Solver(engine, workers=workers)
    require_count("starts", starts, 1, 1_000_000)
    require_count("seed", seed, 0, 2**63)
    if output is not None:
        check_folder(Path(output), "report", ["report.html", "results.json"])
    with progress("Analysing", PARTS) as advance:
        result = Gatherer(study, solver, seed, advance).run(samples, starts, hold_out)
    if output is not None:
        write_folder(Path(output), "report", _files(result))
    return result


def figure_files(sections: Sequence[Section], formats: Sequence[str], dpi: int = 300) -> dict[str, dict[str, bytes]]:
    """Every figure's files, by key and format."""
    figures = [block for section in sections for block in section.blocks if isinstance(block, Figure)]
    files = {}
    with progress("Drawing figures", len(figures)) as advance:
        for figure in figures:
            files[figure.key] = render(figure, formats, dpi)
            advance()
    return files


def _files(result: Report) -> dict[str, bytes]:
    sections = sections_of(result)
    figures = figure_files(sections, ("png", "pdf"))
    files = {f"figures/{key}.{form}": content for key, forms in figures.items() for form, content in forms.items()}
    for block in (block for section in sections for block in section.blocks if isinstance(block, Table)):
        files[f"tables/{block.key}.csv"] = to_csv(block).encode()
    pictures = {key: forms["png"] for key, forms in figures.items()}
    if result.posterior:
        files["posterior.nc"] = as_netcdf(result.posterior)
    files["results.json"] = json.dumps(result.to_dict(), allow_nan=False).encode()
    files["report.html"] = html.render("report", result.name, sections, pictures, result.study.description).encode()
    return files
