"""How poor a fit still counts as compatible with the data."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtri

from epithresh.errors import InputError
from epithresh.inference.objective import Objective
from epithresh.inference.search import ROUND_OFF

EXACT_FIT = 1e-14
LIKELIHOOD_RULE = "the minimum plus 1.92, for 95% likelihood-ratio intervals"
_DEFAULT_MULTIPLE = 10.0


def limit_rule(
    objective: Objective, threshold: float | None, multiple: float | None
) -> tuple[Callable[[float], float], str]:
    """The largest compatible cost as a function of the least cost, and that rule in words."""
    if threshold is not None:
        if multiple is not None or not np.isfinite(threshold):
            raise InputError(
                "the threshold is not a finite number, or is given twice", "Give a threshold or a multiple."
            )
        return lambda _: threshold - objective.constant, "as given"
    if objective.is_likelihood:
        if multiple is not None:
            raise InputError(
                "a multiple of a log-likelihood has no meaning",
                "Remove threshold_multiple to get 95% intervals.",
                objective.study.document.place("fit", "threshold_multiple"),
            )
        rise = float(chdtri(1, 0.05) / 2)
        return lambda least: least + rise, LIKELIHOOD_RULE
    factor = _DEFAULT_MULTIPLE if multiple is None else multiple
    if not 1 < factor < np.inf:
        raise InputError(f"the threshold multiple cannot be {factor:g}", "Give a number above 1, such as 10.")
    return lambda least: EXACT_FIT if least < ROUND_OFF else factor * least, f"{factor:g} times the minimum"
