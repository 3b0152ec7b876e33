"""Going through the countries: reading each one's data, reusing what is saved, and handing out the rest."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import starmap
from pathlib import Path

from epithresh.errors import InputError
from epithresh.inference.objective import Objective, fit_plan
from epithresh.inference.thresholds import limit_rule
from epithresh.model.document import Document
from epithresh.model.loading import build_study
from epithresh.model.sourced import MissingData, MissingSource, countries_in, resolve_sources
from epithresh.model.study import Study
from epithresh.planning.atlas.calibration import Search, as_profiled
from epithresh.planning.atlas.record import Country
from epithresh.planning.atlas.runners import Runner
from epithresh.planning.atlas.store import Store, keys_of
from epithresh.planning.atlas.work import Task, reason_for
from epithresh.progress import progress
from epithresh.results import INTERNAL, Result


@dataclass(frozen=True, eq=False, repr=False)
class Atlas(Result):
    name: str
    countries: tuple[Country, ...]
    """Every country in the files that the study reads, in the order of their codes."""
    regions: tuple[str, ...]
    unrecognised: tuple[str, ...]
    """Places that are neither a known country nor a region. Like the regions, they are left out."""
    r0_as_of: float | None
    threshold_rule: str
    limits: tuple[str, ...]
    starts: int
    seed: int
    warnings: tuple[str, ...]
    """The notes that every fitted country has."""
    computed: tuple[str, ...] = field(metadata=INTERNAL)
    """The countries that this run worked on. The others were saved by an earlier one, or lack data."""
    reused: tuple[str, ...] = field(metadata=INTERNAL)
    study: Study = field(metadata=INTERNAL)
    """That of the first country, for what they all share."""


class Survey:
    """Making one checks the study and its files, so that a mistake is reported once and not for every country."""

    def __init__(self, document: Document, folder: Path | None, search: Search) -> None:
        self._document, self._folder, self._search = document, folder, search
        self.places = countries_in(document, folder)
        self._example = self._first_study()
        plan = fit_plan(as_profiled(self._example))
        objective = Objective(self._example, plan.estimates, search.solver)
        _, self._threshold_rule = limit_rule(objective, plan.threshold, plan.threshold_multiple)

    def _resolved(self, iso3: str) -> Document:
        document = replace(self._document, tables=self._document.tables | {"country": iso3})
        return resolve_sources(document, self._folder)

    def _first_study(self) -> Study:
        if not self.places.fitted:
            raise InputError(
                "none of the study's data comes from a file that has countries in it",
                "Give a [[fit.data]] entry a file or an indicator, and no country of its own. "
                '"epithresh init hbv-atlas" writes an example.',
                self._document.place("fit", "data"),
            )
        errors = []
        for iso3 in sorted(self.places.fitted):
            try:
                return build_study(self._resolved(iso3))
            except MissingSource:
                raise
            except InputError as error:
                errors.append(error)
        first = min(errors, key=lambda error: isinstance(error, MissingData))
        raise InputError(first.problem, f"{first.remedy}\nNo country can be run until this is mended.", first.place)

    def _local(self, text: str) -> str:
        """An atlas is made to be passed on, so it names files without the folders of this machine."""
        for folder in (self._folder, Path(self._document.source).parent):
            if folder is not None and folder.name:
                text = text.replace(f"{folder}{os.sep}", "")
        return text

    def _annotated(self, country: Country, document: Document) -> Country:
        """With what is never saved, since it can change while the numbers stay."""
        return replace(
            country,
            reason=self._local(country.reason),
            notes=tuple(map(self._local, (*document.warnings, *country.notes))),
            sources=tuple(replace(each, conversion=self._local(each.conversion)) for each in document.origins),
        )

    def _task(self, iso3: str, name: str) -> Task | Country:
        """The work for a country, or else its result."""
        try:
            return Task(iso3, name, self._resolved(iso3), self._search)
        except MissingData as error:
            return Country(iso3, name, "missing data", self._local(f"Not fitted, because {error.problem}."))
        except InputError as error:
            return Country(iso3, name, "failed", self._local(reason_for(error)))

    def run(self, store: Store, runner: Runner) -> Atlas:
        done: list[Country] = []
        computed, reused = [], []

        def unsaved(advance: Callable[[], None]) -> Iterator[Task]:
            for task in starmap(self._task, self.places.names.items()):
                if isinstance(task, Task):
                    keys, saved = keys_of(task), store.read(task.iso3)
                    if saved is None or saved[0] != keys:
                        yield replace(task, fitted=saved[1]) if saved and saved[0].fit == keys.fit else task
                        continue
                    reused.append(task.iso3)
                    task = self._annotated(saved[1].country, task.document)
                done.append(task)
                advance()

        with progress("Countries", len(self.places.names)) as advance:
            for task, outcome in runner.outcomes(unsaved(advance)):
                # A failure may be the machine's, so the next run tries again.
                if outcome.country.status != "failed":
                    store.write(keys_of(task), outcome)
                computed.append(task.iso3)
                done.append(self._annotated(outcome.country, task.document))
                advance()
        return self._atlas(sorted(done, key=lambda country: country.iso3), sorted(computed), reused)

    def _atlas(self, countries: list[Country], computed: list[str], reused: list[str]) -> Atlas:
        study, noted = self._example, [country.notes for country in countries if country.status == "fitted"]
        common = [note for note in noted[0] if all(note in notes for notes in noted)] if noted else []
        held = [estimate.name for estimate in fit_plan(study).estimates if not estimate.profiled]
        holding = [f"These keep the file's values, as they have profile = false: {', '.join(held)}."] * bool(held)
        return Atlas(
            name=study.name,
            countries=tuple(countries),
            regions=self.places.regions,
            unrecognised=self.places.unrecognised,
            r0_as_of=study.model.as_of if study.model.depends_on_time else None,
            threshold_rule=self._threshold_rule,
            limits=study.limits,
            starts=self._search.starts,
            seed=self._search.seed,
            warnings=(*common, *holding),
            computed=tuple(computed),
            reused=tuple(reused),
            study=study,
        )
