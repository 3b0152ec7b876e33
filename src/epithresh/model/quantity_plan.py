"""Reading [quantities]: numbers derived from the parameters, such as a critical rate or a future prevalence."""

from epithresh.model.study import Study


def read_quantities(study: Study) -> object:
    return None
