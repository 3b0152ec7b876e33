"""The optional dependency on libSBML."""

from importlib import import_module
from typing import Any

from epithresh.errors import InputError, Place


def library(place: Place | None = None) -> Any:
    """The libsbml module, or an error that says how to install it."""
    try:
        return import_module("libsbml")
    except ImportError:
        raise InputError(
            "SBML needs the package python-libsbml, which is not installed",
            'Install it from the project folder with: pip install ".[sbml]"',
            place,
        ) from None
