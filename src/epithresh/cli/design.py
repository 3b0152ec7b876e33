"""The design command."""


def design() -> None:
    """Rank what to measure next."""
