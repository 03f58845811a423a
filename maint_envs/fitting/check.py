"""Whether a fitted chain agrees with its log.

A *life* runs from a renewal or a first inspection. The fitted share at some time is what the chain expects from the
lives' starts. The observed one carries each life on from its latest inspection, so that the two agree on average under
the chain, whenever and why ever assets are inspected or renewed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maint_envs.fitting.forward import ladder, waited
from maint_envs.fitting.log import FIRST_SEEN, GOES_ON, InspectionLog

TIMES, MOST_INTERVALS = 8, 50_000
SIGNIFICANT, NOTABLE = 3.6, 0.04  # standard errors, and a difference of shares


@dataclass(frozen=True, eq=False)
class FitCheck:
    times: np.ndarray
    observed: np.ndarray
    fitted: np.ndarray
    """[time, condition]: shares of the lives, by the time since their start."""
    warning: str | None


class _Miss(NamedTuple):
    deviations: float
    words: str


def _miss(what: str, observed: np.ndarray, fitted: np.ndarray) -> _Miss:
    excess = abs((observed - fitted).sum())
    if not len(fitted) or excess < NOTABLE * len(fitted):
        return _Miss(0, "")
    words = f"{what} is {observed.mean():.0%}, where the fit has {fitted.mean():.0%}"
    return _Miss((excess - 0.5) / np.sqrt(fitted @ (1 - fitted) + 0.25), words)


def checked(
    log: InspectionLog, generator: np.ndarray, pace: np.ndarray | float = 1.0, exact_failures: bool = False,
    beliefs: np.ndarray | None = None, firsts: np.ndarray | None = None,
) -> FitCheck:  # fmt: skip
    """For misread grades, `beliefs` are those after each interval, and `firsts` those for each first reading."""
    link = np.full(len(log.after), FIRST_SEEN) if log.link is None else log.link
    life = np.cumsum(link != GOES_ON)
    kept = np.flatnonzero((life - 1) % (1 + len(life) // MOST_INTERVALS) == 0)
    link, before, after, interval = (column[kept] for column in (link, log.before, log.after, log.interval))
    pace, same, begins = np.broadcast_to(pace, len(life))[kept], np.eye(len(generator)), np.flatnonzero(link != GOES_ON)
    life = np.cumsum(link != GOES_ON) - 1
    ages = interval.cumsum() - (interval.cumsum() - interval)[begins][life]
    known, start = same[after] if beliefs is None else beliefs[kept], same[before[begins]]
    if firsts is not None:
        start = np.where((link[begins] == FIRST_SEEN)[:, None], firsts[before[begins]], start)
    times = np.unique(np.quantile(ages, np.linspace(0, 0.95, TIMES + 1)[1:], method="nearest"))
    steps, lengths = ladder(generator, 1.01 * ages.max() * pace.max()), np.bincount(life)
    observed, fitted, misses = [], [], []
    for time in times:
        seen = np.bincount(life, ages <= time * (1 + 1e-9)).astype(int)
        latest, coming = begins + seen - 1, begins + np.minimum(seen, lengths - 1)
        since = np.maximum(time - ages[latest] * (seen > 0), 0)
        now = waited(np.where(seen[:, None] > 0, known[latest], start), since * pace[coming], steps)
        if exact_failures:  # a failure would be on record by now
            now[(seen < lengths) & (now[:, :-1].sum(axis=1) > 0), -1] = 0
            now /= now.sum(axis=1, keepdims=True)
        used = np.bincount(life, interval * pace * (ages <= time * (1 + 1e-9))) + since * pace[coming]
        expected = waited(start, used, steps)
        observed.append(now.mean(axis=0))
        fitted.append(expected.mean(axis=0))
        for k, name in enumerate(log.conditions[1:], 1):
            what = f"the share in {name} or worse after {time:.4g} {log.unit}s"
            misses.append(_miss(what, now[:, k:].sum(axis=1), expected[:, k:].sum(axis=1)))
    if beliefs is None:
        ahead = waited(same[before], interval * pace, steps)
        fair = before < len(generator) - 1
        if exact_failures:  # the interval's own end then depends on failure, so only the others are compared
            fair, ahead = fair & (after < len(generator) - 1), ahead * (1 - same[-1])
            ahead /= np.maximum(ahead.sum(axis=1, keepdims=True), 1e-300)
        arrived = (link == GOES_ON) & np.roll(after > before, 1)
        began = ages - interval
        held = began - began[np.maximum.accumulate(np.arange(len(link)) * (arrived | (link != GOES_ON)))]
        early = held * pace * -generator.diagonal()[before] < 0.5
        for what, which in (
            ("have just reached it", arrived), ("did not just reach it", ~arrived),
            ("have been seen in it for under half a mean stay", early), ("have been seen in it for longer", ~early),
        ):  # fmt: skip
            stays = (after == before)[fair & which], ahead[np.arange(len(before)), before][fair & which]
            misses.append(_miss(f"the share that stay in a condition, of those that {what},", *stays))
    worst = max(misses)
    warning = (
        f"the fit disagrees with the log, so do not rely on it: {worst.words}. Wear that is steady or depends on age, "
        "and unlike assets, do this; try --group, or fit lifetimes"
    )
    return FitCheck(times, np.array(observed), np.array(fitted), warning if worst.deviations > SIGNIFICANT else None)
