"""The scales on which R0 and derived quantities are profiled, so that one step is about as long for each of them."""

from typing import Protocol

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.inference.derived import Derived
from epithresh.inference.fitting import r0_values
from epithresh.inference.objective import Box
from epithresh.theory.next_generation import NextGeneration

_FLOOR = 1e-12


class Coordinate(Protocol):
    """A rising function of a quantity. It is NaN where the quantity has no value."""

    def at(self, p: Floats) -> Floats:
        """The coordinate for each row of all the parameters."""

    def linearised(self, box: Box, points: Floats) -> tuple[Floats, Floats]:
        """The coordinate at points of the unit cube, and its gradient there."""

    def natural(self, coordinates: Floats) -> Floats:
        """The values that the coordinates stand for."""


class LogR0:
    def __init__(self, generation: NextGeneration | None) -> None:
        self._generation = generation

    def at(self, p: Floats) -> Floats:
        return np.log(r0_values(self._generation, p) + _FLOOR)

    def linearised(self, box: Box, points: Floats) -> tuple[Floats, Floats]:
        assert self._generation is not None
        r0, gradient = self._generation.with_gradient(box.parameters(points), box.columns)
        return np.log(r0 + _FLOOR), np.nan_to_num(gradient) * box.slopes(points) / (r0 + _FLOOR)[:, None]

    def natural(self, coordinates: Floats) -> Floats:
        return np.maximum(np.exp(coordinates) - _FLOOR, 0.0)


class Stretched:
    """The inverse hyperbolic sine of a quantity: linear near 0, and logarithmic for large values of either sign.

    ``compatible`` are finite values that fit the data, and ``anywhere`` values from all over the bounds. A quantity
    that keeps its sign is logarithmic nearly down to 0, so that an end such as 1e-9 has all its digits.
    """

    def __init__(self, quantity: Derived, compatible: Floats, anywhere: Floats) -> None:
        self._quantity, seen = quantity, np.concatenate([compatible, anywhere])
        sizes = np.abs(compatible[compatible != 0])
        self._unit = float(np.median(sizes)) if len(sizes) else 1.0
        if not ((seen > 0).any() and (seen < 0).any()):
            self._unit *= _FLOOR
        spread = float(np.ptp(np.arcsinh(compatible / self._unit)))
        # A narrow interval far from 0 is magnified, unless its width is only the solver's error.
        self._gain = max(1.0, 0.03 / spread) if spread > 1e-8 else 1.0

    def of(self, values: Floats) -> Floats:
        return self._gain * np.arcsinh(values / self._unit)

    def at(self, p: Floats) -> Floats:
        return self.of(self._quantity.values(p))

    def linearised(self, box: Box, points: Floats) -> tuple[Floats, Floats]:
        values, gradient = self._quantity.with_gradient(box.parameters(points), box.columns, box.slopes(points))
        gradient = np.where(np.isfinite(gradient), gradient, 0.0)
        return self.of(values), self._gain * gradient / np.hypot(values, self._unit)[:, None]

    def natural(self, coordinates: Floats) -> Floats:
        return self._unit * np.sinh(coordinates / self._gain)
