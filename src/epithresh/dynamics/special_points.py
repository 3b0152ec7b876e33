"""Finding where eigenvalues cross the imaginary axis along a branch.

The k-th largest real part is continuous along the branch, so each crossing is a root of one of them. Only true
crossings are seen: a neutral saddle, where two real eigenvalues sum to zero, changes no sign.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from epithresh.engine.arrays import Floats, Spectrum


@dataclass(frozen=True)
class Crossing:
    position: float
    """Counted in points along the branch: 2.5 is half way from the third point to the fourth."""
    frequency: float
    """The imaginary part of the eigenvalue that crosses; 0 for a real one."""
    residual: float
    """Its real part there, relative to the largest eigenvalue."""


def crossings(spectra: Spectrum, spectrum_at: Callable[[float], Spectrum]) -> list[Crossing]:
    """``spectra`` holds the sorted eigenvalues at each point; ``spectrum_at`` gives them at any position."""
    found: list[Crossing] = []
    noise = 1e-13 * np.abs(spectra).max(axis=1)
    for k in range(spectra.shape[1]):

        def real_part(position: float, k: int = k) -> float:
            return float(spectrum_at(position)[k].real)

        for low, high in _brackets(spectra[:, k].real, noise, real_part):
            try:
                position = brentq(real_part, low, high, xtol=1e-12)
            except (ValueError, RuntimeError):
                continue
            spectrum = spectrum_at(position)
            size = np.abs(spectra[int(low) : int(low) + 2]).max()
            frequency = abs(spectrum[k].imag) if abs(spectrum[k].imag) > 1e-9 * size else 0.0
            if not any(abs(position - other.position) < 1e-6 for other in found):
                found.append(Crossing(position, float(frequency), float(abs(spectrum[k].real) / size)))
    return sorted(found, key=lambda crossing: crossing.position)


def _brackets(values: Floats, noise: Floats, function: Callable[[float], float]) -> Iterator[tuple[float, float]]:
    clear = np.flatnonzero(np.abs(values) > noise).tolist()
    for i, j in itertools.pairwise(clear):
        if values[i] * values[j] < 0:
            yield float(i), float(j)
    # Two crossings within one step show only as a dip towards zero.
    for i in range(1, len(values) - 1):
        before, here, after = np.sign(values[i]) * values[i - 1 : i + 2]
        if noise[i] < here <= min(before, after) and here < max(before, after) - here:
            side = np.sign(values[i])
            dip = minimize_scalar(lambda s, side=side: side * function(s), bounds=(i - 1, i + 1), method="bounded")
            if dip.fun < -noise[i]:
                yield i - 1.0, float(dip.x)
                yield float(dip.x), i + 1.0
