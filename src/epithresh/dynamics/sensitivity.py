"""Global sensitivity of R0 or of any output, by Latin hypercube sampling."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from epithresh.dynamics import indices
from epithresh.dynamics.indices import Estimate, SobolIndices
from epithresh.dynamics.long_run import LongRun
from epithresh.dynamics.simulation import Moment, output_times
from epithresh.engine.arrays import Floats, chunks, frozen, with_columns
from epithresh.engine.functions import quantities
from epithresh.engine.integration import EngineName, Solver, integrate
from epithresh.errors import ComputationError, InputError, require_count
from epithresh.model.expressions import symbol
from epithresh.model.loading import StudyLike, as_study
from epithresh.model.study import Study
from epithresh.progress import progress
from epithresh.results import INTERNAL, Result
from epithresh.theory.analysis import equilibrium_setting
from epithresh.theory.next_generation import batch_size
from epithresh.theory.reproduction import threshold_warnings
from epithresh.theory.signs import proportions
from epithresh.theory.structure import counters

_TIMES = 40
_MOST_NUMBERS = 200_000_000


@dataclass(frozen=True, eq=False)
class Distribution:
    mean: float
    sd: float
    median: float
    lower: float
    upper: float
    """``lower`` and ``upper`` hold the central 95% of the samples."""
    edges: Floats
    counts: Floats


@dataclass(frozen=True, eq=False)
class OverTime:
    time: Floats
    prcc: Mapping[str, Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    output: str
    until: float | None
    """The time at which the output is read; None for R0 and for a long-run value."""
    ranges: Mapping[str, tuple[float, float]]
    samples: int
    failed: int
    below_threshold: int | None
    nominal: float
    distribution: Distribution
    prcc: Mapping[str, Estimate]
    sobol: Mapping[str, SobolIndices] | None
    over_time: OverTime | None
    non_monotone: tuple[str, ...]
    new_infections: Mapping[str, str]
    seed: int
    warnings: tuple[str, ...]
    inputs: Floats = field(metadata=INTERNAL)
    """The sampled parameter values, in the order of ``ranges``."""
    outputs: Floats = field(metadata=INTERNAL)
    study: Study = field(metadata=INTERNAL)


class _Experiment:
    """Turns points of the unit cube into parameter sets, and those into outputs."""

    def __init__(
        self, study: Study, output: str, times: Floats | None, ranges: Mapping[str, tuple[float, float]], solver: Solver
    ) -> None:
        self._study, self._output, self._times, self._solver = study, output, times, solver
        self._columns = [study.model.parameters.index(name) for name in ranges]
        self._lower, self._upper = np.array(list(ranges.values())).T
        self.generation, self.warnings, self.split = None, [], {}
        if times is not None and not study.infected:
            return
        generation, r0, system = equilibrium_setting(study)
        self.generation, self.split = generation if r0.value is not None else None, dict(r0.new_infections)
        if output == "R0" and r0.value is None:
            raise ComputationError(r0.status)
        if output == "R0":
            self.warnings = threshold_warnings(study.model, r0)
        elif times is None:
            model, free = study.model, generation.disease_free if generation else None
            counting = any(model.quantity(output).has(model.state_symbols[i]) for i in counters(model))
            isolated = not counting and (free is None or free.isolated)
            self._long_run = LongRun(system, study.vector, free.state if free else None, isolated, solver)

    def parameters(self, points: Floats) -> Floats:
        return with_columns(self._study.vector, self._columns, self._lower + points * (self._upper - self._lower))

    def values(self, p: Floats) -> Floats:
        """The output for each row: one column, or one for each time."""
        model = self._study.model
        if self._output == "R0" and self.generation:
            return self.generation.values(p)[:, None]
        if self._times is None:
            states = self._long_run.states(p)[:, None]
        else:
            states = integrate(model, p, self._times, self._solver).states
        values = quantities(model, (self._output,))(states, p[:, None], t=self._times)[..., 0]
        return np.where(np.isfinite(states).all(axis=2), values, np.nan)

    def run(self, points: Floats) -> Floats:
        parts, found = list(chunks(len(points), min(4096, batch_size(self._study.model)))), []
        with progress("Sampling", len(parts)) as advance:
            for part in parts:
                found.append(self.values(self.parameters(points[part])))
                advance()
        return np.concatenate(found)

    def last(self, points: Floats) -> Floats:
        return self.run(points)[:, -1]

    def below_threshold(self, points: Floats, outputs: Floats) -> int | None:
        if self.generation is None:
            return None
        if self._output == "R0":
            return int((outputs < 1).sum())
        return sum(
            int((self.generation.values(self.parameters(points[part])) < 1).sum())
            for part in chunks(len(points), 50_000)
        )


def sensitivity(
    study: StudyLike,
    *,
    output: str = "R0",
    spread: float = 0.2,
    samples: int = 2000,
    vary: Mapping[str, Sequence[float]] | None = None,
    until: Moment | None = None,
    sobol: bool = True,
    seed: int = 0,
    engine: EngineName = "auto",
    workers: int | None = None,
) -> Sensitivity:
    """PRCC and Sobol indices of ``output``, with every parameter uniform within ±``spread`` of its value.

    ``vary`` gives ranges instead, and then only those parameters move. A compartment or observable is read in the
    long run, or at the time ``until``, in which case its PRCC is also followed up to that time.
    """
    study = as_study(study)
    output = "R0" if output in ("R0", "r0") else study.output(output)
    ranges, warnings = _ranges(study, spread, vary)
    require_count("samples", samples, len(ranges) + 10, _MOST_NUMBERS // (len(ranges) + (_TIMES if until else 1)))
    require_count("seed", seed, 0, 2**63)
    times = _times(study, output, until)
    # The file's own value can lie outside a given range, and can be a special one such as 0.
    centre = study.with_values({name: (low + high) / 2 for name, (low, high) in ranges.items()}) if vary else study
    experiment = _Experiment(centre, output, times, ranges, Solver(engine, 1e-8, workers))
    generator = np.random.default_rng(seed)
    points = indices.even_hypercube(samples, len(ranges), generator)
    table = experiment.run(points)
    outputs, good = table[:, -1], np.isfinite(table).all(axis=1)
    solved = int(good.sum())
    reason = (
        "R0 is not defined for them" if output == "R0" else "they oscillate, grow without limit or cannot be solved"
    )
    if solved < len(ranges) + 10:
        hint = "" if output == "R0" or until else " Use --until to read the output at a fixed time."
        raise ComputationError(
            f"Only {solved} of {samples:,} samples gave a value of {output}: for the rest, {reason}.{hint}"
        )
    if solved < samples:
        warnings.append(
            f"{samples - solved:,} of {samples:,} samples have no value ({reason}). The indices describe the rest only."
        )

    correlations = indices.partial_rank_correlations(points[good], table[good])
    names, bent, variances = list(ranges), [], None
    if indices.is_constant(outputs[good]):
        warnings.append(f"{output} is {outputs[good][0]:g} in every sample, so it has no sensitivity indices.")
    else:
        bent = [names[i] for i in indices.non_monotone(experiment.last, points[:10], float(outputs[good].std()))]
        if sobol:
            base = 2 ** int(np.clip(math.log2(samples / 4), 6, 12))
            variances = (
                indices.sobol_indices(experiment.last, len(names), base, generator) if solved == samples else None
            )
            if variances is None:
                warnings.append("Sobol indices need a value for every sample, so none are given.")
    if bent:
        warnings.append(
            f"{output} both rises and falls with {', '.join(bent)}, so PRCC understates that influence. Read the "
            "Sobol indices instead."
        )
    undefined = Estimate(math.nan, math.nan, math.nan)
    prcc = dict(zip(names, indices.with_intervals(correlations[:, -1], solved), strict=True))
    lower, upper = np.array(list(ranges.values())).T
    return Sensitivity(
        output=output,
        until=None if times is None else float(times[-1]),
        ranges=ranges,
        samples=samples,
        failed=samples - solved,
        below_threshold=experiment.below_threshold(points, outputs),
        nominal=float(experiment.values(centre.vector[None])[0, -1]),
        distribution=_distribution(outputs[good]),
        prcc={name: prcc.get(name, undefined) for name in study.parameters if name in prcc or not vary},
        sobol=None if variances is None else dict(zip(names, variances, strict=True)),
        over_time=None
        if times is None
        else OverTime(frozen(times), dict(zip(names, frozen(correlations), strict=True))),
        non_monotone=tuple(bent),
        new_infections=experiment.split,
        seed=seed,
        warnings=(*study.warnings, *experiment.warnings, *warnings),
        inputs=frozen(points * (upper - lower) + lower),
        outputs=frozen(outputs),
        study=study,
    )


def _times(study: Study, output: str, until: Moment | None) -> Floats | None:
    if until is not None and output == "R0":
        raise InputError("R0 does not change along a solution", "Leave out --until, or choose another --output.")
    if until is None and output != "R0" and study.model.depends_on_time:
        raise InputError("the model depends on time, so it has no long-run state", "Give a time with --until.")
    return None if until is None else output_times(study, until, None, _TIMES + 1)[1:]


def _ranges(
    study: Study, spread: float, vary: Mapping[str, Sequence[float]] | None
) -> tuple[dict[str, tuple[float, float]], list[str]]:
    if vary:
        return study.ranges(vary), []
    if not 0 < spread <= 1:
        raise InputError(f"the spread cannot be {spread:g}", "Give a fraction up to 1, such as 0.2 for ±20%.")
    caps, ranges, capped = proportions(study), {}, []
    for name, value in study.parameters.items():
        low, high = value - spread * abs(value), value + spread * abs(value)
        if symbol(name) in caps and high > 1:
            high = 1.0
            capped.append(name)
        if low < high:
            ranges[name] = (low, high)
    if not ranges:
        raise InputError("the study has no parameter that is not 0", "Give ranges with --vary NAME=LO:HI.")
    held = [name for name in study.parameters if name not in ranges]
    warnings = [f"Held at 0, since a spread around 0 is no range: {', '.join(held)}."] if held else []
    return ranges, warnings + ([f"Kept at or below 1, as proportions: {', '.join(capped)}."] if capped else [])


def _distribution(values: Floats) -> Distribution:
    low, high = float(values.min()), float(values.max())
    margin = 0.01 * (abs(high) or 1.0) if indices.is_constant(values) else 0.0
    counts, edges = np.histogram(values, bins=40, range=(low - margin, high + margin))
    median, lower, upper = np.percentile(values, [50, 2.5, 97.5]).tolist()
    return Distribution(float(values.mean()), float(values.std()), median, lower, upper, edges, counts.astype(float))
