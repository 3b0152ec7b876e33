"""R0 as the spectral radius of F V⁻¹ (van den Driessche and Watmough 2002, Math Biosci 180:29-48), for batches."""

import numpy as np

from epithresh.engine.arrays import Flags, Floats, chunks, eigenvalues, solve, solve_vectors
from epithresh.engine.functions import Function, unit_vectors
from epithresh.model.model import Model, per_model
from epithresh.model.study import Study
from epithresh.theory.disease_free import DiseaseFree
from epithresh.theory.structure import require_infection


@per_model
def split_terms(model: Model) -> Function:
    """New infections into each infected compartment, then the net transitions out of each."""
    new = [model.new_infections[name] for name in model.infected]
    return Function(
        model, [*new, *(gain - model.rates[i] for gain, i in zip(new, model.infected_indices, strict=True))]
    )


def batch_size(model: Model) -> int:
    """How many rows of matrices to hold at once."""
    return max(1, 400_000 // len(model.compartments) ** 2)


def is_non_negative(matrices: Floats) -> Flags:
    """Whether no entry is negative beyond round-off."""
    result: Flags = (matrices >= -1e-12 * np.abs(matrices).max(axis=(-2, -1), keepdims=True)).all(axis=(-2, -1))
    return result


def has_transition_signs(v: Floats) -> Flags:
    """Whether the off-diagonal entries of V are at most 0."""
    return is_non_negative(np.where(np.eye(v.shape[-1], dtype=bool), np.abs(v), -v))


def residence_times(v: Floats) -> Floats:
    """V⁻¹: the time that a case which starts in one compartment spends in each."""
    return solve(v, np.broadcast_to(np.eye(v.shape[-1]), v.shape))


def perron_vectors(f: Floats, v: Floats, r0: Floats) -> tuple[Floats, Floats]:
    """Left and right null vectors of F - R0 V, by inverse iteration, which keeps them positive even at a tie."""
    if f.shape[-1] == 1:
        return np.ones(f.shape[:-1]), np.ones(f.shape[:-1])
    shifted = (r0 * (1 + 1e-10))[..., None, None] * v - f
    left = right = np.ones(f.shape[:-1])
    for _ in range(3):
        right = solve_vectors(shifted, np.einsum("...ij,...j->...i", v, right))
        left = solve_vectors(shifted.swapaxes(-1, -2), np.einsum("...i,...ij->...j", left, v))
        left, right = (vector / np.abs(vector).max(axis=-1, keepdims=True) for vector in (left, right))
    return left, right


class NextGeneration:
    """R0 and its exact derivatives at any parameter values. It is NaN wherever the method's assumptions fail."""

    def __init__(self, study: Study) -> None:
        require_infection(study)
        self.model, self.p = study.model, study.vector
        self.disease_free = DiseaseFree(study.model, self.p)
        self._terms = split_terms(study.model)

    def matrices(self, x: Floats, p: Floats) -> tuple[Floats, Floats]:
        """F and V at the state ``x``."""
        both = self._terms.jacobian(x, p, self.model.infected_indices)
        return both[..., : both.shape[-1], :], both[..., both.shape[-1] :, :]

    def values(self, p: Floats) -> Floats:
        return self.with_gradient(p, [])[0]

    def value(self) -> float:
        """R0 at the study's own parameters."""
        return float(self.values(self.p[None])[0])

    def with_gradient(self, p: Floats, columns: list[int]) -> tuple[Floats, Floats]:
        """R0 for each row of ``p``, and its derivatives by the parameters in ``columns``."""
        with np.errstate(all="ignore"):
            parts = [self._solve(p[part], columns) for part in chunks(len(p), batch_size(self.model))]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _solve(self, p: Floats, columns: list[int]) -> tuple[Floats, Floats]:
        x, found = self.disease_free.states(p)
        f, v = self.matrices(x, p)
        times = residence_times(v)
        found &= is_non_negative(f) & has_transition_signs(v) & is_non_negative(times)
        r0 = np.where(found, np.abs(eigenvalues(f @ times)).max(axis=1), np.nan)
        if not columns:
            return r0, np.zeros((len(p), 0))

        # dR0 = w (dF - R0 dV) u / (w V u), where F and V also move with the disease-free state.
        left, right = perron_vectors(f, v, r0)
        direction = np.zeros_like(x)
        direction[:, self.model.infected_indices] = right
        movement = self.disease_free.response(x, p, columns).swapaxes(1, 2), unit_vectors(p.shape[1], columns)
        change = self._terms(x[:, None], p[:, None], (direction[:, None], None), movement)
        count = f.shape[-1]
        numerator = np.einsum("ri,rki->rk", left, change[..., :count] - r0[:, None, None] * change[..., count:])
        return r0, numerator / np.einsum("ri,rij,rj->r", left, v, right)[:, None]
