"""The job that a worker is sent: one country, with its data already written into the study. It reads no file."""

import pkgutil
from dataclasses import dataclass, replace
from threading import Lock

from epithresh.errors import EpithreshError
from epithresh.model.document import Document
from epithresh.model.loading import build_study
from epithresh.planning.atlas.calibration import Search, as_profiled, calibrate
from epithresh.planning.atlas.outlook import with_projections
from epithresh.planning.atlas.record import Country, Outcome
from epithresh.progress import progress

VERSION_NAME = "epithresh:__version__"
VERSION: str = pkgutil.resolve_name(VERSION_NAME)
# A country's work is mostly Python's, so a worker's threads would gain nothing, and each would compile the model.
_ONE_AT_A_TIME = Lock()


@dataclass(frozen=True)
class Task:
    iso3: str
    name: str
    document: Document
    search: Search
    fitted: Outcome | None = None
    """A saved fit that still holds, so that only the projections are needed."""
    version: str = VERSION

    def failed(self, reason: str) -> Outcome:
        return Outcome(Country(self.iso3, self.name, "failed", reason))


def reason_for(error: Exception) -> str:
    """An error as one line, with its place and remedy."""
    lines = [line for line in str(error).splitlines() if line and not line.startswith("    ")]
    if not isinstance(error, EpithreshError):
        return f"epithresh failed ({type(error).__name__}: {' '.join(lines)})."
    return " ".join(line if line.endswith((".", "?", ":")) else f"{line}." for line in lines)


def work(task: Task) -> Outcome:
    """Whatever goes wrong is that country's result, so that the others go on."""
    if task.version != VERSION:
        raise ImportError(f"it has epithresh {VERSION}")
    # The outer bar, which never advances, keeps those of the analyses off the user's terminal.
    with _ONE_AT_A_TIME, progress("", 1):
        try:
            # The warnings so far name files, so each run adds them afresh and they are not saved.
            study = as_profiled(build_study(replace(task.document, warnings=())))
            outcome = task.fitted or calibrate(Country(task.iso3, task.name, "failed"), study, task.search)
            return with_projections(outcome, study, task.search.solver)
        except Exception as error:
            return task.failed(reason_for(error))
