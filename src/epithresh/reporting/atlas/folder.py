from dataclasses import dataclass

from epithresh.results import Result


@dataclass(frozen=True, eq=False, repr=False)
class Atlas(Result):
    name: str


def atlas(study: str) -> Atlas:
    raise NotImplementedError
