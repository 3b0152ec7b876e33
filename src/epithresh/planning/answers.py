"""Answering each goal with each lever alone, or with a mix, and checking the answers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.planning.ensemble import Chance, Ensemble, Spread
from epithresh.planning.least import Effect, least
from epithresh.planning.mixes import Mix, cost_of
from epithresh.planning.trials import R0, Dial, Trial
from epithresh.results import INTERNAL

Goal = tuple[str, ...]
Status = Literal["reached", "already_met", "unreachable"]
NO_LEVERS = np.zeros((1, 0))


@dataclass(frozen=True)
class Setting:
    targets: Goal
    """What is to be reached, all at once."""
    status: Status
    values: Mapping[str, float]
    """The least that suffices, also where the status quo does more. If nothing does, the best that can be had."""
    helps_by: Mapping[str, Effect]
    cost: float | None
    steady: bool
    """False if a lever was seen to help over one part of its range and to harm over another."""
    dials: Sequence[Dial] = field(metadata=INTERNAL)

    def levels_in(self, trial: Trial) -> Floats:
        levels: Floats = trial.levels(self.dials, np.array([list(self.values.values())]))[0]
        return levels

    def margins_in(self, trial: Trial) -> Floats:
        """For each row, the worst margin among the targets."""
        return trial.worst(trial.margins(self.dials, np.array([list(self.values.values())]))[0], self.targets)


@dataclass(frozen=True)
class Answer(Setting):
    """``chance`` and ``levels`` are for these values. Of a posterior, they use draws that the search did not."""

    chance: Chance
    levels: Mapping[str, Spread]
    failed: int
    persists: bool
    """Whether a stable endemic state was found with R0 below 1: at these values, or if already met the status quo."""


def settings(trial: Trial, dials: Sequence[Dial], goals: Sequence[Goal], seed: int) -> list[Setting]:
    """With costs, the cheapest mix. Without, each lever alone, and all together where no one of them is enough."""
    costed, sampled = dials[0].lever.cost is not None, trial.probability < 1
    tolerance, usual = 1e-3 if sampled else 1e-11, trial.margins([], NO_LEVERS)
    met = {goal: bool(trial.scored(usual, goal)[0] <= 0) for goal in goals}
    alone = (
        [] if costed and len(dials) > 1 else [each for dial in dials for each in _alone(trial, dial, met, tolerance)]
    )
    found = []
    for goal in goals:
        own = [each for each in alone if each.targets == goal]
        if len(dials) > 1 and all(each.status == "unreachable" for each in own):
            own.append(_mixed(trial, dials, goal, met[goal], max(tolerance, 1e-9), np.random.default_rng(seed)))
        found += own
    return found


def _status(met: bool, reached: bool) -> Status:
    return "already_met" if met else "reached" if reached else "unreachable"


def _scan(trial: Trial, dial: Dial) -> Floats:
    return np.unique(np.linspace(dial.lower, dial.upper, 65 if len(trial.p) == 1 else 11))


def _alone(trial: Trial, dial: Dial, met: Mapping[Goal, bool], tolerance: float) -> Iterator[Setting]:
    grid = _scan(trial, dial)
    margins = trial.margins([dial], grid[:, None])
    for goal in met:
        score = partial(trial.scores, [dial], goal=goal)
        found = least(score, grid, trial.scored(margins, goal), float(np.median(dial.present)), tolerance)
        cost = cost_of(dial, found.helps_by != "falling", np.array([found.value]), trial.probability < 1)
        yield Setting(
            goal,
            _status(met[goal], found.reached),
            {dial.name: found.value},
            {dial.name: found.helps_by},
            None if dial.lever.cost is None else float(cost[0]),
            found.steady,
            [dial],
        )


def _mixed(
    trial: Trial, dials: Sequence[Dial], goal: Goal, met: bool, tolerance: float, generator: np.random.Generator
) -> Setting:
    mix, costed = Mix(trial, dials, goal), dials[0].lever.cost is not None
    values, reached = mix.search(costed, tolerance, generator)
    parts = list(zip(mix.dials, mix.rising, values, strict=True))
    cost = sum(
        float(cost_of(dial, rising, np.array([value]), trial.probability < 1)[0]) for dial, rising, value in parts
    )
    return Setting(
        goal,
        _status(met, reached),
        {dial.name: float(value) for dial, _, value in parts},
        {dial.name: "rising" if rising else "falling" for dial, rising, _ in parts},
        cost if costed else None,
        mix.is_steady(values),
        mix.dials,
    )


def checked(setting: Setting, ensemble: Ensemble, trial: Trial, other: Trial | None) -> Answer:
    levels, margins = setting.levels_in(trial), setting.margins_in(trial)
    done = ([], []) if setting.status == "already_met" else (setting.dials, list(setting.values.values()))
    return Answer(
        **vars(setting),
        chance=ensemble.chance(margins, setting.margins_in(other) if other else None),
        levels={key: ensemble.spread(levels[:, list(trial.targets).index(key)]) for key in setting.targets},
        failed=int(np.isnan(margins).sum()),
        persists=R0 in setting.targets and setting.status != "unreachable" and trial.persists(*done),
    )
