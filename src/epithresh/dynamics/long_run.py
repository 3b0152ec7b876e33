"""The state that each parameter set settles at, starting from the study's initial values."""

import numpy as np

from epithresh.engine.arrays import Flags, Floats, everywhere
from epithresh.engine.functions import NO_STATE, initial_state
from epithresh.engine.integration import Solver, integrate
from epithresh.theory.steady import Steady

_STAGES = 5
_MOST_FAST_TIMES = 1000
_LARGE_MODEL = 40


class LongRun:
    """Integrates through the transient, then finds the stable equilibrium that the solution is approaching.

    Where equilibria are not isolated (the final size of an outbreak) only integration can tell, so it goes on until
    nothing changes. A row that keeps oscillating or growing has no long-run value and is NaN.
    """

    def __init__(self, system: Steady, p: Floats, healthy: Floats | None, isolated: bool, solver: Solver) -> None:
        self._system, self._isolated, self._solver = system, isolated, solver
        state = initial_state(system.model)(NO_STATE, p) if healthy is None else healthy
        speeds = np.abs(system.eigenvalues(state, p))
        speeds = speeds[speeds > 1e-10 * speeds.max(initial=0)]
        # In a large model, the eigenvalues that an unsettled row needs cost more than integrating it for longer.
        most = _MOST_FAST_TIMES * (4 if len(system.scale) > _LARGE_MODEL else 1)
        self._horizon = min(8 / speeds.min(), most / speeds.max()) if len(speeds) else 100.0

    def states(self, p: Floats) -> Floats:
        model, scale = self._system.model, self._system.scale
        result = np.full((len(p), len(scale)), np.nan)
        rows, x, span = np.arange(len(p)), None, self._horizon
        for stage in range(_STAGES + 3 * (not self._isolated)):
            solution = integrate(model, p[rows], model.start + span * np.array([0.5, 1.0]), self._solver, start=x)
            rows, (earlier, x) = rows[solution.solved], solution.states[solution.solved].swapaxes(0, 1)
            if self._isolated:
                final, settled, cycling = self._equilibria(earlier, x, p[rows])
            else:
                final, settled, cycling = x.copy(), self._at_rest(earlier, x), np.zeros(len(x), dtype=bool)
            result[rows[settled]] = final[settled]
            going = ~settled & ~(cycling & (stage > 0))
            rows, x, span = rows[going], x[going], span * 2
            if not len(rows):
                break
        # What is gone must be exactly 0, or ranks would be decided by round-off.
        return np.where(np.abs(result) < 1e-12 * scale, 0.0, result)

    def _at_rest(self, earlier: Floats, x: Floats) -> Flags:
        scale, infected = self._system.scale, self._system.model.infected_indices
        still = (np.abs(x - earlier) <= 1e-7 * np.abs(x) + 1e-13 * scale).all(axis=1)
        result: Flags = still & (x[:, infected].sum(axis=1) <= (1 + 1e-7) * earlier[:, infected].sum(axis=1) + 1e-200)
        return result

    def _equilibria(self, earlier: Floats, x: Floats, p: Floats) -> tuple[Floats, Flags, Flags]:
        """The equilibria, whether each is settled on, and whether the row is circling an unstable one."""
        system = self._system

        def close(first: Floats, second: Floats, tolerance: float) -> Flags:
            near = np.abs(first - second) <= tolerance * (np.abs(first) + 1e-3 * system.scale)
            return everywhere(near[:, system.variables])

        with np.errstate(all="ignore"):
            final, settled = system.newton(x, p, iterations=8)
            settled &= close(final, x, 0.1) & (system.eigenvalues(final, p)[:, 0].real < 0)
            slow, cycling = np.flatnonzero(~settled), np.zeros(len(x), dtype=bool)
            if len(slow):
                # Far from equilibrium, large implicit steps are trusted only if two points of the solution agree.
                ends, found = system.relax(np.vstack([x[slow], earlier[slow]]), np.vstack([p[slow], p[slow]]))
                final[slow], other = np.split(ends, 2)
                agreed = found.reshape(2, -1).all(axis=0) & close(final[slow], other, 1e-6)
                stable = system.eigenvalues(final[slow], p[slow])[:, 0].real < 0
                settled[slow], cycling[slow] = agreed & stable, agreed & ~stable
        return final, settled, cycling
