"""The data command."""


def data() -> None:
    """List what a data file holds."""
