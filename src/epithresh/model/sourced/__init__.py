"""Replacing each reference to a data file by the numbers that it holds."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from epithresh.model.document import Document, Key
from epithresh.model.references import data_entries, file_references
from epithresh.model.schema import checked
from epithresh.model.sourced.entries import resolve_entry
from epithresh.model.sourced.fetching import Fetcher
from epithresh.model.sourced.tables import EntryTable, ValueTable
from epithresh.model.sourced.values import resolve_value
from epithresh.sources.absent import MissingData, MissingSource
from epithresh.sources.places import Location, by_kind, country_name
from epithresh.sources.selection import indicators_for

__all__ = ["Countries", "MissingData", "MissingSource", "countries_in", "resolve_sources"]


def resolve_sources(document: Document, folder: Path | None) -> Document:
    """The document with plain numbers, and their origins. Files are looked for in ``folder`` first."""
    references = dict(file_references(document))
    if not references:
        return document
    fetcher, tables = Fetcher(document, folder), dict(document.tables)
    for key, raw in references.items():
        if key[0] != "fit":
            heading, name = map(str, key)
            with fetcher.blaming(key):
                tables[heading] = tables[heading] | {name: resolve_value(fetcher, heading, name, raw)}
    kept: list[Any] = []
    moved: dict[Key, Key] = {}
    for index, entry in enumerate(data_entries(document)):
        key, new_key = ("fit", "data", index), ("fit", "data", len(kept))
        with fetcher.blaming(key):
            result = (
                resolve_entry(fetcher, key, new_key, entry, tables["fit"].get("noise")) if key in references else entry
            )
        if result is not None:
            kept.append(result)
            moved[key] = new_key
    if data_entries(document):
        if not kept:
            problem = "none of the study's data is there: every entry is optional, and was left out"
            raise MissingData(problem, " ".join(fetcher.warnings), document.place("fit", "data"))
        tables["fit"] = tables["fit"] | {"data": kept}
    # Entries behind one that was left out have moved up, and their lines go with them.
    places = {
        (*moved.get(key[:3], key[:3]), *key[3:]): place
        for key, place in document.places.items()
        if key[:3] in moved or key[:2] != ("fit", "data") or len(key) < 3
    }
    return replace(
        document,
        tables=tables,
        places=places | fetcher.places,
        warnings=(*document.warnings, *dict.fromkeys(fetcher.warnings)),
        origins=(*document.origins, *fetcher.origins),
    )


@dataclass(frozen=True)
class Countries:
    names: dict[str, str]
    """By ISO3 code, in the order of the codes: every country with a row of an indicator that the study uses."""
    fitted: frozenset[str]
    """Those that have a value for some [[fit.data]] entry."""
    regions: tuple[str, ...]
    unrecognised: tuple[str, ...]
    """Places that are neither a known country nor a region."""


def countries_in(document: Document, folder: Path | None) -> Countries:
    """The countries that a study could be loaded for. ``document`` is one whose sources have not been resolved."""
    fetcher = Fetcher(document, folder)
    places: set[Location] = set()
    fitted: set[str] = set()
    for key, raw in file_references(document):
        entry = checked(EntryTable if key[0] == "fit" else ValueTable, raw, document, *key)
        excused = (MissingSource,) if raw.get("optional") or "default" in raw else ()
        if "country" in raw:
            continue
        with suppress(*excused), fetcher.blaming(key):
            found = fetcher.find(entry, key)
            for table in found.tables:
                wanted = indicators_for(table, found.indicator)
                held = table.location.distinct(table.indicator.where(table.filled, wanted.__contains__))
                rows = table.indicator.where(np.arange(len(table.row)), wanted.__contains__)
                places.update(held, (place for place in table.location.distinct(rows) if place.iso3))
                fitted.update(place.iso3 for place in held if place.iso3 and key[0] == "fit")
    codes, regions, unrecognised = by_kind(places)
    return Countries({iso3: country_name(iso3) for iso3 in codes}, frozenset(fitted), regions, unrecognised)
