"""An SBML file as the tables of a study."""

from dataclasses import replace
from typing import Any

from epithresh.errors import InputError, Place
from epithresh.model import limits
from epithresh.model.document import Document
from epithresh.model.sbml.annotation import Annotation, read_annotation
from epithresh.model.sbml.events import EventReader
from epithresh.model.sbml.file import SbmlFile
from epithresh.model.sbml.library import library
from epithresh.model.sbml.mathml import Translator
from epithresh.model.sbml.quantities import Quantities
from epithresh.model.sbml.reactions import add_dynamics, read_processes
from epithresh.model.sbml.roles import Roles
from epithresh.model.schema import validate
from epithresh.model.scope import Scope, as_date, constant

# The shortest and longest that each unit is taken to be, in days.
_TIME_UNITS = {"day": (0.999, 1.001), "week": (6.99, 7.01), "month": (29.9, 31.1), "year": (359.9, 366.1)}


def read_sbml(text: str, source: str) -> Document:
    """Translate SBML of level 2 or 3. What cannot be translated is refused, and what is left out gives a warning.

    Units are not converted: as in SBML itself, the numbers are taken as they stand.
    """
    file = SbmlFile(text, source)
    annotation = read_annotation(file.notes)
    start = _start(annotation, source)
    translator = Translator(file)
    roles = Roles(file, translator)
    _check_size(file, roles)
    quantities = Quantities(file, translator, roles, annotation, start)
    processes = read_processes(file, translator, roles, quantities)

    document = quantities.document
    scope = Scope(document, validate(document), start)
    scope.define()
    add_dynamics(document, scope, processes, annotation.flows)
    EventReader(file, translator, roles, quantities, document, scope, start).add_events()
    if "equations" in document.tables and any(flag is not None for flag in annotation.flows.values()):
        file.warn(
            file.model,
            "The reactions have changed since they were exported, so their infection flags no longer apply. "
            "New infections are inferred from the equations.",
        )

    heading = {"name": " ".join((file.model.getName() or file.model.getId()).split()), "time_unit": _unit(file.model)}
    tables = {key: value for key, value in (heading | document.tables).items() if value}
    own = Document(source, annotation.tables, annotation.places)
    return own.over(replace(document, tables=tables, warnings=tuple(file.warnings)))


def _start(annotation: Annotation, source: str) -> float:
    """The study's time at SBML's time 0. With a date as the start, the two clocks agree."""
    text, place = annotation.tables.get("start", "0"), annotation.places.get(("start",), Place(source))
    return 0.0 if as_date(text, place) else constant(text, place, "the start")


def _check_size(file: SbmlFile, roles: Roles) -> None:
    if not roles.states:
        raise file.error(file.model, "nothing in the model has dynamics", "Add species with reactions or rate rules.")
    if len(roles.states) > limits.COMPARTMENTS:
        raise InputError(
            f"the model has {len(roles.states):,} changing species, and the limit is {limits.COMPARTMENTS:,}",
            "Merge some groups or stages.",
            file.place(file.model),
        )


def _unit(model: Any) -> str | None:
    definition = model.getUnitDefinition(model.getTimeUnits() if model.getLevel() > 2 else "time")
    if definition is None or definition.getNumUnits() != 1:
        return None
    unit = definition.getUnit(0)
    if unit.getKind() != library().UNIT_KIND_SECOND or unit.getExponentAsDouble() != 1 or abs(unit.getScale()) > 30:
        return None
    days = unit.getMultiplier() * 10.0 ** unit.getScale() / 86400
    return next((name for name, (least, most) in _TIME_UNITS.items() if least <= days <= most), None)
