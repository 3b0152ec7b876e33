"""The examples in the documentation, run in the order in which a reader meets them."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
from support import run

import epithresh as et

ROOT = Path(__file__).parents[1]


def blocks(page):
    return re.findall(r"```(toml|sh|python)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = ""
    for language, text in blocks("docs/tutorial.md"):
        if language == "toml":
            with Path("flu.toml").open("a") as study:
                study.write("\n" + text)
        elif language == "python":
            Path("script.py").write_text(text)
            assert runpy.run_path("script.py")["fitted"].unique
        else:
            for done in (run(*shlex.split(line)[1:]) for line in text.splitlines()):
                assert done.returncode == 0, done.stderr
                printed += done.stdout
    assert "R0 is 3.6" in printed
    assert "verdict: above" in printed
    assert "bifurcation is backward" in printed


def test_the_model_in_the_readme(tmp_path):
    (tmp_path / "sir.toml").write_text(dict(blocks("README.md"))["toml"])
    assert et.analyze(tmp_path / "sir.toml").r0.value == pytest.approx(2)


def test_the_python_in_the_reference(tmp_path):
    (tmp_path / "script.py").write_text(dict(blocks("docs/commands.md"))["python"])
    assert runpy.run_path(str(tmp_path / "script.py"))["runs"].states.shape == (3, 2, 3)
