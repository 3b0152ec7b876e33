from dataclasses import dataclass, field

from epithresh.model.loading import StudyLike
from epithresh.model.study import Study
from epithresh.results import INTERNAL, Result


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Result):
    study: Study = field(metadata=INTERNAL)


def plan(study: StudyLike) -> Plan:
    raise NotImplementedError
