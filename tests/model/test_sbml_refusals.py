"""What cannot be read is refused by name, at its line, with a remedy."""

import sys
import time

import pytest
from model.test_sbml_support import (
    SIR,
    compartment,
    event,
    function,
    initially,
    load,
    math,
    parameter,
    reaction,
    rule,
    sbml,
    species,
)

from epithresh.errors import InputError

RESIZED = compartment("town", 2, constant="false")
# The last part of each is the one at fault.
PARTS = [
    ('"delay" is not supported', [reaction("recovery", "I -> R", "gamma*delay(I, 2)")]),
    ('"rateOf" is not supported', [rule("beta", "rateOf(I)")]),
    ('"floor" is not supported', [function("f", "lambda(x, floor(x))"), rule("beta", "f(time)")]),
    ('"rem" is not supported', [rule("beta", "rem(time, 7)")]),
    ('"arctan" is not supported', [rule("beta", "arctan(I)")]),
    ("algebraic rules", [f"<algebraicRule>{math('S + I + R - 1')}</algebraicRule>"]),
    ("triggered by I", [event("I > 0.2", beta="0")]),
    ("triggered by I", [parameter("seen", 0), rule("beta", "1 - seen"), event("I > 0.2", seen="1")]),
    ("triggered by next", [parameter("next", 1), event("time > next", S="S/2", next="next + 1")]),
    ("more than once", [event("sin(time) > 0.5", beta="0")]),
    ("more than once", [event("time == 1 || time == 2", S="0")]),
    ("delay that changes", [event("time > 1", delay="I", beta="0")]),
    ("negative delay", [event("time > 1", delay="-gamma", beta="0")]),
    ("from the time of its trigger", [event("time > 1", delay="1", S="I")]),
    ("reads beta while", [event("time > 1", beta="0"), event("time > 1", gamma="beta")]),
    ("its compartment's size", [RESIZED, event("time > 1", town="3", S="1")]),
    ("that events resize", [RESIZED, event("time > 1", town="3"), rule("X", "1", "rate"), species("X", 1)]),
    ('unknown name "betta"', [reaction("infection", "S -> I", "betta*S*I")]),
    ('unknown name "gamma"', [function("f", "lambda(x, gamma*x)"), rule("beta", "f(1)")]),
    ('unknown function "f"', [rule("beta", "f(1)")]),
    ("was given 2 argument", [function("f", "lambda(x, x)"), rule("beta", "f(1, 2)")]),
    ("calls itself", [function("f", "lambda(x, g(x))"), function("g", "lambda(x, f(x))"), rule("beta", "f(1)")]),
    ("wrong number of arguments", [rule("beta", "<apply><divide/><cn>1</cn></apply>")]),
    ('unknown species "X"', [reaction("loss", "X ->", "1")]),
    ("unknown compartment", [species("X", 1, compartment="moon")]),
    ("unknown conversion factor", [species("R", 0, conversionFactor="c")]),
    ('sets the unknown name "X"', [rule("X", "1")]),
    ("is set twice", [rule("beta", "1"), initially("beta", "2")]),
    ("both a rule and a reaction", [rule("R", "1"), reaction("recovery", "I -> R", "I")]),
    ("no kinetic law", ['<reaction id="empty" reversible="false"/>']),
    ("no formula", ['<assignmentRule variable="beta"/>']),
    ("beta has no value", [parameter("beta")]),
    ("S has no value", [species("S")]),
    ("beta is infinite", [parameter("beta", "INF")]),
    ("not finite", [rule("beta", "NaN")]),
    ("not valid SBML", [parameter("beta", "1,5")]),
    ("initial value of S is negative", [species("S", -1)]),
    ("in a cycle", [rule("gamma", "2*gamma")]),
    ("divides by zero", [reaction("recovery", "I -> R", "I/0")]),
    ("exponent is larger", [rule("beta", "9^(9^(9^9))")]),
]


@pytest.mark.parametrize(("problem", "parts"), PARTS, ids=[problem for problem, _ in PARTS])
def test_the_part_at_fault_is_named(problem, parts):
    text = sbml(*SIR, *parts)
    with pytest.raises(InputError) as caught:
        load(text)
    error = caught.value
    assert problem in error.problem
    assert (error.place.source, error.place.line) == ("model.xml", text.split("\n").index(parts[-1]) + 1)
    assert error.remedy


def doubling(body):
    functions = [function(f"f{k + 1}", f"lambda(x, {body.replace('f', f'f{k}')})") for k in range(28)]
    return sbml(*SIR, function("f0", "lambda(x, x)"), *functions, rule("beta", "f28(I)"))


def nested(depth):
    return sbml(*SIR, rule("beta", "<apply><sin/>" * depth + "<ci>I</ci>" + "</apply>" * depth))


GOOD = sbml(*SIR)
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
VERSION_1 = GOOD.replace("version2", "version1").replace('version="2"', 'version="1"')
FILES = [
    ("fast reaction", VERSION_1.replace('reversible="false"', 'reversible="false" fast="true"')),
    ('package "comp"', sbml(*SIR, root=COMP).replace("</model>", "<comp:listOfSubmodels/></model>")),
    ("level 1", '<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model/></sbml>'),
    ("not SBML", "<html><body>Not found</body></html>"),
    ("not valid XML", GOOD[:-30]),
    ("no model", GOOD[: GOOD.index("<model")] + "</sbml>"),
    ("has dynamics", sbml(parameter("k", 1))),
    ("used twice", GOOD.replace('id="gamma"', 'id="S"')),
    ("DOCTYPE", GOOD.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>\n<sbml')),
    ("more than 64 levels", nested(100)),
    ("nested more than", nested(50_000)),
    ("terms in a row", sbml(*SIR, rule("beta", "<apply><plus/>" + "<ci>I</ci>" * 100_000 + "</apply>"))),
    ("larger than the limit", doubling("f(x) + f(x)")),
    ("larger than the limit", doubling("f(f(x))")),
    ("larger than the limit", doubling("f(x + sin(x))")),
    ("the limit is 2,000", sbml(*(species(f"X{k}", 1) for k in range(2001)))),
    (
        "annotation <flow>",
        GOOD.replace("<listOfComp", '<annotation><flow xmlns="urn:epithresh:1"/></annotation><listOfComp', 1),
    ),
]


@pytest.mark.parametrize(("problem", "text"), FILES, ids=[problem for problem, _ in FILES])
def test_the_file_is_refused_at_once(problem, text):
    began = time.process_time()
    with pytest.raises(InputError) as caught:
        load(text)
    assert problem in caught.value.problem
    assert caught.value.place.source == "model.xml"
    assert time.process_time() - began < 5


def test_a_missing_libsbml_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(InputError, match=r'pip install "\.\[sbml\]"'):
        load(GOOD)
