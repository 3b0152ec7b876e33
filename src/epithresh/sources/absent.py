"""The errors that mean "not there", which a caller may want to tell from "wrong"."""

from epithresh.errors import InputError


class MissingData(InputError):
    """The file holds the indicator, but has no value for this place, age or year."""


class MissingSource(InputError):
    """There is no such file, or no file with this indicator. That is so for every country alike."""
