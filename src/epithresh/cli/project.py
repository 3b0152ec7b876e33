"""The commands that look ahead."""


def project() -> None:
    """Project scenarios."""


def plan() -> None:
    """The least that reaches a target."""
