"""Values that change over time: steps, ramps, and series of numbers."""

from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import sympy as sp

TIME = sp.Symbol("t", real=True)


def exact(value: float) -> sp.Rational:
    """The decimal that ``value`` prints as, as an exact fraction."""
    return sp.Rational(Fraction(repr(float(value))))


class Pieces(sp.AtomicExpr):  # type: ignore[misc]
    """Straight pieces between breaks. Piece 0 lies before the first break, and each other begins at its own."""

    is_number, is_commutative = False, True
    breaks: tuple[float, ...]
    levels: tuple[float, ...]
    slopes: tuple[float, ...]

    def __new__(cls, breaks: tuple[float, ...], levels: tuple[float, ...], slopes: tuple[float, ...]) -> "Pieces":
        pieces: Pieces = super().__new__(cls)
        pieces.breaks, pieces.levels, pieces.slopes = breaks, levels, slopes
        return pieces

    def __getnewargs__(self) -> tuple[tuple[float, ...], ...]:
        return self.breaks, self.levels, self.slopes

    _hashable_content = __getnewargs__

    @property
    def origins(self) -> tuple[float, ...]:
        return self.breaks[0], *self.breaks

    def piece(self, index: int, time: sp.Expr) -> sp.Expr:
        return exact(self.levels[index]) + exact(self.slopes[index]) * (time - exact(self.origins[index]))

    def _sympystr(self, _: Any) -> str:
        return f"{len(self.breaks)} breaks"


class Series(sp.Function):  # type: ignore[misc]
    """``Series(time, pieces)``. SymPy's own Piecewise takes time that grows with the square of its length."""

    is_real = True

    @classmethod
    def eval(cls, time: sp.Expr, pieces: Pieces) -> sp.Expr | None:
        """SymPy's hook for a function's value at a number. It looks up a piece, and runs no text."""
        return pieces.piece(bisect_right(pieces.breaks, float(time)), time) if time.is_number else None

    def _sympystr(self, _: Any) -> str:
        return "a series over time"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return rf"\text{{{self._sympystr(printer)}}}"

    def as_piecewise(self) -> sp.Expr:
        time, pieces = self.args
        ends = [time - exact(end) < 0 for end in pieces.breaks] + [sp.true]
        return sp.Piecewise(*((pieces.piece(i, time), end) for i, end in enumerate(ends)), evaluate=False)


def timeline(times: Sequence[sp.Expr], values: Sequence[sp.Expr], before: sp.Expr, linear: bool) -> sp.Expr:
    """``before`` up to the first time, then each value from its time on, or straight lines between them."""
    slopes = [
        (high - low) / (end - begin) if linear and end != begin else sp.S.Zero
        for (begin, end), (low, high) in zip(pairwise(times), pairwise(values), strict=True)
    ]
    levels, slopes = [before, *values], [sp.S.Zero, *slopes, sp.S.Zero]
    if all(part.is_number for part in (*times, *levels)):
        return Series(TIME, Pieces(*(tuple(map(float, column)) for column in (times, levels, slopes))))
    ends = [TIME - time < 0 for time in times] + [sp.true]
    lines = zip(levels, slopes, [times[0], *times], ends, strict=True)
    return sp.Piecewise(*((level + slope * (TIME - origin), end) for level, slope, origin, end in lines))
