"""Results, grouped by environment and agent, and as rows of text."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.stats import beta, binom, trim_mean

from maint_envs.core.types import Document

# Summaries of gaps over seeds and environments. A 95% interval is given only where it holds the truth that often.
#
# A gap is known as a range, whose ends are equal if it is exact. A summary of ranges is that of their low ends and that
# of their high ends.


TAIL = 0.025
RESAMPLES = 2000
FEWEST_SEEDS_TO_RESAMPLE = 10

Range = tuple[float, float]
Groups = Sequence[Sequence[Range]]
"""For each environment, the gap of each seed."""


class Estimate(NamedTuple):
    """The interval is None where the seeds are too few for one."""

    value: Range
    interval: Range | None


def median(gaps: Sequence[Range]) -> Estimate:
    """Return the median, and an interval between two of the gaps that holds for any distribution.

    It needs six seeds.
    """
    lows, highs = np.sort(gaps, axis=0).T
    value = float(np.median(lows)), float(np.median(highs))
    rank = int(np.count_nonzero(binom.cdf(np.arange(len(gaps)), len(gaps), 0.5) <= TAIL))
    if rank == 0:
        return Estimate(value, None)
    return Estimate(value, (float(lows[rank - 1]), float(highs[-rank])))


def interquartile_mean(groups: Groups) -> Estimate:
    """Return the mean of the middle half of all runs, with a bootstrap of the seeds within each environment."""
    low, high = trim_mean(np.concatenate(groups), 0.25).tolist()
    if min(map(len, groups)) < FEWEST_SEEDS_TO_RESAMPLE:
        return Estimate((low, high), None)

    generator = np.random.default_rng(0)
    resampled = np.hstack([generator.choice(group, (RESAMPLES, len(group))) for group in groups])
    lows, highs = trim_mean(resampled, 0.25, axis=1).T
    tail = TAIL / 5  # percentiles of a bootstrap are too narrow for so few seeds
    interval = np.quantile(lows, tail, method="lower"), np.quantile(highs, 1 - tail, method="higher")
    return Estimate((low, high), (float(interval[0]), float(interval[1])))


def profile(groups: Groups, thresholds: np.ndarray) -> np.ndarray:
    """Return [estimate, low, high][threshold]: the share of runs that are surely within a gap.

    Each environment counts alike. The band is Clopper and Pearson's, which errs on the wide side for unlike ones.
    """
    within = [(np.array(group)[..., None] <= thresholds).mean(axis=0) for group in groups]
    perhaps, surely = np.mean(within, axis=0)
    runs = len(groups) * min(map(len, groups))
    low = np.nan_to_num(beta.ppf(TAIL, runs * surely, runs * (1 - surely) + 1), nan=0)
    high = np.nan_to_num(beta.ppf(1 - TAIL, runs * perhaps + 1, runs * (1 - perhaps)), nan=1)
    return np.array([surely, low, high])


# The standings


Result = Document
WORST_RUNS = 10
ALL_IDS = "all together"
COLUMNS = ["policy", "gap", "95% interval", "each seed", "cost", "scored by", "steps", "seconds"]
COST_COLUMNS = ["policy", "cost", "its range", "difference", "its range", "each seed", "scored by", "steps", "seconds"]


@dataclass
class Standing:
    """One environment's finished runs, by agent."""

    name: str
    reference: Document
    agents: dict[str, list[Result]] = field(default_factory=dict)

    @property
    def heuristic_gaps(self) -> dict[str, Range]:
        scores = self.reference["heuristics"].items()
        return {name: gap_range(score) for name, score in scores if score["gap"] is not None}

    @property
    def has_gaps(self) -> bool:
        """Return whether all its runs have one. Those of an earlier release may be from before it could be solved."""
        return all(run["gap"] is not None for runs in self.agents.values() for run in runs)

    @property
    def best_heuristic(self) -> str:
        heuristics = self.reference["heuristics"]
        return min(heuristics, key=lambda name: float(heuristics[name]["cost"]))

    def difference(self, score: Result) -> list[float]:
        """Return its cost less that of the best heuristic, and the two ends of the range that holds that."""
        best = self.reference["heuristics"][self.best_heuristic]
        if score is best:
            return [0.0, 0.0, 0.0]
        if "difference" in score:
            return np.array(score["difference"], float).tolist()
        cost, low, high = cost_and_interval(score)
        best_cost, best_low, best_high = cost_and_interval(best)
        return [cost - best_cost, low - best_high, high - best_low]

    def cost_curve(self, run: Result) -> np.ndarray:
        """Return rows of the steps, the cost with its interval, and the difference with its own.

        A run of an earlier release has only its last point.
        """
        last = [run["curve"][-1][0], *cost_and_interval(run), *self.difference(run)]
        return np.array(run.get("cost_curve", [last]), float)

    def gaps(self, agent: str) -> list[Range]:
        return [gap_range(run) for run in self.agents.get(agent, ()) if run["gap"] is not None]

    def median_run(self, agent: str) -> Result:
        runs = sorted(self.agents[agent], key=lambda run: float(run["cost"]))
        return runs[len(runs) // 2]

    def caption(self) -> str:
        if not self.has_gaps:
            return (
                "No optimum is known, so there are no gaps. A difference is a cost less that of the best heuristic, "
                f"“{self.best_heuristic}”. Simulated ranges have 99% confidence."
            )
        best = self.reference["optimum"]
        if best["exact"]:
            return f"Optimum: {best['cost']:.7g}, exact."
        return f"Optimum: {best['cost']:.7g}, within [{best['lower']:.7g}, {best['upper']:.7g}]."

    def rows(self) -> list[list[str]]:
        """Return a header, the agents by their medians over the seeds, and then the heuristics."""
        figures = self._gap_cells if self.has_gaps else self._cost_cells
        rows = [COLUMNS if self.has_gaps else COST_COLUMNS]
        for agent, runs in self.agents.items():
            steps, model_steps, seconds = (_median_of(runs, key) for key in ("steps", "model_steps", "seconds"))
            length = f"{steps:,.0f}" if steps else ""
            if model_steps not in (0, steps):
                length = f"{length} ({model_steps:,.0f} of the model)".strip()
            rows.append([agent, *figures(runs), _method(runs), length, f"{seconds:.0f}"])
        heuristics = self.reference["heuristics"]
        for name in sorted(heuristics, key=lambda name: float(heuristics[name]["cost"])):
            rows.append([name, *figures([heuristics[name]]), _method([heuristics[name]]), "", ""])
        return rows

    def _gap_cells(self, scores: list[Result]) -> list[str]:
        gap, interval = median([gap_range(score) for score in scores])
        each_seed = ", ".join(f"{score['seed']}: {span(gap_range(score))}" for score in scores if "seed" in score)
        return [span(gap), span(interval), each_seed, f"{_median_of(scores, 'cost'):.6g}"]

    def _cost_cells(self, scores: list[Result]) -> list[str]:
        cost, *interval = np.median([cost_and_interval(score) for score in scores], axis=0)
        difference, *its_interval = np.median([self.difference(score) for score in scores], axis=0)
        each_seed = ", ".join(f"{score['seed']}: {float(score['cost']):.6g}" for score in scores if "seed" in score)
        costs = [f"{cost:.6g}", _amounts(interval, ".6g")]
        return [*costs, f"{difference:+.4g}" if difference else "0", _amounts(its_interval, "+z.4g"), each_seed]


def _median_of(scores: list[Result], key: str) -> float:
    return float(np.median([float(score.get(key) or 0) for score in scores]))


def _amounts(interval: list[float], form: str) -> str:
    """Format a range of costs. One whose ends round to the same figure is left out."""
    low, high = (format(end, form) for end in interval)
    return "" if low == high else f"{low} to {high}"


def cost_and_interval(score: Result) -> list[float]:
    return [float(amount) for amount in (score["cost"], *score["interval"])]


def gap_range(score: Result) -> Range:
    """Return the range that allows for the bounds on the optimum, and for those on the policy's cost."""
    low, high = score.get("gap_interval") or (score["gap"], score["gap"])
    return float(low), float(high)


def percent(gap: float | str | None, digits: int = 3) -> str:
    """Format a gap. A stored gap is the text "inf" if it is infinite."""
    if gap is None:
        return ""
    if np.isinf(float(gap)):
        return "unbounded"
    return f"{float(gap):z.{digits}%}"


def span(interval: tuple[float, float] | None, digits: int = 3) -> str:
    """Format a range. Ends that round to the same figure are shown as one."""
    if not interval:
        return ""
    lowest, highest = (percent(gap, digits) for gap in interval)
    return lowest if lowest == highest else f"{lowest} to {highest}"


def _method(scores: list[Result]) -> str:
    """Say how they were scored, and what the long-run figure alone would hide."""
    parts = [" and ".join(dict.fromkeys(score["method"] for score in scores))]
    times = [score["holds_for"] for score in scores if score.get("holds_for")]
    if times:
        parts.append(f"for a time of {float(f'{min(times):.2g}'):,.15g}")
    episode_gaps = [float(score["episode_gap"]) for score in scores if score.get("episode_gap") is not None]
    if episode_gaps:
        over_episode = span((min(episode_gaps), max(episode_gaps)))
        parts.append(f"{len(episode_gaps)} of {len(scores)} with a trap and {over_episode} over an episode")
    return ", ".join(parts)


def standings(results: list[Result]) -> list[Standing]:
    """Runs that share a name but not a model, or not their settings, are kept apart under numbered names."""
    found: dict[str, Standing] = {}
    variants: dict[tuple[str | None, str], list[str]] = {}

    def distinct(scope: str | None, name: str, *details: object) -> str:
        known = variants.setdefault((scope, name), [])
        variant = json.dumps(details, sort_keys=True)
        if variant not in known:
            known.append(variant)
        number = known.index(variant) + 1
        return name if number == 1 else f"{name} ({number})"

    for result in results:
        if result["status"] == "finished":
            env = distinct(None, result["env"], result["model"], result["settings"].get("discount"))
            agent = distinct(env, result["agent"], result["algo"], result["settings"])
            found.setdefault(env, Standing(env, result["reference"])).agents.setdefault(agent, []).append(result)
    return list(found.values())


def gaps_by_agent(everywhere: list[Standing]) -> dict[str, dict[str, list[Range]]]:
    """Return the gaps as [agent][environment]."""
    gaps: dict[str, dict[str, list[Range]]] = {}
    for standing in everywhere:
        for agent in filter(standing.gaps, standing.agents):
            gaps.setdefault(agent, {})[standing.name] = standing.gaps(agent)
    return gaps


def overall_rows(everywhere: list[Standing]) -> list[list[str]]:
    rows = [["agent", "interquartile mean gap", "95% interval", "worst median", "environments", "runs"]]
    for agent, by_env in gaps_by_agent(everywhere).items():
        groups = list(by_env.values())
        mean, interval = interquartile_mean(groups)
        worst = np.max([median(gaps).value for gaps in groups], axis=0)
        runs = sum(map(len, groups))
        rows.append([agent, span(mean), span(interval), span(tuple(worst)), str(len(groups)), str(runs)])
    return rows


def _on_instances(results: list[Result]) -> list[Result]:
    """Return the scored runs on random models, the worst first."""
    runs = [run for run in results if run.get("instance") is not None and run.get("gap") is not None]
    return sorted(runs, key=lambda run: -gap_range(run)[1])


def spread_rows(results: list[Result]) -> list[list[str]]:
    groups: dict[tuple[str, str], list[Result]] = {}
    for run in _on_instances(results):
        env_id = run["env"].rpartition("-")[0]
        groups.setdefault((env_id, run["agent"]), []).append(run)
        groups.setdefault((ALL_IDS, run["agent"]), []).append(run)
    rows = []
    for models, agent in sorted(groups, key=lambda key: (key[0] == ALL_IDS, key)):
        runs = groups[models, agent]
        gaps = np.array([gap_range(run) for run in runs])
        nine_in_ten = np.quantile(gaps, 0.9, axis=0, method="inverted_cdf")
        spread = [gaps.min(axis=0), np.median(gaps, axis=0), nine_in_ten, gaps.max(axis=0)]
        close = f"{(gaps[:, 1] <= 0.01).sum()} of {len(gaps)}"
        rows.append([models, agent, *(span(tuple(each)) for each in spread), runs[0]["env"], close])
    header = ["models", "agent", "best", "median", "nine in ten", "worst", "worst on", "runs within 1%"]
    return [header, *rows] if rows else []


def worst_rows(results: list[Result]) -> list[list[str]]:
    rows = [
        [run["env"], run["agent"], str(run["seed"]), span(gap_range(run)), next(iter(run.get("mistakes", ())), "")]
        for run in _on_instances(results)[:WORST_RUNS]
    ]
    return [["instance", "agent", "seed", "gap", "what happened"], *rows] if rows else []


def unfinished_rows(results: list[Result]) -> list[list[str]]:
    rows = [
        [run["env"], run["agent"], str(run["seed"]), str(run.get("error", run["status"]))]
        for run in results
        if run["status"] != "finished"
    ]
    return [["environment", "agent", "seed", "what happened"], *rows] if rows else []
