from dataclasses import dataclass, field

from epithresh.model.loading import StudyLike
from epithresh.model.study import Study
from epithresh.results import INTERNAL, Result


@dataclass(frozen=True, eq=False, repr=False)
class Design(Result):
    study: Study = field(metadata=INTERNAL)


def design(study: StudyLike) -> Design:
    raise NotImplementedError
