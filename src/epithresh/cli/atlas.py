"""The atlas command."""


def atlas() -> None:
    """Run a study for every country."""
