"""Array types, and linear algebra on batches in which some rows may be bad."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
Spectrum = NDArray[np.complex128]


def _finite_or_identity(matrices: Floats) -> tuple[Floats, Flags]:
    finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    return np.where(finite[..., None, None], matrices, np.eye(matrices.shape[-1])), finite


def solve(matrices: Floats, right: Floats) -> Floats:
    """Solve a batch of linear systems with matrices on the right. A singular or non-finite one gives NaN."""
    if np.isfinite(matrices).all():
        if matrices.shape[-1] == 1 and matrices.all():
            return right / matrices
        with suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.solve(matrices, right), dtype=np.float64)
    matrices, good = _finite_or_identity(matrices)
    good = good & (np.linalg.slogdet(matrices)[0] != 0)
    solution = np.linalg.solve(np.where(good[..., None, None], matrices, np.eye(matrices.shape[-1])), right)
    return np.where(good[..., None, None], solution, np.nan)


def solve_vectors(matrices: Floats, right: Floats) -> Floats:
    """``solve`` with one vector on the right of each system."""
    return solve(matrices, right[..., None])[..., 0]


def eigenvalues(matrices: Floats) -> Spectrum:
    """Eigenvalues of each matrix, largest real part first. A non-finite matrix gives NaN."""
    if matrices.shape[-1] == 1:
        return np.where(np.isfinite(matrices), matrices, np.nan)[..., 0].astype(np.complex128)
    matrices, good = _finite_or_identity(matrices)
    values = np.linalg.eigvals(matrices)
    return np.where(good[..., None], np.sort(values.astype(np.complex128), axis=-1)[..., ::-1], np.nan)


def everywhere(flags: Flags) -> Flags:
    """Whether each row holds along the whole last axis."""
    return np.asarray(flags.all(axis=-1))


def chunks(rows: int, size: int) -> Iterator[slice]:
    """Consecutive slices that cover ``rows``; one empty slice if there are none."""
    size = max(size, 1)
    return (slice(first, min(first + size, rows)) for first in range(0, max(rows, 1), size))


def with_columns(vector: Floats, columns: list[int], values: Floats) -> Floats:
    """One copy of ``vector`` for each row of ``values``, with that row in ``columns``."""
    rows = np.tile(vector, (len(values), 1))
    rows[:, columns] = values
    return rows


def latin_hypercube(rows: int, columns: int, generator: np.random.Generator) -> Floats:
    """Points of the unit cube, one in each of ``rows`` equal slices of every column.

    SciPy has the same, but importing scipy.stats would take longer than a whole fit.
    """
    slices: Floats = generator.permuted(np.tile(np.arange(rows, dtype=float), (columns, 1)), axis=1).T
    return (slices + generator.uniform(size=(rows, columns))) / max(rows, 1)


def frozen(values: Floats) -> Floats:
    """The array, made read-only for a result."""
    values.setflags(write=False)
    return values
