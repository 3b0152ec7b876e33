from dataclasses import dataclass, field

from epithresh.model.loading import StudyLike
from epithresh.model.study import Study
from epithresh.results import INTERNAL, Result


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    study: Study = field(metadata=INTERNAL)


def posterior(study: StudyLike) -> Posterior:
    raise NotImplementedError
