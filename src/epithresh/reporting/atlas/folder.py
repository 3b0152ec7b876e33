"""Running a study for every country, and writing the page with its table and numbers as files beside it."""

import json
import os
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from epithresh.dynamics.simulation import Moment
from epithresh.engine.integration import EngineName, Solver
from epithresh.errors import InputError, Place, require_count
from epithresh.files import check_folder, write_folder
from epithresh.model.document import Document
from epithresh.model.loading import prepared, read_document
from epithresh.planning.atlas.calibration import Search
from epithresh.planning.atlas.cluster import Cluster
from epithresh.planning.atlas.runners import local_runner
from epithresh.planning.atlas.store import opened
from epithresh.planning.atlas.survey import Atlas, Survey
from epithresh.reporting.atlas.page import page_of
from epithresh.reporting.atlas.sheet import sheet_of
from epithresh.reporting.tables import to_csv
from epithresh.settings import ATLAS_STARTS

__all__ = ["Atlas", "atlas"]

_FILES = ("atlas.html", "atlas.csv", "atlas.json")


def atlas(
    study: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    data: str | os.PathLike[str] | None = None,
    values: Mapping[str, float | str] | None = None,
    as_of: Moment | None = None,
    until: Moment | None = None,
    starts: int = ATLAS_STARTS,
    scheduler: str | None = None,
    seed: int = 0,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> Atlas:
    """Fit a study to each country in its data files, which are looked for in the folder ``data``.

    ``study`` is a path or a bundled name. ``output`` gets atlas.html, atlas.csv and atlas.json, and keeps each finished
    country, so that a later run repeats only what has changed. The work is done on ``workers`` local processes, or on
    the Dask cluster whose ``scheduler`` has that address. ``values`` and ``as_of`` are as for ``load``.
    """
    if not isinstance(study, str | os.PathLike):
        raise InputError("a loaded study holds one country's data only", "Pass the study's path or bundled name.")
    Solver(engine, workers=workers)
    require_count("starts", starts, 1, 1_000_000)
    require_count("seed", seed, 0, 2**63)
    folder = None if output is None else Path(output)
    document = _ending(prepared(read_document(study), values, as_of), until)
    search = Search(int(starts), int(seed), Solver(engine, workers=1))
    survey = Survey(document, None if data is None else Path(data), search)
    runner = local_runner(workers, len(survey.places.fitted)) if scheduler is None else Cluster(scheduler)
    with closing(runner), opened(folder, lambda path: check_folder(path, "atlas", list(_FILES))) as store:
        result = survey.run(store, runner)
        if folder is not None:
            texts = page_of(result), to_csv(sheet_of(result)), json.dumps(result.to_dict(), allow_nan=False)
            write_folder(folder, "atlas", {name: text.encode() for name, text in zip(_FILES, texts, strict=True)})
    return result


def _ending(document: Document, until: Moment | None) -> Document:
    if until is None:
        return document
    option = Document(document.source, {"projection": {"until": until}}, {("projection", "until"): Place("--until")})
    return option.over(document)
