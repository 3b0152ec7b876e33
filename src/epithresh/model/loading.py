"""Opening a study: finding its files, laying them over each other, and checking the whole."""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from epithresh.errors import InputError, Place, suggest
from epithresh.model import limits
from epithresh.model.building import build_model
from epithresh.model.bundled import bundled_paths
from epithresh.model.cumulative import cumulative_warnings
from epithresh.model.design_plan import read_candidates
from epithresh.model.document import Document, read_toml
from epithresh.model.fit_plan import read_fit
from epithresh.model.groups import expand_groups
from epithresh.model.names import Names
from epithresh.model.projection_plan import read_projection
from epithresh.model.quantity_plan import read_quantities
from epithresh.model.references import file_references
from epithresh.model.report_plan import read_published, read_report, read_scenarios
from epithresh.model.schema import StudyTable, checked, validate
from epithresh.model.scope import clock_of
from epithresh.model.study import Study
from epithresh.model.text import read_text

StudyLike = Study | str | os.PathLike[str]


def load(
    study: str | os.PathLike[str],
    *,
    values: Mapping[str, float | str] | None = None,
    infected: Sequence[str] | None = None,
    country: str | None = None,
    data: str | os.PathLike[str] | None = None,
    as_of: float | str | datetime.date | None = None,
) -> Study:
    """Read a study file, an SBML file or a bundled study.

    ``values`` replaces parameters or initial values, and ``infected`` names the infected compartments.
    ``country`` and ``as_of`` replace the file's own, and ``data`` is the folder that holds its data files.
    """
    document = read_document(study)
    if infected is not None:
        names = infected.split(",") if isinstance(infected, str) else list(infected)
        document = _with_option(document, "infected", [name.strip() for name in names])
    document = _with_option(prepared(document, values, as_of), "country", country)
    if any(file_references(document)):
        from epithresh.model.sourced import resolve_sources

        document = resolve_sources(document, None if data is None else Path(data))
    return build_study(document)


def read_document(study: str | os.PathLike[str]) -> Document:
    """A study's tables as they were written, laid over those of its ``model``."""
    return _read(_locate(os.fspath(study), Path(), None), (), None)


def prepared(
    document: Document, values: Mapping[str, float | str] | None, as_of: float | str | datetime.date | None
) -> Document:
    """The document with its groups expanded and the user's changes made. Its data files are still unread."""
    document = expand_groups(_with_option(document, "as_of", as_of))
    return _with_values(document, values) if values else document


def _with_option(document: Document, key: str, value: object) -> Document:
    if value is None:
        return document
    places = {where: place for where, place in document.places.items() if where[0] != key}
    option = Place("--" + key.replace("_", "-"))
    return replace(document, tables=document.tables | {key: value}, places=places | {(key,): option})


def as_study(study: StudyLike) -> Study:
    return study if isinstance(study, Study) else load(study)


def _locate(name: str, folder: Path, named_at: Place | None) -> Path:
    path, bundled = folder / Path(name).expanduser(), bundled_paths()
    # os.path answers False where pathlib raises, as for a name that is too long.
    is_file = os.path.exists(path) and not os.path.isdir(path)  # noqa: PTH110, PTH112
    if is_file or name in bundled:
        return path if is_file else bundled[name]
    nearby = [file.name for file in sorted(folder.glob("*.toml"))]
    otherwise = 'Give the path of a study file, or a name from "epithresh examples".'
    raise InputError(f'there is no study file "{path}"', suggest(name, [*nearby, *bundled], otherwise), named_at)


def _read(path: Path, chain: tuple[Path, ...], named_at: Place | None) -> Document:
    if path.resolve() in chain or len(chain) >= limits.MODEL_CHAIN:
        raise InputError(
            f'"model" leads back to {path.name}, or through more than {limits.MODEL_CHAIN} files',
            "Point it at a file that holds the equations.",
            named_at,
        )
    text = read_text(path, named_at)
    if text.lstrip().startswith("<"):
        from epithresh.model.sbml import read_sbml

        return read_sbml(text, str(path))
    document = read_toml(text, str(path))
    parent = document.tables.get("model")
    if not isinstance(parent, str):
        return document
    place = document.place("model")
    base = _read(_locate(parent, path.parent, place), (*chain, path.resolve()), place)
    # Published figures belong to the values in their own file, so they are not handed down.
    return document.over(replace(base, tables={key: v for key, v in base.tables.items() if key != "published"}))


def _with_values(document: Document, values: Mapping[str, float | str]) -> Document:
    tables = {key: document.tables.get(key, {}) for key in ("definitions", "compartments", "parameters")}
    checked(StudyTable, {key: table for key, table in tables.items() if not isinstance(table, dict)}, document)
    headings = {name: key for key, table in tables.items() for name in table}
    known = Names(headings)
    changes = Document(document.source, {})
    for key, value in values.items():
        option = f"{key}={value}"
        place = Place("--set", None, option, 0, len(key))
        members = document.grouping.notation.named(key, place) if document.grouping else ()
        for member in members or [key]:
            name = known.require(member, "parameter or compartment", place)
            changes.tables.setdefault(headings[name], {})[name] = str(value)
            changes.places[headings[name], name] = Place("--set", None, option, len(key) + 1, len(str(value)))
    return changes.over(document)


def build_study(document: Document) -> Study:
    """Check a whole document and build the study that it describes."""
    table = validate(document)
    clock, start = clock_of(document, table)
    model, values = build_model(document, table, clock, start)
    labels, units, sources = (
        {model.names.require(name, "name", document.key_place(key, name)): text for name, text in texts.items()}
        for key, texts in (("labels", table.labels), ("units", table.units), ("sources", table.sources))
    )
    name = table.name or Path(document.source).stem
    study = Study(name, model, values, clock, document, table.description, table.source, labels, units, sources)
    study = replace(study, limits=tuple(table.limits), scenarios=read_scenarios(study, table.scenarios))
    published = tuple(read_published(study, label, entry) for label, entry in table.published.items())
    plan = None if table.fit is None else read_fit(study, table.fit)
    study = replace(
        study,
        fit=plan,
        report=read_report(study, table.report),
        published=published,
        warnings=(
            *(f"The parameter {name} is negative ({value:g})." for name, value in values.items() if value < 0),
            *document.warnings,
            *(cumulative_warnings(study, plan) if plan else ()),
        ),
    )
    # A mistake in these tables is reported by every command, not only by the one that uses them.
    read_quantities(study)
    read_candidates(study)
    read_projection(study)
    return study
