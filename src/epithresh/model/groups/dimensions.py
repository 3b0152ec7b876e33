"""Reading [groups]: the dimensions, their labels, and the compartments that each divides."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Annotated

from pydantic import Field, PlainValidator

from epithresh.errors import InputError, Place, suggest
from epithresh.model import limits
from epithresh.model.document import CHANGE_KEYS, Document
from epithresh.model.grouping import Dimension, Selection, selected
from epithresh.model.names import NAME, Names
from epithresh.model.schema import Expressions, Table, checked

OTHERS = "others"
FOREIGN_KEYS = frozenset({"file", "indicator", "times", *CHANGE_KEYS, "start", "end", "min", "max"})
"""A table with one of these is one value: from a data file, a series, a scenario's change, or bounds."""

_EXAMPLE = 'Write it as [groups] and then age = ["child", "adult"].'
_MOST_DIMENSIONS = 10


def _labels(value: object) -> list[str]:
    if not isinstance(value, list) or not value or any(type(label) not in (str, int) for label in value):
        raise ValueError('a list of labels, such as ["child", "adult"]')
    return [str(label).strip() for label in value]


class DimensionTable(Table):
    labels: Annotated[list[str], PlainValidator(_labels)]
    compartments: list[str] | None = None
    widths: Expressions | None = None
    no_ageing: list[str] = Field(default_factory=list)


@lru_cache(maxsize=limits.NAMES)
def suffix(label: str) -> str:
    """The label as the end of a name: "0-4" as 0_4, "65+" as 65plus and "<5" as under5."""
    for sign, word in (("+", "plus"), ("<", "under"), (">", "over")):
        label = label.replace(sign, word)
    return "_".join(part for part in re.split(r"[\W_]+", label) if part)


class Dimensions:
    """The declared dimensions. No two share a label, so a label alone says which dimension is meant."""

    def __init__(self, document: Document, compartments: Names) -> None:
        self._document, self._compartments = document, compartments
        self.declared: dict[str, Dimension] = {}
        self.divided: dict[str, list[str]] = {}
        self.dimension_of: dict[str, str] = {}
        self._by_suffix: dict[str, str] = {}
        self.warnings: list[str] = []
        self._tables = document.tables["groups"]
        if not isinstance(self._tables, dict) or not 0 < len(self._tables) <= _MOST_DIMENSIONS:
            problem = f"[groups] must name from 1 to {_MOST_DIMENSIONS} ways to divide the population"
            raise InputError(problem, _EXAMPLE, document.place("groups"))
        for name, value in self._tables.items():
            self._read(name, value)

    def _read(self, name: str, value: object) -> None:
        document, where = self._document, ("groups", name)
        if name in DimensionTable.model_fields:
            remedy = "Put these keys under a heading with the dimension's name, such as [groups.age]."
            raise InputError(f'"{name}" stands directly under [groups]', remedy, document.key_place(*where))
        if not re.fullmatch(NAME, name) or name in FOREIGN_KEYS:
            raise InputError(f'"{name}" cannot name a dimension', _EXAMPLE, document.key_place(*where))
        if isinstance(value, dict) and isinstance(widths := value.get("widths"), list):
            value = value | {"widths": widths[:-1] if widths[-1:] == [Decimal("inf")] else widths}
        table = checked(DimensionTable, value if isinstance(value, dict) else {"labels": value}, document, *where)
        if len(table.labels) > limits.COMPARTMENTS:
            problem = f"{name} has more groups than the limit of {limits.COMPARTMENTS:,} compartments"
            raise InputError(problem, "Merge some groups.", document.place(*where))
        for i, label in enumerate(table.labels):
            self._add_label(name, label, document.place(*where, *(["labels"] if isinstance(value, dict) else []), i))
        everyone = list(self._compartments.declared)
        self.divided[name] = everyone if table.compartments is None else self._listed(name, table, "compartments")
        staying = self._listed(name, table, "no_ageing")
        widths = self._widths(name, table)
        ageing = tuple(each for each in self.divided[name] if widths and each not in staying)
        self.declared[name] = Dimension(name, tuple(table.labels), widths, ageing)

    def _add_label(self, dimension: str, label: str, place: Place) -> None:
        ending = suffix(label)
        if not ending or not re.fullmatch(NAME, f"x_{ending}") or re.search(r"[,()\[\]]", label) or len(label) > 50:
            remedy = "Use up to 50 letters, digits, spaces and signs, without commas or brackets."
            raise InputError(f'"{label[:50]}" cannot be a label', remedy, place)
        if label in FOREIGN_KEYS or label == OTHERS or label in self._tables:
            raise InputError(f'"{label}" has another meaning, so it cannot be a label', "Choose another.", place)
        if ending in self._by_suffix:
            other = self._by_suffix[ending]
            raise InputError(
                f'the label "{label}" cannot be told from "{other}" in {self.dimension_of[other]}',
                "Give every group a label of its own, also across dimensions.",
                place,
            )
        self._by_suffix[ending], self.dimension_of[label] = label, dimension

    def _listed(self, name: str, table: DimensionTable, key: str) -> list[str]:
        found = (
            self._compartments.require(each, "compartment", self._document.place("groups", name, key, i))
            for i, each in enumerate(getattr(table, key))
        )
        return list(dict.fromkeys(found))

    def _widths(self, name: str, table: DimensionTable) -> tuple[str, ...]:
        if table.widths is None:
            return ()
        if len(table.widths) != len(table.labels) - 1:
            raise InputError(
                f"{name} has {len(table.labels)} groups, so it needs {len(table.labels) - 1} width(s)",
                f'Give one for each group but the last. Nobody ages out of "{table.labels[-1]}": deaths are flows.',
                self._document.place("groups", name, "widths"),
            )
        unit = self._document.tables.get("time_unit")
        in_years = all(re.fullmatch(r"\d\d?(\.\d*)?", width) for width in table.widths)
        if name.lower().startswith("age") and unit in ("day", "week", "month") and table.widths and in_years:
            self.warnings.append(
                f"The widths of {name} are read as {unit}s, like every time in this study. If they are years, multiply "
                'them, as in "5*365.25" for days. Writing one as an expression ends this warning.'
            )
        return tuple(table.widths)

    def find(self, text: str) -> str | None:
        """The label that is spelt like this, as declared or as it ends a name."""
        return text if text in self.dimension_of else self._by_suffix.get(suffix(text))

    def remedy(self, text: str) -> str:
        return suggest(text, self.dimension_of)

    def select(self, labels: Sequence[str]) -> dict[str, tuple[str, ...]]:
        return selected(self.declared, labels)

    def ordered(self, names: Iterable[str]) -> tuple[str, ...]:
        wanted = set(names)
        return tuple(name for name in self.declared if name in wanted)

    def within(self, names: Iterable[str], labels: Sequence[str] = ()) -> dict[str, tuple[str, ...]]:
        """All groups of these dimensions, or only the listed ones of a dimension that has some listed."""
        chosen = self.select(labels)
        return {name: chosen.get(name, self.declared[name].labels) for name in self.ordered(names)}


def count(selection: Selection) -> int:
    return math.prod(map(len, selection.values()))
