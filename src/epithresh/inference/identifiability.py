from dataclasses import dataclass, field

from epithresh.model.loading import StudyLike
from epithresh.model.study import Study
from epithresh.results import INTERNAL, Result


@dataclass(frozen=True, eq=False, repr=False)
class Identifiability(Result):
    study: Study = field(metadata=INTERNAL)


def identify(study: StudyLike) -> Identifiability:
    raise NotImplementedError
