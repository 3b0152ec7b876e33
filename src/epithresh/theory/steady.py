"""The equations for an equilibrium, with conserved totals and counters taken out, solved for batches of rows."""

from functools import cached_property

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Flags, Floats, Indices, Spectrum, eigenvalues, everywhere, solve, solve_vectors
from epithresh.engine.functions import NO_STATE, Function, initial_state, rates
from epithresh.model.equations import multiplied_out
from epithresh.model.expressions import exact
from epithresh.model.model import Model, per_model
from epithresh.theory.structure import conserved_totals, counters


@per_model
def _gross_rates(model: Model) -> Function:
    """For each compartment, its gains and losses added up without their signs."""
    terms = (multiplied_out(rate) if len(model.compartments) <= 40 else sp.Add.make_args(rate) for rate in model.rates)
    return Function(model, (sp.Add(*(sp.Abs(term, evaluate=False) for term in each), evaluate=False) for each in terms))


class Steady:
    """A square system in the compartments ``variables``; the other compartments keep the values given to them.

    For each conserved total, the equation of its first compartment (the pivot) is replaced by the demand that the
    total equals that of the state ``reference``, a function of the parameters.
    """

    def __init__(self, model: Model, variables: list[int], laws: Floats, reference: Function, scale: Floats) -> None:
        self.model, self.variables, self.laws, self.reference, self.scale = model, variables, laws, reference, scale
        self.pivots = [next(i for i in variables if law[i]) for law in laws]
        self.free = [i for i in variables if i not in self.pivots]
        self._pivot_rows = [variables.index(i) for i in self.pivots]
        self._rates = rates(model)

    @classmethod
    def of_whole_model(cls, model: Model, p: Floats, scale: Floats) -> "Steady":
        variables = [i for i in range(len(model.compartments)) if i not in counters(model)]
        return cls(model, variables, conserved_totals(model, p, variables), initial_state(model), scale)

    def without(self, absent: list[int]) -> "Steady":
        """The system on the subspace where the compartments in ``absent`` stay at 0."""
        variables = [i for i in self.variables if i not in absent]
        laws = self.laws[(self.laws[:, variables] != 0).any(axis=1)]
        return Steady(self.model, variables, laws, self.reference, self.scale)

    def residual(self, x: Floats, p: Floats) -> Floats:
        result = self._rates(x, p)[..., self.variables]
        if self.pivots:
            result[..., self._pivot_rows] = (x - self.reference(NO_STATE, p)) @ self.laws.T
        return result

    def jacobian(self, x: Floats, p: Floats) -> Floats:
        result = self._rates.jacobian(x, p, self.variables)[..., self.variables, :]
        result[..., self._pivot_rows, :] = self.laws[:, self.variables]
        return result

    def parameter_jacobian(self, x: Floats, p: Floats, columns: list[int]) -> Floats:
        result = self._rates.parameter_jacobian(x, p, columns)[..., self.variables, :]
        if self.pivots:
            result[..., self._pivot_rows, :] = -self.laws @ self.reference.parameter_jacobian(NO_STATE, p, columns)
        return result

    def response(self, x: Floats, p: Floats, columns: list[int], held: Floats | None = None) -> Floats:
        """How an equilibrium moves with parameters: shape (..., compartments, columns).

        ``held`` is the movement of the compartments that are not variables, if they move.
        """
        push = self.parameter_jacobian(x, p, columns)
        result = np.zeros((*x.shape, len(columns))) if held is None else held.copy()
        result[..., self.variables, :] = 0
        if result.any():
            extra = self._rates.along(x, p, (result.swapaxes(-1, -2), None))[..., self.variables, :]
            extra[..., self._pivot_rows, :] = self.laws @ result
            push += extra
        if self.variables:
            result[..., self.variables, :] = -solve(self.jacobian(x, p), push)
        return result

    @cached_property
    def embedding(self) -> Floats:
        """Maps a change of the free compartments to a change of all, with the totals kept."""
        matrix = np.eye(len(self.scale))[:, self.free]
        matrix[self.pivots] = -self.laws[:, self.free]
        return matrix

    def reduced_jacobian(self, x: Floats, p: Floats) -> Floats:
        """The Jacobian of the dynamics within the set where the totals are fixed."""
        return self._rates.along(x, p, (self.embedding.T, None))[..., self.free, :]

    def eigenvalues(self, x: Floats, p: Floats) -> Spectrum:
        return eigenvalues(self.reduced_jacobian(x, p))

    def is_steady(self, x: Floats, p: Floats, among: list[int] | None = None) -> Flags:
        """Whether each rate is negligible beside the terms that make it up.

        That takes in the equations which this system leaves out: the pivots', and those of absent compartments.
        """
        among = sorted({*self.variables, *self.model.infected_indices}) if among is None else among
        gross = _gross_rates(self.model)(np.abs(x) + 1e-6 * self.scale, p)
        return everywhere((np.abs(self._rates(x, p)) <= 1e-9 * gross)[..., among])

    def _is_small(self, step: Floats, x: Floats) -> Flags:
        limit = 1e-10 * np.abs(x[:, self.variables]) + 1e-15 * self.scale[self.variables]
        return everywhere(np.abs(step) <= limit)

    def newton(self, x: Floats, p: Floats, iterations: int = 30) -> tuple[Floats, Flags]:
        """Newton's method from each row of ``x``; also whether it reached a non-negative equilibrium."""
        x, done = x.copy(), np.full(len(x), not self.variables)
        rows: Indices = np.flatnonzero(~done)
        previous = np.full(len(x), np.inf)
        with np.errstate(all="ignore"):
            for _ in range(iterations):
                if not len(rows):
                    break
                step = -solve_vectors(self.jacobian(x[rows], p[rows]), self.residual(x[rows], p[rows]))
                x[rows[:, None], self.variables] += step
                size = np.abs(step / (np.abs(x[rows]) + 1e-6 * self.scale)[:, self.variables]).max(axis=1)
                # A badly conditioned system stops improving above the usual limit, at its own round-off.
                done[rows] = self._is_small(step, x[rows]) | ((size < 1e-7) & (size >= 0.9 * previous[rows]))
                previous[rows] = size
                rows = rows[~done[rows] & np.isfinite(size)]
            x[np.abs(x) < 1e-15 * np.minimum(self.scale, np.abs(x).max(axis=1, keepdims=True))] = 0.0
            done &= (x >= -1e-13 * self.scale).all(axis=1)
        return np.where(done[:, None], np.maximum(x, 0.0), x), done

    def relax(self, x: Floats, p: Floats, iterations: int = 400) -> tuple[Floats, Flags]:
        """Follow the dynamics to an equilibrium by implicit Euler steps that grow (pseudo-transient continuation).

        Steps stay shorter than the time of any growth, so saddles repel. The centre of a cycle can still be reached.
        """
        x, rows, variables = x.copy(), np.arange(len(x) if self.free else 0), self.variables
        inertia = np.diag([float(i in self.free) for i in variables])
        step_time = np.full(len(x), np.nan)
        with np.errstate(all="ignore"):
            for _ in range(iterations):
                if not len(rows):
                    break
                here, spectrum = x[rows][:, variables], self.eigenvalues(x[rows], p[rows])
                growth = np.where(np.abs(spectrum.imag) <= spectrum.real, spectrum.real, 0).max(axis=1)
                first = 0.1 / (np.abs(spectrum).max(axis=1) + 1e-30)
                time = np.fmin(np.where(np.isnan(step_time[rows]), first, step_time[rows]), 0.5 / np.abs(growth))
                matrix, residual = self.jacobian(x[rows], p[rows]), self.residual(x[rows], p[rows])
                step = solve_vectors(inertia / time[:, None, None] - matrix, residual)
                floor = self.scale[variables]
                fine = ((step >= -1.01 * here - 1e-12 * floor) & (step <= 3 * here + 0.03 * floor)).all(axis=1)
                x[rows[fine, None], variables] = np.maximum(here + step, 1e-3 * here)[fine]
                step_time[rows] = time * np.where(fine, 3.0, 0.25)
                arrived = (self._is_small(solve_vectors(matrix, residual), x[rows]) & (growth <= 0)) | ~step.any(axis=1)
                rows = rows[~arrived & np.isfinite(spectrum[:, 0]) & (np.abs(here) < 1e30 * floor).all(axis=1)]
        polished, done = self.newton(x, p, iterations=8)
        with np.errstate(invalid="ignore"):
            done &= (np.abs(polished - x) <= 1e-4 * (np.abs(x) + 1e-3 * self.scale)).all(axis=1)
        return np.where(done[:, None], polished, x), done

    def symbolic_totals(self, reference: tuple[sp.Expr, ...]) -> list[sp.Expr]:
        """For each conserved total, an expression that is 0 when it has its value in ``reference``."""
        pairs = list(zip(self.model.state_symbols, reference, strict=True))
        return [
            sp.Add(*(exact(w) * (x - start) for w, (x, start) in zip(law, pairs, strict=True) if w))
            for law in self.laws
        ]


def stability(spectrum: Spectrum) -> bool | None:
    """Local stability from eigenvalues; None where the leading one is zero to round-off and so cannot decide."""
    leading = spectrum.real.max(initial=-np.inf)
    return bool(leading < 0) if abs(leading) > 1e-12 * np.abs(spectrum).max(initial=0) else None
