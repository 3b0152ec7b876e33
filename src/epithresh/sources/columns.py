"""A column as its distinct values and a code for each row, so that work on text is done once for each value."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.integer[Any]]
_T = TypeVar("_T", bound=Hashable)
_U = TypeVar("_U", bound=Hashable)


def folded(text: str) -> str:
    """Text without its letter case, accents and punctuation, for comparing names."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.replace("ı", "i"))
        text = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(re.findall(r"[^\W_]+|%", text.casefold()))


@dataclass(frozen=True, eq=False)
class Column(Generic[_T]):
    codes: Indices
    labels: Sequence[_T]

    def __getitem__(self, row: int | np.integer[Any]) -> _T:
        return self.labels[int(self.codes[row])]

    def take(self, rows: Indices) -> "Column[_T]":
        return Column(self.codes[rows], self.labels)

    def at(self, rows: Indices) -> list[_T]:
        return list(map(self.labels.__getitem__, self.codes[rows].tolist()))

    def distinct(self, rows: Indices) -> list[_T]:
        return [self.labels[code] for code in np.unique(self.codes[rows]).tolist()]

    def relabelled(self, labels: Sequence[_U]) -> "Column[_U]":
        """With a new value for each old one. Values that become equal get one code."""
        index: dict[_U, int] = {}
        recoded = np.array([index.setdefault(label, len(index)) for label in labels], dtype=np.int32)
        return Column(recoded[self.codes], list(index))

    def map(self, function: Callable[[_T], _U]) -> "Column[_U]":
        return self.relabelled([function(label) for label in self.labels])

    def where(self, rows: Indices, test: Callable[[_T], object]) -> Indices:
        """Those of ``rows`` whose value passes the test."""
        codes = self.codes[rows]
        return rows[np.isin(codes, [code for code in np.unique(codes).tolist() if test(self.labels[code])])]


def constant(label: _T, length: int) -> Column[_T]:
    return Column(np.zeros(length, dtype=np.int32), [label])


def joint_codes(*columns: Indices) -> Indices:
    """One number for each row, equal where the rows agree in every column."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for codes in columns:
        size = int(codes.max(initial=0)) + 1
        if int(key.max(initial=0)) * size >= 2**62:
            key = np.unique(key, return_inverse=True)[1]
        key = key * size + codes
    return key


def combined(function: Callable[..., _U], *columns: Column[Any]) -> Column[_U]:
    """A function of several columns, called once for each combination that occurs."""
    _, first, codes = np.unique(joint_codes(*(c.codes for c in columns)), return_index=True, return_inverse=True)
    return Column(codes, ()).relabelled(
        [function(*cells) for cells in zip(*(c.at(first) for c in columns), strict=True)]
    )


def stacked(columns: Sequence[Column[_T]]) -> Column[_T]:
    """The columns one below another."""
    if len(columns) == 1:
        return columns[0]
    offsets = np.cumsum([0, *(len(column.labels) for column in columns)])
    codes = np.concatenate([column.codes + offset for column, offset in zip(columns, offsets, strict=False)])
    return Column(codes, ()).relabelled([label for column in columns for label in column.labels])
