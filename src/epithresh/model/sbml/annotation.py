"""What a study says and SBML cannot, kept in the model's annotation so that an exported model loads as it was."""

import re
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from epithresh.errors import InputError, Place
from epithresh.model.document import Key
from epithresh.model.sbml.file import NAMESPACE, Note

_SETTINGS = ("start", "time_unit", "description", "source")
_TABLES = ("new_infections", "disease_free", "labels", "units")
_FLAGS = {"true": True, "false": False, "by-convention": None}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass
class Annotation:
    tables: dict[str, Any] = field(default_factory=dict)
    """Entries of the study file as they stand, in the study's own names."""
    names: dict[str, str] = field(default_factory=dict)
    """The study's name for each id that differs from it."""
    headings: dict[str, str] = field(default_factory=dict)
    """Whether the id of an assignment rule belongs to [definitions] or [observables]."""
    flows: dict[str, bool | None] = field(default_factory=dict)
    """The reactions that were flows, by id, with their ``infection`` flags."""
    places: dict[Key, Place] = field(default_factory=dict)


def xml_safe(text: str) -> str:
    """The text without the control characters that XML cannot hold."""
    return _NOT_XML.sub(" ", text)


def write_annotation(annotation: Annotation) -> str:
    tables = annotation.tables
    settings = {key: xml_safe(tables[key]) for key in _SETTINGS if tables.get(key)}
    root = ElementTree.Element("epithresh:study", {"xmlns:epithresh": NAMESPACE} | settings)

    def add(tag: str, **attributes: str) -> None:
        ElementTree.SubElement(root, f"epithresh:{tag}", {key: xml_safe(text) for key, text in attributes.items()})

    for name in tables.get("infected", ()):
        add("infected", name=name)
    for identifier, name in annotation.names.items():
        add("symbol", ref=identifier, name=name)
    for identifier, heading in annotation.headings.items():
        add(heading, ref=identifier)
    words = {flag: word for word, flag in _FLAGS.items()}
    for identifier, flag in annotation.flows.items():
        add("flow", ref=identifier, infection=words[flag])
    for heading in _TABLES:
        for name, text in tables.get(heading, {}).items():
            add(heading, name=name, value=text)
    return ElementTree.tostring(root, encoding="unicode")


def read_annotation(notes: list[Note]) -> Annotation:
    annotation = Annotation()
    for note in notes:
        try:
            _read_note(annotation, note)
        except KeyError:
            raise InputError(
                f"the epithresh annotation <{note.tag}> cannot be read",
                "Export the study again, or remove the annotation and name the infected species with --infected.",
                note.place,
            ) from None
    return annotation


def _read_note(annotation: Annotation, note: Note) -> None:
    given, tables = note.attributes, annotation.tables
    if note.tag == "study":
        tables |= {key: given[key] for key in _SETTINGS if key in given}
        annotation.places |= {(key,): note.place for key in _SETTINGS if key in given}
    elif note.tag == "infected":
        tables.setdefault("infected", []).append(given["name"])
        annotation.places["infected", len(tables["infected"]) - 1] = note.place
    elif note.tag == "symbol":
        annotation.names[given["ref"]] = given["name"]
    elif note.tag in ("definitions", "observables"):
        annotation.headings[given["ref"]] = note.tag
    elif note.tag == "flow":
        annotation.flows[given["ref"]] = _FLAGS[given["infection"]]
    elif note.tag in _TABLES:
        tables.setdefault(note.tag, {})[given["name"]] = given["value"]
        annotation.places[note.tag, given["name"]] = note.place
    else:
        raise KeyError(note.tag)
