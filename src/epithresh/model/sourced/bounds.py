"""Published bounds that rounding has left without a width, or with a lower end of 0.

A printed number stands for anything within half of its last digit. So an interval such as 0.2 (0.2 to 0.2) is widened
to 0.15 to 0.25, the widest that rounds to it. Log-normal noise cannot use a lower end of 0: it is replaced by the
mirror image of the upper end on the log scale, or by half a digit if that is smaller. Other bounds are left alone.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from epithresh.errors import InputError
from epithresh.model.sourced.points import Point
from epithresh.sources.absent import MissingData
from epithresh.sources.times import shown


def usable_bounds(points: Sequence[Point], logarithmic: bool) -> tuple[list[Point], list[str]]:
    """The points with bounds that give a standard deviation, and a sentence for each kind of change."""
    result, widened, raised = [], [], []
    for point in points:
        _check(point, logarithmic)
        lower, upper = point.lower, point.upper
        if lower == upper:
            half = _half_digit(point)
            lower, upper = (max(lower - half, 0.0) if lower >= 0 else lower - half), upper + half
            widened.append(shown(point.time))
        elif logarithmic and lower <= 0:
            half = _half_digit(point)
            lower = min(half, point.value**2 / max(upper, point.value + half))
            raised.append(shown(point.time))
        result.append(replace(point, lower=lower, upper=upper))
    notes = (
        (widened, "bounds without width were widened by half of their last digit"),
        (raised, "a lower bound of 0 was replaced by the upper one's mirror image on the log scale, or half a digit"),
    )
    return result, [f"{text} ({', '.join(times[:5])}{', …' * (len(times) > 5)})" for times, text in notes if times]


def _check(point: Point, logarithmic: bool) -> None:
    if math.isnan(point.lower + point.upper):
        remedy = "Give the entry an sd of its own, or choose the years that have bounds."
        raise MissingData("this value has no bounds to take its noise from", remedy, point.place)
    if not point.lower <= point.value <= point.upper:
        remedy = "Correct the row, or give the entry an sd of its own."
        raise InputError(f"the bounds do not stand around the value: {point.printed}", remedy, point.place)
    if logarithmic and point.value <= 0:
        raise InputError(f"a value of {point.value:g} has no log-normal error", 'Use "normal" noise.', point.place)


def _half_digit(point: Point) -> float:
    """Files drop trailing zeros (1.0 becomes 1) or pad with them, so the finest digit among like rows decides."""
    table = point.table
    key = ("digits", table.indicator.codes[point.row], table.time.codes[point.row])
    if key not in table.remembered:
        same_indicator = table.indicator.codes == key[1]
        for alike in (same_indicator & (table.time.codes == key[2]), same_indicator):
            rows = np.flatnonzero(alike)[:1000]
            values = np.concatenate([column.at(rows) for column in (table.value, table.lower, table.upper)])
            printed = (Decimal(repr(value)).normalize() for value in np.unique(values[~np.isnan(values)]).tolist())
            table.remembered[key] = min(0, *(int(number.as_tuple().exponent) for number in printed))
            if table.remembered[key]:
                break
    return float(10.0 ** table.remembered[key] / 2)
