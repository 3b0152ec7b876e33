"""A study in another format: SBML, an editable study file, or a section of a manuscript."""

import os
import re
from pathlib import Path
from typing import Literal

from epithresh.engine.integration import EngineName
from epithresh.errors import InputError, suggest
from epithresh.files import check_folder, write_folder, write_new_file
from epithresh.model.loading import StudyLike, as_study
from epithresh.model.toml_export import write_toml

_FORMATS = ("sbml", "latex", "toml")


def export(
    study: StudyLike,
    output: str | os.PathLike[str] | None = None,
    *,
    to: Literal["sbml", "latex", "toml"],
    seed: int = 0,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> str:
    """Return the study as text in another format, and write it to ``output`` if that is given.

    For LaTeX, ``output`` is a .tex file or a folder, and the figures go beside it; without it they are left out.
    """
    if to not in _FORMATS:
        raise InputError(f'unknown format "{to}"', suggest(to, _FORMATS))
    study = as_study(study)
    if to != "latex":
        from epithresh.model.sbml import write_sbml

        text = write_toml(study) if to == "toml" else write_sbml(study)
        if output is not None:
            write_new_file(Path(output), text.encode())
        return text

    from epithresh.reporting import latex
    from epithresh.reporting.outline import sections_of
    from epithresh.reporting.report import figure_files, report

    path = (
        None if output is None else Path(output) if Path(output).suffix == ".tex" else Path(output) / "manuscript.tex"
    )
    # LaTeX cannot take every file name, so the figures' folder gets a plain one.
    stem = re.sub("[^A-Za-z0-9]+", "-", path.stem) if path else ""
    if path:
        check_folder(path.parent, f"latex-{stem}", [path.name])
    sections = sections_of(report(study, seed=seed, engine=engine, workers=workers))
    text = latex.render(study.name, sections, f"{stem}-figures" if path else None)
    if path:
        figures = {f"{stem}-figures/{key}.pdf": forms["pdf"] for key, forms in figure_files(sections, ["pdf"]).items()}
        write_folder(path.parent, f"latex-{stem}", figures | {path.name: text.encode()})
    return text
