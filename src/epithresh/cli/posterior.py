"""The posterior command."""


def posterior() -> None:
    """How likely R0 is to be above 1."""
