"""R0 of the 20 reference models beside pyR0compute, and the time that the command takes to start."""

import json
import math
import sys
import warnings
from functools import partial

from measure import COMMAND, HERE, process, ratio_row, ratio_table, side_by_side
from pyr0compute import R0Model
from sympy.core.cache import clear_cache

import epithresh as et
from epithresh.model.printing import to_text
from epithresh.theory.budget import Budget
from epithresh.theory.derivation import Derivation
from epithresh.theory.next_generation import NextGeneration


def theirs(study):
    equations = {name: to_text(rate) for name, rate in zip(study.compartments, study.model.rates, strict=True)}
    return float(R0Model(equations, infected=list(study.infected)).R0_numeric(dict(study.parameters)))


def number_and_formula(path):
    study = et.load(path)
    generation = NextGeneration(study)
    Budget(10).attempt("R0", lambda: Derivation(study, generation).r0)
    return generation.value()


def main():
    warnings.simplefilter("ignore")
    solved, paths = {}, sorted((HERE.parent / "tests" / "data" / "models").glob("*.toml"))
    for path in paths:
        expected = json.loads(path.with_suffix(".expected.json").read_text())["r0"]
        assert math.isclose(number_and_formula(path), expected, rel_tol=1e-6)
        try:
            if math.isclose(theirs(study := et.load(path)), expected, rel_tol=1e-6):
                solved[path] = study
        except Exception:
            continue

    def over(function, items):
        clear_cache()
        return [function(item) for item in items]

    peer, alone, whole = side_by_side(
        3,
        partial(over, theirs, solved.values()),
        partial(over, number_and_formula, solved),
        partial(over, partial(et.analyze, budget=0), solved),
    )
    ratio_table(f"R0 of the {len(solved)} of {len(paths)} models that pyR0compute gets right, and start-up")
    ratio_row("pyR0compute / epithresh, R0 as number and formula", peer, alone, at_least=1)
    ratio_row("pyR0compute / all of `analyze --budget 0`", peer, whole, at_least=1)
    starts = side_by_side(
        9, partial(process, *COMMAND, "--help"), partial(process, sys.executable, "-c", "import typer")
    )
    ratio_row("`epithresh --help` / Python importing Typer", *starts, at_most=5)
