"""The times at which a model's rates or compartments jump, where a solver must stop."""

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Flags, Floats
from epithresh.engine.functions import NO_STATE, Function, rates
from epithresh.model.model import Model, per_model
from epithresh.model.timeline import TIME, Series, exact

_KINKS = (sp.Piecewise, sp.Min, sp.Max, sp.Abs, Series)
_MOST_BRANCHES = 200


class Stops:
    """Events, and switches in the rates at times given by the parameters."""

    def __init__(self, model: Model) -> None:
        self._model = model
        switches, self.complete = _switch_times(model)
        """``complete``: whether these are all the switches that depend on time."""
        times = [event.time for event in model.events] + switches
        self.count = len(times)
        self._times = Function(model, times)
        self._moved_by = [{model.parameter_symbols.index(s) for s in time.free_symbols} for time in times]
        self._jumps = [
            Function(model, (event.changes.get(s.name, s) for s in model.state_symbols)) for event in model.events
        ]
        self.hides_pulses = not self.complete or any(map(_curves_in_time, model.rates))
        """Whether a rate could hold a pulse between stops that no error estimate sees coming."""

    def times(self, p: Floats) -> Floats:
        return np.nan_to_num(self._times(NO_STATE, p), nan=np.inf)

    def changes_state(self, index: int, varied: tuple[int, ...]) -> bool:
        """Whether a compartment or a sensitivity jumps at this stop."""
        return index < len(self._jumps) or not self._moved_by[index].isdisjoint(varied)

    def across(self, index: int, state: Floats, p: Floats, seeds: Floats, t: Floats, shared: Flags) -> Floats:
        """The state and sensitivities just after a stop, whose time may itself depend on a varied parameter."""
        blocks = state.reshape(len(state), -1, len(self._model.compartments))
        x, sensitivities = blocks[:, 0], blocks[:, 1:]
        delay = self._times(NO_STATE, p[:, None], (None, seeds))[:, :, index, None]
        margin = 16 * np.spacing(np.abs(t) + 1)
        before = rates(self._model)(x, p, t=np.where(shared, t + margin, t - margin))
        sensitivities = sensitivities + before[:, None] * delay
        if index < len(self._jumps):
            sensitivities = self._jumps[index](x[:, None], p[:, None], (sensitivities, seeds), t=t[:, None])
            x = self._jumps[index](x, p, t=t)
        sensitivities = sensitivities - rates(self._model)(x, p, t=t + margin)[:, None] * delay
        return np.concatenate([x[:, None], sensitivities], axis=1).reshape(state.shape)


@per_model
def stops_of(model: Model) -> Stops:
    return Stops(model)


def _switch_times(model: Model) -> tuple[list[sp.Expr], bool]:
    parts = sp.Tuple(*(model.rates if model.depends_on_time else ()))
    switches = {relation.lhs - relation.rhs for relation in parts.atoms(sp.Rel)}
    switches |= {call.args[0] for call in parts.atoms(sp.Abs)}
    switches |= {a - b for call in parts.atoms(sp.Min, sp.Max) for a in call.args for b in call.args}
    times = {exact(time) for series in parts.atoms(Series) if series.has(TIME) for time in series.args[1].breaks}
    complete = True
    for switch in switches:
        if switch.has(TIME):
            branches = [] if switch.has(*model.state_symbols) else _branches(switch)
            slopes = [(branch, branch.diff(TIME)) for branch in branches]
            straight = [(branch, slope) for branch, slope in slopes if not slope.has(TIME)]
            times |= {-branch.xreplace({TIME: sp.S.Zero}) / slope for branch, slope in straight if slope != 0}
            complete &= 0 < len(straight) == len(branches)
    return sorted(times, key=sp.default_sort_key), complete


def _branches(expression: sp.Expr) -> list[sp.Expr]:
    """Every smooth form that an expression takes over time, or none if they are too many."""
    done: list[sp.Expr] = []
    pending = [expression]
    for _ in range(2 * _MOST_BRANCHES):
        if not pending:
            return done
        form = pending.pop()
        kink = next((part for part in sp.preorder_traversal(form) if isinstance(part, _KINKS) and part.has(TIME)), None)
        if kink is None:
            done.append(form)
        else:
            pending += {form.xreplace({kink: side}) for side in _sides(kink)}
    return []


def _sides(kink: sp.Expr) -> list[sp.Expr]:
    if isinstance(kink, Series):
        time, pieces = kink.args
        return [pieces.piece(i, time) for i in range(len(pieces.levels))]
    if isinstance(kink, sp.Piecewise):
        return [value for value, _ in kink.args]
    return [kink.args[0], -kink.args[0]] if isinstance(kink, sp.Abs) else list(kink.args)


def _curves_in_time(part: sp.Basic) -> bool:
    """Whether time enters other than through sums, products and series, whose every turn is at a stop."""
    if isinstance(part, Series) or not part.has(TIME):
        return False
    plain = part.is_Add or part.is_Mul or isinstance(part, _KINKS) or not isinstance(part, sp.Expr) or part.is_Atom
    if plain or (part.is_Pow and part.exp.is_Integer and part.exp > 0):
        return any(map(_curves_in_time, part.args))
    return bool(part.xreplace(dict.fromkeys(part.atoms(Series), sp.Dummy())).has(TIME))
