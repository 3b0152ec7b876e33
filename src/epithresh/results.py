"""What all results share: conversion to strict JSON, and a readable display."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

FORMAT_VERSION = 1
INTERNAL = {"saved": False}
"""Metadata for a field that is not part of a result's JSON."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The base of what the analyses return. It shows as text when printed, and as a page in a notebook."""

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, as ``--json`` prints it. A number that is not finite becomes None."""
        return {"format_version": FORMAT_VERSION, **plain(self)}

    def _extra_json(self) -> dict[str, Any]:
        return {}

    def __repr__(self) -> str:
        from epithresh.reporting.display import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from epithresh.reporting.display import as_html

        return as_html(self)


def plain(value: Any) -> Any:
    """Nested results as dictionaries, lists, text and finite numbers."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str):
        return str(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, complex):
        return {"real": plain(value.real), "imaginary": plain(value.imag)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.metadata != INTERNAL}
        return plain(fields | (value._extra_json() if isinstance(value, Result) else {}))
    return value
