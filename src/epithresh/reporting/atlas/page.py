"""The atlas as one page that needs no network. All text is put in by the template, and the script only moves it."""

import base64
import hashlib
from collections import Counter
from functools import partial
from importlib.resources import files

from markupsafe import Markup

from epithresh import __version__
from epithresh.model.projection_plan import read_projection
from epithresh.planning.atlas.record import Country
from epithresh.planning.atlas.survey import Atlas
from epithresh.reporting.atlas import words, world
from epithresh.reporting.atlas.charts import R0Axis, chart_of
from epithresh.reporting.atlas.details import Details
from epithresh.reporting.html import environment


def _ranked(countries: tuple[Country, ...]) -> list[Country]:
    values = {country.iso3: country.r0.value for country in countries if country.r0}
    return sorted((country for country in countries if country.r0), key=lambda country: values[country.iso3])


def page_of(result: Atlas) -> str:
    study, countries = result.study, words.by_name(result)
    script = (files("epithresh.reporting") / "templates" / "atlas.js").read_text("utf-8")
    sources = {(s.name, s.role, s.file, s.indicator): None for c in countries for s in c.sources if s.file}
    return (
        environment()
        .get_template("atlas.html")
        .render(
            atlas=result,
            study=study,
            version=__version__,
            countries=countries,
            by_code={country.iso3: country for country in countries},
            ranked=_ranked(result.countries),
            findings=list(words.findings(result)),
            kinds=Counter(map(words.kind_of, countries)),
            words=words,
            axis=R0Axis.of(countries),
            world=world,
            outlines=list(world.outlines()),
            sources=list(sources),
            chart_of=partial(chart_of, clock=study.clock),
            tables=Details(study, {key: each.label or key for key, each in read_projection(study).targets.items()}),
            script=Markup(script),
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
    )
