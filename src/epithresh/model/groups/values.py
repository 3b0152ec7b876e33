"""Values that differ by group: a list, a table by label, or one value for all."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from epithresh.errors import InputError
from epithresh.model.document import Document, Key
from epithresh.model.grouping import Group, Selection
from epithresh.model.groups.dimensions import FOREIGN_KEYS, OTHERS, Dimensions


@dataclass(frozen=True)
class Leaf:
    """One value, and the key at which the user wrote it."""

    key: Key
    value: Any


@dataclass(frozen=True)
class Split:
    dimension: str
    parts: Mapping[str, "Value"]


Value = Leaf | Split


def pick(value: Value | None, group: Group) -> Leaf | None:
    while isinstance(value, Split):
        value = value.parts.get(group[value.dimension])
    return value


def leaves(value: Value) -> Iterator[tuple[Selection, Leaf]]:
    """Each value that was written, once, with the groups that it is for."""
    if isinstance(value, Leaf):
        yield {}, value
        return
    shared: dict[int, list[str]] = {}
    for label, part in value.parts.items():
        shared.setdefault(id(part), []).append(label)
    for labels in shared.values():
        for selection, leaf in leaves(value.parts[labels[0]]):
            yield {value.dimension: tuple(labels), **selection}, leaf


@dataclass(frozen=True)
class ValueReader:
    """``complete`` demands a value for every group. ``lists`` is off where a list is itself one value."""

    document: Document
    dimensions: Dimensions
    name: str
    complete: bool = True
    lists: bool = True

    def read(self, value: Any, key: Key, free: Sequence[str]) -> Value:
        """``free`` holds the dimensions by which the value may still differ."""
        if isinstance(value, list) and self.lists:
            return self._list(value, key, self._dimension_of_list(value, key, free), free)
        if not isinstance(value, dict) or not value or value.keys() & FOREIGN_KEYS:
            return Leaf(key, value)
        first = next(iter(value))
        if len(value) == 1 and first in self.dimensions.declared and isinstance(value[first], list):
            self._require_free(first, key, free)
            return self._list(value[first], (*key, first), first, free)
        return self._table(value, key, free)

    def parts_for(self, leaf: Leaf, group: Group, free: Sequence[str]) -> Leaf | None:
        """One group's share of a table such as { to = [1, 2], start = 5 }. None if a part leaves that group out."""
        if not isinstance(leaf.value, dict):
            return leaf
        parts = {name: pick(self.read(part, (*leaf.key, name), free), group) for name, part in leaf.value.items()}
        found = {name: part.value for name, part in parts.items() if part}
        return Leaf(leaf.key, found) if len(found) == len(parts) else None

    def _require_free(self, dimension: str | None, key: Key, free: Sequence[str]) -> None:
        if dimension in free:
            return
        by = f"by {dimension}" if dimension else "by group"
        remedy = f"Give one value, or first divide {self.name} {by} where it is declared."
        if key[0] == "parameters":
            remedy = "Give one value for each group. A mixing matrix belongs under [matrices]."
        raise InputError(f"{self.name} cannot take values {by} here", remedy, self.document.place(*key))

    def _dimension_of_list(self, value: list[Any], key: Key, free: Sequence[str]) -> str:
        self._require_free(next(iter(free), None), key, free)
        fitting = [name for name in free if len(free) == 1 or len(self.dimensions.declared[name].labels) == len(value)]
        if len(fitting) == 1:
            return fitting[0]
        sizes = ", ".join(f"{name} has {len(self.dimensions.declared[name].labels)}" for name in free)
        raise InputError(
            f"it is not clear which groups these {len(value)} values of {self.name} are for ({sizes})",
            f"Name the dimension, as in {{ {(fitting or free)[0]} = [...] }}, or give the values by label.",
            self.document.place(*key),
        )

    def _list(self, value: list[Any], key: Key, dimension: str, free: Sequence[str]) -> Split:
        labels, rest = self.dimensions.declared[dimension].labels, [name for name in free if name != dimension]
        if len(value) != len(labels):
            raise InputError(
                f"{self.name} has {len(value)} value(s) for the {len(labels)} groups of {dimension}",
                f"Give one each for {', '.join(labels[:30])}, or one value without brackets for all.",
                self.document.place(*key),
            )
        return Split(dimension, {label: self.read(value[i], (*key, i), rest) for i, label in enumerate(labels)})

    def _table(self, value: dict[str, Any], key: Key, free: Sequence[str]) -> Value:
        keys: dict[str, str] = {}
        for text in (text for text in value if text != OTHERS):
            label, place = self.dimensions.find(text), self.document.key_place(*key, text)
            if label is None:
                raise InputError(f'unknown group "{text}"', self.dimensions.remedy(text), place)
            dimension = self.dimensions.dimension_of[label]
            if label in keys or dimension != self.dimensions.dimension_of[next(iter(keys), label)]:
                remedy = "Give each group once, and nest crossed groups, as in { child = { female = 1, male = 2 } }."
                raise InputError(f'"{text}" is repeated, or belongs to another dimension than the rest', remedy, place)
            keys[label] = text
        if not keys:
            return self.read(value[OTHERS], (*key, OTHERS), free)
        self._require_free(dimension, key, free)
        rest = [name for name in free if name != dimension]
        parts = {label: self.read(value[text], (*key, text), rest) for label, text in keys.items()}
        missing = [label for label in self.dimensions.declared[dimension].labels if label not in parts]
        if OTHERS in value:
            parts |= dict.fromkeys(missing, self.read(value[OTHERS], (*key, OTHERS), rest))
        elif missing and self.complete:
            raise InputError(
                f"{self.name} has no value for {', '.join(missing[:30])}",
                f"Add what is missing, or {OTHERS} = ... for every group that is not listed.",
                self.document.place(*key),
            )
        return Split(dimension, parts)
