"""The tables of one country, as text. The first row of each is its header."""

from dataclasses import dataclass

from epithresh.model.study import Study
from epithresh.planning.atlas.record import Country, Range, Reading
from epithresh.reporting.blocks import number
from epithresh.reporting.outlook import amount, capital, words

_MOST_COMPARED = 20
_HOLDS = {"all": "met by all these fits", "some": "met by some", "none": "met by none"}

Rows = list[list[str]]


def _range_text(found: Range) -> str:
    if found.lower is None or found.upper is None:
        return "–"
    noise = 1e-7 * max(abs(found.lower), abs(found.upper))
    return " to ".join(dict.fromkeys(amount(0.0 if abs(end) < noise else end, 2) for end in (found.lower, found.upper)))


def _residual_text(point: Reading) -> str:
    if point.residual is None:
        return "–"
    return f"{point.residual:z.1f}" if abs(point.residual) < 1000 else number(point.residual, 3)


@dataclass(frozen=True)
class Details:
    study: Study
    targets: dict[str, str]
    """The label of each target."""

    def label(self, key: str) -> str:
        return self.study.labels.get(key, key)

    def compared(self, country: Country) -> Rows:
        """Of many points, those that the model misses most."""
        points = [(series.observable, point) for series in country.series for point in series.points]
        many = len(points) > _MOST_COMPARED
        if many:
            points.sort(key=lambda pair: -abs(pair[1].residual or (pair[1].model or 0) / (pair[1].data or 1) - 1))
        rows = [
            [self.label(name), self.study.clock.text(p.time), number(p.data, 3), number(p.model, 3), _residual_text(p)]
            for name, p in points[: 5 if many else None]
        ]
        return [["Worst points" if many else "Measured", "Time", "Data", "Model", "Off by, in SDs"], *rows]

    def estimates(self, country: Country) -> Rows:
        ends = [country.r0.lower, country.r0.upper] if country.r0 else []
        columns = [country.estimates, *(end.parameters for end in ends)]
        named = {key: f"{key}: {self.label(key)}" if key in self.study.labels else key for key in country.estimates}
        rows = [[text, *(number(column[key], 3) for column in columns)] for key, text in named.items()]
        return [["Estimated", "Best fit", *(["With R0 lowest", "With R0 highest"] if ends else [])], *rows]

    def scenarios(self, country: Country) -> Rows:
        assert country.projection is not None
        found, end = country.projection.scenarios, self.study.clock.text(country.projection.until)
        prospects, first = list(found.values()), next(iter(found.values()))
        rows = [[f"{self.label(k)} ({end})", *(_range_text(p.levels[k]) for p in prospects)] for k in first.levels]
        for key in first.totals:
            rows.append([f"{capital(words(key))}, in all", *(_range_text(p.totals[key]) for p in prospects)])
            rows.append([f"{capital(words(key))} averted", "", *(_range_text(p.averted[key]) for p in prospects[1:])])
        rows += [[f"Target: {self.targets[k]}", *(_HOLDS[p.targets[k]] for p in prospects)] for k in first.targets]
        return [["", *(capital(words(name)) for name in found)], *rows]

    def sources(self, country: Country) -> Rows:
        rows = [[s.name, s.place, s.time, f"{s.reported} {s.unit}", s.lines or s.conversion] for s in country.sources]
        return [["Used for", "Place", "Time", "As reported", "Lines"], *rows]
