"""Opening SBML text: checking the XML before libSBML sees it, and pointing at its lines afterwards."""

import re
from dataclasses import dataclass
from typing import Any
from xml.parsers import expat

from epithresh.errors import InputError, Place
from epithresh.model import limits
from epithresh.model.sbml.library import library

NAMESPACE = "urn:epithresh:1"

# A sum may be nested pair by pair in the XML and still be flat as an expression.
_XML_DEPTH = 3 * limits.EXPRESSION_DEPTH
# libSBML turns a long sum into a chain of pairs and walks it recursively, so width can exhaust its stack too.
_CHAIN = 2 * limits.COMPARTMENTS + _XML_DEPTH
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_DRAWING_PACKAGES = {"layout", "render"}
# libSBML's codes for faults in annotations and notes, and for empty lists. None of them changes the mathematics.
_HARMLESS = {*range(10401, 10405), *range(10801, 10806), 20203, 21103, 21123}


@dataclass(frozen=True)
class Note:
    """An element in our own namespace."""

    tag: str
    attributes: dict[str, str]
    place: Place


class SbmlFile:
    """A parsed file of level 2 or 3, and the warnings gathered while it is translated."""

    def __init__(self, text: str, source: str) -> None:
        self.source, self._lines = source, text.split("\n")
        self.warnings: list[str] = []
        # The text is decoded already, so the encoding that it declares no longer applies.
        declared = _DECLARATION.match(text)
        if declared:
            text = "\n" * declared[0].count("\n") + text[declared.end() :]
        text = '<?xml version="1.0" encoding="UTF-8"?>' + text
        self.notes = _Survey(self).run(text)
        # libSBML frees the model with its document, so the document is kept.
        self._document = library(Place(source)).readSBMLFromString(text)
        self._check_log()
        self.model = self._document.getModel()
        if self.model is None:
            raise InputError("the SBML file holds no model", "Export the model again.", Place(source))

    def line(self, number: int) -> Place:
        if not 1 <= number <= len(self._lines):
            return Place(self.source)
        return Place(self.source, number, self._lines[number - 1])

    def place(self, element: Any) -> Place:
        return self.line(element.getLine())

    def error(self, element: Any, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, self.place(element))

    def warn(self, element: Any, text: str) -> None:
        warning = f"{self.source}:{element.getLine()}: {text}"
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _check_log(self) -> None:
        for index in range(self._document.getNumErrors()):
            fault = self._document.getError(index)
            if (fault.isError() or fault.isFatal()) and fault.getErrorId() not in _HARMLESS and not _on_package(fault):
                # The message is the general rule, then a reference, then what is wrong here.
                detail = " ".join(re.split(r"Reference:[^\n]*\n", fault.getMessage())[-1].split())
                raise InputError(
                    f"not valid SBML: {(detail or fault.getShortMessage())[:400].rstrip('.')}",
                    "Correct it, or export the model again from the program that wrote it.",
                    self.line(fault.getLine()),
                )


def _on_package(fault: Any) -> bool:
    """The survey has already refused every package that bears on the mathematics."""
    return fault.getPackage() not in ("", "core") or fault.getErrorId() == library().RequiredPackagePresent


class _Survey:
    """One streaming pass that refuses what would make libSBML expand entities, overflow its stack or guess."""

    def __init__(self, file: SbmlFile) -> None:
        self._file = file
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._notes: list[Note] = []
        self._required: set[str] = set()
        self._ignored: set[str] = set()
        self._children: list[int] = []
        self._heights: list[int] = []

    def run(self, text: str) -> list[Note]:
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            raise InputError(
                f"not valid XML: {expat.ErrorString(error.code)}",
                "Check that the file is complete, and the tags here and just above.",
                self._file.line(error.lineno),
            ) from None
        return self._notes

    def _here(self) -> Place:
        return self._file.line(self._parser.CurrentLineNumber)

    def _doctype(self, *_: object) -> None:
        raise InputError(
            "XML with a DOCTYPE or entities is not read",
            "SBML needs neither. Remove the DOCTYPE, or if this is a saved web page, download the SBML file itself.",
            self._here(),
        )

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        if not self._children:
            self._root(tag, attributes)
        else:
            self._children[-1] += 1
            for used in (name, *attributes):
                self._check_package(used.rpartition(" ")[0])
        self._children.append(0)
        self._heights.append(0)
        if len(self._children) > _XML_DEPTH:
            raise InputError(
                f"the XML is nested more than {_XML_DEPTH} levels deep", "Write it with less nesting.", self._here()
            )
        if namespace == NAMESPACE:
            self._notes.append(Note(tag, attributes, self._here()))

    def _end(self, name: str) -> None:
        children, height = self._children.pop(), self._heights.pop()
        height += children if name.rpartition(" ")[2] in ("apply", "piecewise") else 0
        if height > _CHAIN:
            raise InputError(
                f"a formula has more than the limit of {_CHAIN:,} terms in a row",
                "Move parts of it to assignment rules.",
                self._here(),
            )
        if self._heights:
            self._heights[-1] = max(self._heights[-1], height)

    def _root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "sbml":
            raise InputError(
                f"this is XML but not SBML: it begins with <{tag[:40]}>",
                "Give an SBML file or a TOML study.",
                self._here(),
            )
        level = attributes.get("level", "").strip()
        if level not in ("2", "3"):
            raise InputError(
                f"SBML level {level[:10]} is not supported" if level else "the file does not state its SBML level",
                "Save the model as level 2 or 3.",
                self._here(),
            )
        for name, value in attributes.items():
            if name.endswith(" required") and value.strip() in ("true", "1"):
                self._required.add(name.rpartition(" ")[0])

    def _check_package(self, namespace: str) -> None:
        """Some programs declare a package that they never use, so only a use counts."""
        known = _PACKAGE.fullmatch(namespace)
        package = known[1] if known else namespace
        if namespace in self._required or package == "comp":
            remedy = "Flatten the model first." if package == "comp" else "Save the model as core SBML."
            raise InputError(f'the SBML package "{package}" is not supported', remedy, self._here())
        if known and package not in _DRAWING_PACKAGES and package not in self._ignored:
            self._ignored.add(package)
            self._file.warnings.append(
                f'{self._file.source}:{self._parser.CurrentLineNumber}: The optional package "{package}" was not read.'
            )
