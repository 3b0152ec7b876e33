"""What the layouts share."""

import numpy as np

from epithresh.sources.columns import Column, combined, constant
from epithresh.sources.grid import Grid
from epithresh.sources.places import Location, locate, without_namesakes
from epithresh.sources.tidy import Cells, Indicator, indicator_named


def locations(names: Column[str], codes: Column[str]) -> Column[Location]:
    found = combined(locate, names, codes)
    return found.relabelled(without_namesakes(found.labels))


def to_melt(grid: Grid, location: Column[Location], indicator: Column[Indicator] | None = None) -> Cells:
    """The cells of a table with several value columns, before those are filled in."""
    blank = constant("", len(grid))
    return Cells(np.arange(len(grid)), location, blank, indicator or blank.map(indicator_named), blank)
