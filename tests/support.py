"""Building small studies for tests, and rewriting the reference models in equivalent forms."""

import json
import os
import random
import re
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest
import tomli_w

from epithresh.model.document import read_toml
from epithresh.model.evaluation import evaluate
from epithresh.model.expressions import parse, symbol
from epithresh.model.loading import build_study

DATA = Path(__file__).parent / "data"
SHARED = Path(__file__).parents[2] / "shared"
MODELS = sorted(path.stem for path in (DATA / "models").glob("*.toml"))
ENGINES = [pytest.param("heyoka", marks=pytest.mark.skipif(not find_spec("heyoka"), reason="no heyoka")), "scipy"]


def study_of(tables):
    return build_study(read_toml(tomli_w.dumps(tables), "study.toml"))


def ode(infected, compartments, parameters, equations, **more):
    tables = {"infected": infected.split(), "compartments": compartments, "parameters": parameters}
    return study_of(tables | {"equations": equations} | more)


def open_sir(incidence="b*S*I", more_parameters=None, removal="g*I", **more):
    """An SIR model with births and deaths, whose disease-free state is S = L/m = 1000."""
    equations = {"S": f"L - {incidence} - m*S", "I": f"{incidence} - ({removal}) - m*I", "R": f"{removal} - m*R"}
    parameters = {"b": 0.001, "g": 0.2, "m": 0.01, "L": 10} | (more_parameters or {})
    return ode("I", {"S": 990, "I": 10, "R": 0}, parameters, equations, **more)


def closed_sir(population=1000.0, cases=1.0, **more):
    equations = {"S": "-b*S*I/N", "I": "b*S*I/N - g*I", "R": "g*I"}
    start = {"S": population - cases, "I": cases, "R": 0}
    return ode("I", start, {"b": 0.5, "g": 0.25}, equations, definitions={"N": "S + I + R"}, **more)


def value_of(formula, values):
    """A formula's text, read back by the parser and evaluated."""
    expression = parse(formula, lambda token: symbol(token.text))
    return evaluate(expression, {symbol(name): value for name, value in values.items()})


def reference(name):
    """A reference model's tables and its answers."""
    path = DATA / "models" / name
    return tomllib.loads(path.with_suffix(".toml").read_text()), json.loads(Path(f"{path}.expected.json").read_text())


def _substituted(text, changes):
    return re.sub(r"(?<![\w.])[A-Za-z_]\w*", lambda match: changes.get(match[0], match[0]), text)


def as_equations(tables):
    equations = dict.fromkeys(tables["compartments"], "0")
    for flow in tables["flows"]:
        for end, sign in (("to", "+"), ("from", "-")):
            if end in flow:
                equations[flow[end]] += f" {sign} ({flow['rate']})"
    return {key: value for key, value in tables.items() if key != "flows"} | {"equations": equations}


def rescaled(tables, factor):
    """The same model with every compartment multiplied by ``factor``."""
    smaller = {name: f"({name}/{factor})" for name in tables["compartments"]}
    return tables | {
        "compartments": {name: value * factor for name, value in tables["compartments"].items()},
        "definitions": {name: _substituted(text, smaller) for name, text in tables.get("definitions", {}).items()},
        "flows": [flow | {"rate": f"{factor}*({_substituted(flow['rate'], smaller)})"} for flow in tables["flows"]],
    }


def shuffled(tables):
    """The same model with its names exchanged and its tables reordered, and the new name of each old one."""
    generator, headings = random.Random(1), ("compartments", "parameters", "definitions")
    names = [name for heading in headings for name in tables.get(heading, {})]
    new = dict(zip(names, generator.sample(names, len(names)), strict=True))

    def renamed(value):
        return _substituted(value, new) if isinstance(value, str) else value

    def mixed(items):
        return generator.sample(list(items), len(items))

    result = {h: {new[key]: renamed(value) for key, value in mixed(tables.get(h, {}).items())} for h in headings}
    flows = [{key: renamed(value) for key, value in flow.items()} for flow in mixed(tables["flows"])]
    return result | {"infected": [new[name] for name in tables["infected"]], "flows": flows}, new


def run(*arguments, cwd=None):
    """The command, as a user runs it."""
    command = [sys.executable, "-m", "epithresh", *map(str, arguments)]
    environment = os.environ | {"PYTHONUTF8": "1", "EPITHRESH_DEBUG": ""}
    return subprocess.run(command, capture_output=True, encoding="utf-8", cwd=cwd, env=environment, check=False)
