"""Free directions and determined combinations in a readable form: with as few parameters in each as possible."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Floats
from epithresh.engine.functions import NO_STATE, Function
from epithresh.inference.freedom import Freedom
from epithresh.model.expressions import TIME
from epithresh.model.model import Model

_MOST_BASES = 3000
_MOST_CANDIDATES = 200_000
_MOST_FACTORS = 40


def sparse_directions(
    basis: Floats, error: float, known: Sequence[Floats], generator: np.random.Generator
) -> list[Floats]:
    """Directions that, with those ``known``, span the columns of ``basis``. The largest entry of each is 1.

    Holding all but one of as many parameters as there are free directions leaves one direction that cannot do with
    fewer parameters. The sparsest of these are taken in turn.
    """
    free, least = basis.shape[1], max(30 * error, 1e-10)
    if free <= len(known):
        return []
    moving = np.flatnonzero(np.linalg.norm(basis, axis=1) > least)
    if math.comb(len(moving), free) <= _MOST_BASES:
        choices = np.array(list(itertools.combinations(moving, free)), dtype=np.intp).reshape(-1, free)
    else:
        choices = generator.permuted(np.tile(moving, (_MOST_BASES, 1)), axis=1)[:, :free]
    choices = np.vstack([_pivots(basis), choices])
    steadiness = np.linalg.svd(basis[choices], compute_uv=False)[:, -1]
    choices = choices[steadiness >= min(steadiness[0], max(1e-4, 100 * least))]
    vectors = (basis @ np.linalg.inv(basis[choices])).swapaxes(1, 2).reshape(-1, len(basis))
    vectors /= vectors[np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)][:, None]
    vectors[np.abs(vectors) < least] = 0.0
    # Among equals, prefer the one in which fewest parameters move much.
    vectors = vectors[np.lexsort([np.abs(vectors).sum(axis=1).round(6), (vectors != 0).sum(axis=1)])]
    chosen = list(known)
    while len(chosen) < free:
        spanned = np.linalg.qr(np.reshape(chosen, (-1, len(basis))).T)[0]
        novelty = np.linalg.norm(vectors - vectors @ spanned @ spanned.T, axis=1)
        chosen.append(vectors[np.argmax(novelty > 0.2 * novelty.max())])
    return chosen[len(known) :]


def _pivots(basis: Floats) -> list[int]:
    """Rows that are far from dependent, as in a QR factorisation with pivoting."""
    rows, found = basis.copy(), []
    for _ in range(basis.shape[1]):
        found.append(int(np.linalg.norm(rows, axis=1).argmax()))
        unit = rows[found[-1]] / np.linalg.norm(rows[found[-1]])
        rows -= np.outer(rows @ unit, unit)
    return found


def combinations(model: Model, columns: list[int], p: Floats, freedom: Freedom) -> list[sp.Expr]:
    """Short sums, products and ratios of free parameters that stay the same along every free direction.

    The factors are the parameters and the sums of them that the model itself contains. A candidate must hold to six
    digits at every point of ``freedom``, of which there must be two, and must not follow from those before it.
    """
    spaces = {point: basis for point, (basis, error) in freedom.spaces.items() if error < 1e-8}
    if len(spaces) < 2 or not freedom.rank or freedom.rank == len(columns):
        return []
    p, bases = p[list(spaces)], np.array(list(spaces.values()))
    own = [model.parameter_symbols[column] for column in columns]
    is_free = np.linalg.norm(bases, axis=2).max(axis=0) > 1e-7
    free = [symbol for symbol, flag in zip(own, is_free, strict=True) if flag]

    def gradients(expressions: Sequence[sp.Expr]) -> tuple[Floats, Floats]:
        function = Function(model, expressions)
        return function(NO_STATE, p), function.parameter_jacobian(NO_STATE, p, columns) * p[:, None, columns]

    changes = gradients(free)[1] @ bases
    sums = [sp.Add(*(w * s for w, s in zip(row, free, strict=True))) for row in _cancelling(changes, (1, -1))]
    factors = list(dict.fromkeys([*free, *_sums_in(model, free), *sums]))[:_MOST_FACTORS]
    values, slopes = gradients(factors)
    with np.errstate(all="ignore"):
        changes = slopes @ bases / values[:, :, None]
        is_fixed = (np.linalg.norm(slopes @ bases, axis=2) < 1e-6 * np.linalg.norm(slopes * is_free, axis=2)).all(
            axis=0
        )
    changes[:, is_fixed] = np.nan
    products = [
        sp.Mul(*(f**w for w, f in zip(row, factors, strict=True))) for row in _cancelling(changes, (1, -1, 2, -2))
    ]
    candidates = sorted(
        [*itertools.compress(factors, is_fixed), *products], key=lambda e: (len(e.free_symbols), sp.count_ops(e))
    )
    if not candidates:
        return []
    rows = gradients(candidates)[1][-1] * is_free
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    kept: list[int] = []
    for i in range(len(candidates)):
        if np.linalg.matrix_rank(rows[[*kept, i]], tol=1e-6) > len(kept):
            kept.append(i)
    return [candidates[i] for i in kept[: len(free) - bases.shape[2]]]


def _sums_in(model: Model, free: list[sp.Symbol]) -> list[sp.Expr]:
    moving, found = {TIME, *model.state_symbols}, set()
    for expression in (*model.rates, *model.initial, *model.observables.values(), *model.definitions.values()):
        for total in expression.atoms(sp.Add):
            # A compartment's losses are separate terms of its rate, and their sum is what it shows.
            together: dict[sp.Expr, sp.Expr] = {}
            for term in total.args:
                constant, rest = term.as_independent(*moving, as_Add=False)
                together[rest] = together.get(rest, sp.S.Zero) + constant
            found |= {each for each in together.values() if each.is_Add and each.has(*free)}
    positive = {-each if all(term.could_extract_minus_sign() for term in each.args) else each for each in found}
    return sorted(positive, key=sp.default_sort_key)


def _cancelling(changes: Floats, weights: tuple[int, ...]) -> Iterator[list[int]]:
    """Weights for a few of the terms under which their ``changes`` (points, terms, directions) cancel, fewest first."""
    count, found = changes.shape[1], list[set[int]]()
    for size in range(2, min(count, 5) + 1):
        patterns = np.array([w for w in itertools.product(weights, repeat=size) if w[0] > 0 and math.gcd(*w) == 1])
        patterns = patterns[np.abs(patterns).max(axis=1) <= (2 if size < 4 else 1)]
        if math.comb(count, size) * len(patterns) > _MOST_CANDIDATES:
            return
        for members in itertools.combinations(range(count), size):
            if any(earlier <= set(members) for earlier in found):
                continue
            terms = changes[:, members]
            left = np.linalg.norm(patterns @ terms, axis=2)
            smallest = np.linalg.norm(terms, axis=2).min(axis=1, keepdims=True)
            for pattern in patterns[(left < 1e-6 * smallest).all(axis=0)][:1]:
                found.append(set(members))
                yield [int(pattern[members.index(i)]) if i in members else 0 for i in range(count)]
