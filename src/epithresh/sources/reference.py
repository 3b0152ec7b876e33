"""The lists of names and codes that come with the package."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any


@cache
def reference(name: str) -> dict[str, Any]:
    return tomllib.loads(files("epithresh.sources").joinpath(f"{name}.toml").read_text("utf-8"))
