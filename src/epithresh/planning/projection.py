from dataclasses import dataclass, field

from epithresh.model.loading import StudyLike
from epithresh.model.study import Study
from epithresh.results import INTERNAL, Result


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Result):
    study: Study = field(metadata=INTERNAL)


def project(study: StudyLike) -> Projection:
    raise NotImplementedError
