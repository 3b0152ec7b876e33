"""Reading [design]: the measurements that could be made next."""

from epithresh.model.study import Study


def read_candidates(study: Study) -> object:
    return None
