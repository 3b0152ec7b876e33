"""A study as one tidy TOML file to edit."""

import copy
import re
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any

import tomli_w

from epithresh.model.printing import to_text
from epithresh.model.schema import StudyTable, validate
from epithresh.model.scope import Scope
from epithresh.model.study import Study

_WIDTH = 120
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,17})(\.[0-9]+)?([eE][+-]?[0-9]{1,3})?")
_INFECTED_UNKNOWN = ("# Fill in the infected compartments, and remove the # before the next line.", "# infected = []")


def write_toml(study: Study) -> str:
    """A study file that loads to the same study, with the current values and with any ``model`` file merged in.

    Expressions and numbers stay as they were typed. Comments in the original are lost, and numbers from data files
    are written in, so that the result may be saved in any folder.
    """
    tables: dict[str, Any] = copy.deepcopy(study.document.tables) | {"name": study.name}
    tables.pop("model", None)
    _update_values(study, tables)
    for heading in ("compartments", "parameters"):
        tables[heading] = {name: _unquoted(value) for name, value in tables.get(heading, {}).items()}
    for event in tables.get("events", []):
        event |= {"time": _unquoted(event["time"]), "set": {n: _unquoted(v) for n, v in event["set"].items()}}
    if "start" in tables:
        tables["start"] = _unquoted(tables["start"])

    ordered = {key: tables[key] for key in StudyTable.model_fields if tables.get(key) not in (None, [], {})}
    # What an import left out or renamed is no longer seen when the new file is loaded, so the file itself says it.
    notes = [f"# {line}" for warning in study.document.warnings for line in _wrapped(warning)]
    lines = [*notes, *_table(ordered, (), () if study.infected else _INFECTED_UNKNOWN)]
    return "\n".join(lines) + "\n"


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap("".join(c if c.isprintable() else " " for c in text), _WIDTH - 2)


def _update_values(study: Study, tables: dict[str, Any]) -> None:
    """Write in what ``Study.with_values`` has changed since the file was read."""

    def scope() -> Scope:
        document = replace(study.document, tables=tables)
        return Scope(document, validate(document), study.model.start)

    written = scope()
    written.define()
    initial, values = written.initial_values(), written.values
    for name, value in study.parameters.items():
        if value != values[name]:
            tables["parameters"][name] = value
    if initial == study.model.initial:
        return
    # An initial value that refers to another compartment has not followed that one's change, so it is written out too.
    for name, old, new in zip(study.compartments, initial, study.model.initial, strict=True):
        direct = written.parse(str(tables["compartments"][name]), ("compartments", name), f"the value of {name}")
        if old != new or not direct.free_symbols.isdisjoint(study.model.state_symbols):
            tables["compartments"][name] = to_text(new)


def _unquoted(value: Any) -> Any:
    """A number that came as text, from SBML or --set, as a number."""
    return Decimal(value) if isinstance(value, str) and _NUMBER.fullmatch(value) else value


def _has_heading(path: tuple[str, ...], value: Any) -> bool:
    if path in (("flows",), ("events",), ("fit", "data")):
        return bool(value)
    return isinstance(value, dict) and (len(path) == 1 or path == ("fit", "estimate") or path[:-1] == ("scenarios",))


def _table(table: dict[str, Any], path: tuple[str, ...], comments: tuple[str, ...] = ()) -> Iterator[str]:
    """The lines below a heading: plain keys first, as TOML demands, then the tables within."""
    inner = {key: value for key, value in table.items() if _has_heading((*path, key), value)}
    yield from (_line(key, value) for key, value in table.items() if key not in inner)
    yield from comments
    for key, value in inner.items():
        heading = ".".join(map(_key, (*path, key)))
        for entry in value if isinstance(value, list) else [value]:
            if isinstance(value, list):
                yield from ("", f"[[{heading}]]")
            elif not entry or not all(_has_heading((*path, key, k), v) for k, v in entry.items()):
                yield from ("", f"[{heading}]")
            yield from _table(entry, (*path, key))


def _line(key: str, value: Any) -> str:
    line = f"{_key(key)} = {_value(value)}"
    if len(line) <= _WIDTH or not isinstance(value, list):
        return line
    rows = [""]
    for item in map(_value, value):
        if rows[-1] and len(rows[-1]) + len(item) + 5 > _WIDTH:
            rows.append("")
        rows[-1] += f" {item},"
    return "\n".join([f"{_key(key)} = [", *(f"   {row}" for row in rows), "]"])


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(k)} = {_value(v)}' for k, v in value.items())} }}" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, Decimal):
        # The printed digits set the tolerance of a published figure, so none may be added.
        return str(value).lower()
    return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip("\n")
