"""Countries' outlines as SVG paths.

They are Natural Earth's at 1:110 million, which are in the public domain. outlines/ holds them as the package
world-atlas 2.0.2 has them, in TopoJSON, with that package's licence.
"""

import json
from collections.abc import Iterator
from importlib.resources import files

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.sources.places import iso3_of

WIDTH, HEIGHT = 1950, 920
_SCALE, _MIDDLE, _EQUATOR = 385.0, 900.0, 520.0


def _projected(degrees: Floats) -> Floats:
    """The Equal Earth projection, which keeps areas in proportion."""
    longitude = np.radians(np.unwrap(degrees[:, 0], period=360))
    # A ring that crosses the date line is kept whole, in the east.
    longitude += 2 * np.pi * (longitude.min() < -np.pi - 1e-6 or longitude.max() < np.radians(-173))
    angle = np.arcsin(np.sqrt(3) / 2 * np.sin(np.radians(degrees[:, 1])))
    height = np.polynomial.Polynomial([0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796])
    x = 2 / np.sqrt(3) * longitude * np.cos(angle) / height.deriv()(angle)
    return np.column_stack([_MIDDLE + _SCALE * x, _EQUATOR - _SCALE * height(angle)])


def _path(ring: Floats) -> str:
    points = np.rint(_projected(ring)).astype(int)
    steps = np.diff(points, axis=0)
    moves = " ".join(map(str, steps[steps.any(axis=1)].ravel())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{moves}z" if moves else ""


def outlines() -> Iterator[tuple[str | None, str]]:
    """Each land's ISO3 code, if it has one, and its path. There are none if the file was left out of a package."""
    try:
        topology = json.loads((files(__package__) / "outlines" / "countries-110m.json").read_bytes())
    except FileNotFoundError:
        return
    transform = topology["transform"]
    arcs = [np.cumsum(arc, axis=0) * transform["scale"] + transform["translate"] for arc in topology["arcs"]]
    for land in topology["objects"]["countries"]["geometries"]:
        iso3 = iso3_of(land.get("id") or land["properties"]["name"])
        polygons = land["arcs"] if land["type"] == "MultiPolygon" else [land["arcs"]]
        rings = [[arcs[i] if i >= 0 else arcs[~i][::-1] for i in ring] for polygon in polygons for ring in polygon]
        if iso3 != "ATA":
            yield iso3, "".join(_path(np.vstack(ring)) for ring in rings)
