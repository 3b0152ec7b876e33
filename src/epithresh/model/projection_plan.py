"""Reading what a study plans with."""

from epithresh.model.study import Study


def read_projection(study: Study) -> object:
    return None
