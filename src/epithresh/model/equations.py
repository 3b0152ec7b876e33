"""Reading flows and new infections out of differential equations.

Each equation is multiplied out into terms, and terms are grouped by the product of compartments in them. Within a
group, a loss from a compartment that is a factor of the product feeds the gains that it contains term by term; what
is left over leaves or enters the system. The flows add up to the equations exactly, whatever is inferred.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations, islice, product

import sympy as sp

from epithresh.model.evaluation import evaluate
from epithresh.model.expressions import symbol
from epithresh.model.model import Flow
from epithresh.model.timeline import TIME, Series

_MOST_TERMS = 5_000
_MOST_SUBSETS = 500

Ends = tuple[str | None, str | None, bool]
"""Source, target, and whether the flow is a new infection."""
Piece = tuple[str, sp.Expr]
"""A compartment, and the coefficient of one term in its equation."""


def infer_flows(
    written: Mapping[str, sp.Expr],
    meanings: Mapping[str, sp.Expr],
    infected: tuple[str, ...],
    point: Mapping[sp.Symbol, float],
) -> tuple[Flow, ...]:
    """Flows that reproduce the equations in ``written``. Signs are read at ``point``."""
    inference = _Inference(written, meanings, infected, point)
    rates: dict[Ends, list[sp.Expr]] = defaultdict(list)
    for ends, rate in inference.flows():
        rates[ends].append(rate)
    flows = []
    for (source, target, infection), terms in rates.items():
        total = sp.Add(*terms)
        shown = sp.factor_terms(total) if len(terms) < 50 else total
        flows.append(Flow(source, target, total.xreplace(inference.meanings), shown, infection))
    return tuple(flows)


def multiplied_out(expression: sp.Expr) -> list[sp.Expr]:
    """Multiply out products of sums, leaving denominators, powers and functions whole."""
    if expression.is_Add:
        return [term for argument in expression.args for term in multiplied_out(argument)]
    if expression.is_Mul:
        factors = [multiplied_out(argument) for argument in expression.args]
        if math.prod(map(len, factors)) <= _MOST_TERMS:
            return [sp.Mul(*choice) for choice in product(*factors)]
    return [expression]


class _Inference:
    def __init__(
        self,
        written: Mapping[str, sp.Expr],
        meanings: Mapping[str, sp.Expr],
        infected: tuple[str, ...],
        point: Mapping[sp.Symbol, float],
    ) -> None:
        self._states = {symbol(name) for name in written}
        self._infected = set(infected)
        self._infected_symbols = {symbol(name) for name in infected}
        self.meanings = {symbol(name): meaning for name, meaning in meanings.items() if meaning != symbol(name)}
        self._changing = {
            meaning: name
            for name, meaning in self.meanings.items()
            if isinstance(meaning, sp.Piecewise | Series) and not meaning.has(*self._states)
        }
        # Totals such as N keep their names in denominators, where nothing is multiplied out.
        self._equations = {name: self._opened(equation) for name, equation in written.items()}
        self._point = dict(point)
        self._point |= {name: evaluate(meaning, point) for name, meaning in self.meanings.items()}
        self._point |= {name: self._value(name) or 1e-9 for name in self._changing.values()}

    def _opened(self, expression: sp.Expr) -> sp.Expr:
        if expression.is_Add or expression.is_Mul:
            return expression.func(*map(self._opened, expression.args))
        meaning = self.meanings.get(expression)
        if meaning is None:
            return expression
        renamed = {m: name for name, m in self.meanings.items() if m.is_Add and name != expression}
        opened = meaning.replace(lambda part: part.is_Pow, lambda part: part.xreplace(renamed))
        return opened.xreplace(self._changing)

    def _value(self, expression: sp.Expr) -> float:
        """A rate that is switched on later has the sign that it then takes."""
        value = evaluate(expression, self._point)
        return value or evaluate(expression.xreplace(self.meanings), self._point | {TIME: 1e9})

    def _involves(self, expression: sp.Expr) -> set[sp.Symbol]:
        return set(expression.xreplace(self.meanings).free_symbols) & self._states

    def flows(self) -> Iterator[tuple[Ends, sp.Expr]]:
        groups: dict[sp.Expr, list[Piece]] = defaultdict(list)
        for name, equation in self._equations.items():
            for whole in sp.Add.make_args(equation):
                if (
                    name in self._infected
                    and self._has_implicit_susceptibles(whole)
                    and not self._is_growth(name, whole)
                ):
                    yield (None, name, True), whole
                    continue
                coefficients: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
                for term in multiplied_out(whole):
                    powers, rest = sp.sift(sp.Mul.make_args(term), self._is_state_power, binary=True)
                    coefficients[sp.Mul(*powers)].append(sp.Mul(*rest))
                for shape, terms in coefficients.items():
                    groups[shape].append((name, sp.Add(*terms)))
        for shape, pieces in groups.items():
            for source, target, coefficient in self._matched(shape, pieces):
                if coefficient != 0:
                    rate = coefficient * shape
                    yield (source, target, self._is_infection(source, target, shape, rate)), rate

    def _is_state_power(self, factor: sp.Expr) -> bool:
        base, exponent = factor.as_base_exp()
        return bool(base in self._states and self._value(exponent) > 0)

    def _is_growth(self, name: str, term: sp.Expr) -> bool:
        """Logistic growth of a pathogen looks like infection, but stands beside a host with susceptibles of its own."""
        return (
            self._involves(term) == {symbol(name)}
            and self._involves(self._equations[name]) > {symbol(name)}
            and any(
                self._involves(self._equations[other]) - self._infected_symbols for other in self._infected - {name}
            )
        )

    def _has_implicit_susceptibles(self, term: sp.Expr) -> bool:
        """Whether this is a term like beta*(N - I)*I, in a model with no equation for the susceptibles."""
        factors = sp.Mul.make_args(term)
        if not self._value(term) > 0:
            return False
        for factor in factors:
            if not factor.is_Add:
                continue
            gains = [part for part in factor.args if self._value(part) > 0]
            losses = sp.Add(*(part for part in factor.args if part not in gains))
            others = sp.Mul(*(other for other in factors if other != factor))
            if (
                not self._involves(sp.Add(*gains))
                and self._involves(losses) & self._infected_symbols
                and self._involves(others) & self._infected_symbols
            ):
                return True
        return False

    def _is_infection(self, source: str | None, target: str | None, shape: sp.Expr, rate: sp.Expr) -> bool:
        if target not in self._infected or source in self._infected:
            return False
        if source is not None:
            return True
        # A gain from contact counts even where no loss matches it, as when susceptibles are counted in other units.
        return bool(shape.free_symbols - self._infected_symbols and self._involves(rate) & self._infected_symbols)

    def _matched(self, shape: sp.Expr, pieces: list[Piece]) -> Iterator[tuple[str | None, str | None, sp.Expr]]:
        """Source, target and coefficient of each flow whose rate is a multiple of ``shape``."""
        losses: dict[str, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        gains = []
        for name, coefficient in pieces:
            if self._value(coefficient) < 0:
                losses[name] -= coefficient
            else:
                gains.append((name, coefficient))
        # In "g*Y - q*g*Y" the second term only trims the first: nothing leaves a compartment that is not a factor.
        for name in [name for name in losses if symbol(name) not in shape.free_symbols]:
            net = sp.Add(*(gain for target, gain in gains if target == name)) - losses[name]
            if self._value(net) >= 0:
                gains = [(target, gain) for target, gain in gains if target != name] + [(name, net)]
                del losses[name]
        for source in sorted(losses, key=lambda name: name in self._infected):
            if symbol(source) in shape.free_symbols:
                for target, gain in self._fed_by(losses[source], [piece for piece in gains if piece[0] != source]):
                    losses[source] -= gain
                    gains.remove((target, gain))
                    yield source, target, gain
            yield source, None, losses[source]
        for target, gain in gains:
            yield None, target, gain

    def _fed_by(self, loss: sp.Expr, gains: list[Piece]) -> list[Piece]:
        """The largest set of gains whose sum is part of the loss, then those that are a share of what is left."""
        subsets = (subset for size in range(len(gains), 0, -1) for subset in combinations(gains, size))
        fitting = (s for s in islice(subsets, _MOST_SUBSETS) if _contains(loss, sp.Add(*(gain for _, gain in s))))
        chosen = list(next(fitting, ()))
        loss -= sp.Add(*(gain for _, gain in chosen))
        for piece in gains:
            gain = piece[1]
            is_part = _contains(loss, gain) or _is_share(loss, gain)
            if piece not in chosen and is_part and self._value(gain) <= self._value(loss):
                chosen.append(piece)
                loss -= gain
        return chosen


def _contains(whole: sp.Expr, part: sp.Expr) -> bool:
    available = whole.as_coefficients_dict()
    return all(
        available[term] and 0 < size / available[term] <= 1 for term, size in part.as_coefficients_dict().items()
    )


def _is_share(whole: sp.Expr, part: sp.Expr) -> bool:
    """Whether ``part`` is like p*gamma or (1 - p)*gamma, where ``whole`` has the term gamma."""
    rates = [term.free_symbols for term in sp.Add.make_args(whole) if term.free_symbols]
    return all(any(names <= term.free_symbols for names in rates) for term in sp.Add.make_args(part))
