"""What a data file holds, as tidy rows."""

from dataclasses import dataclass

from epithresh.results import Result


@dataclass(frozen=True, eq=False, repr=False)
class Data(Result):
    file: str


def data(file: str) -> Data:
    raise NotImplementedError
