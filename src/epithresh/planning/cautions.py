"""Noticing scenarios that probably do not mean what their author intended."""

from collections.abc import Iterator

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.planning.futures import Futures


def cautions(futures: Futures, name: str, p: Floats, state: Floats, until: float, harms: bool) -> Iterator[str]:
    """``state`` is that of the first row at the branch. ``harms`` says that the scenario adds to what is counted."""
    plan, text = futures.plan, futures.study.clock.text
    changes = plan.scenarios[name].changes
    if not changes:
        return
    earliest = min(change.start for change in changes.values())
    if plan.last_data is not None and earliest < plan.last_data:
        yield (
            f"The scenario {name} begins at {text(earliest)}, before the last data ({text(plan.last_data)}). It shows "
            "what might have been: the fit does not include it."
        )
    if flow := futures.reversed_flow(p[0], state, changes):
        yield (
            f"In the scenario {name} the flow {flow} runs backwards, so its results mean nothing. Check that shares "
            "are given as fractions, such as 0.9 for 90%."
        )
    for key, change in changes.items():
        if change.start >= until:
            yield f"In the scenario {name}, {key} changes only at {text(change.start)}, when the projection has ended."
        elif not futures.steered.acts(key, futures.expressions):
            yield f"In the scenario {name}, the change of {key} does nothing, since no rate depends on it."
        elif change.kind == "to" and harms:
            usual = float(np.median(futures.values_of([key], p, change.end)))
            if 0.5 * usual < change.value < usual <= 1:
                yield (
                    f"The scenario {name} lowers {key} from {usual:.3g} to {change.value:g}, and does worse than the "
                    f"status quo. To keep a value that is already higher, write at_least = {change.value:g}."
                )
