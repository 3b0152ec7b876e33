"""Which names of an expanded model belong to which groups, and the model as it was written once for all of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Protocol

from epithresh.errors import Place

Group = Mapping[str, str]
"""A label in each of some dimensions."""
Selection = Mapping[str, tuple[str, ...]]
"""Some labels of some dimensions. A dimension that is left out is not restricted."""


@dataclass(frozen=True)
class Dimension:
    """One way to divide the population, such as by age."""

    name: str
    labels: tuple[str, ...]
    widths: tuple[str, ...] = ()
    """The mean time spent in each group but the last, if people age through them."""
    ageing: tuple[str, ...] = ()
    """The compartments that do."""


@dataclass(frozen=True)
class Reference:
    """A name in an expression, with the labels in its square brackets."""

    name: str
    labels: tuple[str, ...] = ()
    span: tuple[int, int] = (0, 0)
    transposed: bool = False


@dataclass(frozen=True)
class Sum:
    """``sum(body, ...)``, with the dimensions and labels that were listed after the body."""

    body: "Template"
    dimensions: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    span: tuple[int, int] = (0, 0)


Template = tuple[str | Reference | Sum, ...]
"""An expression that was written once. The strings are the user's text between the names."""


@dataclass(frozen=True)
class Matrix:
    dimension: str
    entries: Mapping[tuple[str, str], str]
    """Numbers or expressions, by the labels of the row and the column."""
    file: str = ""


@dataclass(frozen=True)
class WrittenFlow:
    source: Reference | None
    target: Reference | None
    rate: Template
    across: str | None
    expanded: range
    """The positions in the model's flows of those that this one became."""


class Notation(Protocol):
    """Reads sums and square brackets in text that comes after the expansion, such as a target or an option."""

    def named(self, text: str, place: Place) -> tuple[str, ...]: ...

    def one_value(self, text: str, place: Place, heading: str) -> str: ...


@dataclass(frozen=True, eq=False)
class Grouping:
    dimensions: Mapping[str, Dimension]
    shapes: Mapping[str, tuple[str, ...]]
    """The dimensions of each name that the user declared; none for a name that is not grouped."""
    compartments: tuple[str, ...]
    members: Mapping[str, Mapping[tuple[str, ...], str]]
    """For each declared name, its expanded names by their labels."""
    matrices: Mapping[str, Matrix]
    flows: tuple[WrittenFlow, ...]
    written: Mapping[tuple[str, str], Sequence[tuple[Selection, Template]]]
    """Equations, definitions and the like by table and name, each with the groups that it holds for."""
    texts: Mapping[str, Mapping[str, str]]
    """[labels], [units] and [sources] that were given once for all groups."""
    notation: Notation

    @cached_property
    def owners(self) -> dict[str, tuple[str, tuple[str, ...]]]:
        """The declared name and the labels that each expanded name stands for."""
        return {member: (name, labels) for name, found in self.members.items() for labels, member in found.items()}

    def base(self, name: str) -> str:
        return self.owners[name][0] if name in self.owners else name


def written_out(grouping: Grouping | None, text: str, place: Place, heading: str = "") -> str:
    """An expression that must have one value, in the names of the expanded model."""
    return grouping.notation.one_value(text, place, heading) if grouping else text


def selected(dimensions: Mapping[str, Dimension], labels: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The labels sorted into their dimensions, in the declared order."""
    wanted = set(labels)
    if not wanted:
        return {}
    found = {name: tuple(label for label in each.labels if label in wanted) for name, each in dimensions.items()}
    return {name: some for name, some in found.items() if some}


def groups_of(selection: Selection) -> Iterator[dict[str, str]]:
    """Every combination of the selected labels."""
    return (dict(zip(selection, labels, strict=True)) for labels in product(*selection.values()))
