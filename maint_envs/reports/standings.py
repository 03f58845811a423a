"""Results, grouped by environment and agent, and as rows of text."""

import json
from dataclasses import dataclass, field

import numpy as np

from maint_envs.core.types import Document
from maint_envs.reports import statistics

Result = Document
WORST_RUNS = 10
COLUMNS = ["policy", "gap", "95% interval", "each seed", "cost", "scored by", "steps", "seconds"]


@dataclass
class Standing:
    """One environment's finished runs, by agent."""

    name: str
    reference: Document
    agents: dict[str, list[Result]] = field(default_factory=dict)

    @property
    def heuristic_gaps(self) -> dict[str, float]:
        scores = self.reference["heuristics"].items()
        return {name: float(score["gap"]) for name, score in scores if score["gap"] is not None}

    def gaps(self, agent: str) -> list[float]:
        return [float(run["gap"]) for run in self.agents.get(agent, ()) if run["gap"] is not None]

    def median_run(self, agent: str) -> Result:
        runs = sorted(self.agents[agent], key=lambda run: float(run["cost"]))
        return runs[len(runs) // 2]

    def optimum_text(self) -> str:
        best = self.reference.get("optimum")
        if best is None:
            return "too large to solve, so costs have no gap"
        return f"{best['cost']:.7g}, " + (
            "exact" if best["exact"] else f"within [{best['lower']:.7g}, {best['upper']:.7g}]"
        )

    def rows(self) -> list[list[str]]:
        """Agents, by their median over seeds, and then heuristics; see COLUMNS."""
        rows = []
        for agent, runs in self.agents.items():
            gaps = self.gaps(agent)
            gap, interval = statistics.median(gaps) if gaps else (None, None)
            each = ", ".join(
                f"{run['seed']}: {percent(run['gap']) or format(float(run['cost']), '.6g')}" for run in runs
            )
            cost, steps, seconds = (
                np.median([float(run[key] or 0) for run in runs]) for key in ("cost", "steps", "seconds")
            )
            held = np.median([run.get("model_steps", 0) for run in runs])
            work = [f"{steps:,.0f}" * bool(steps) + f" ({held:,.0f} of the model)" * bool(held), f"{seconds:.0f}"]
            rows.append([agent, percent(gap), span(interval), each, f"{cost:.6g}", _method(runs), *work])
        for name, score in sorted(self.reference["heuristics"].items(), key=lambda pair: float(pair[1]["cost"])):
            rows.append([name, percent(score["gap"]), "", "", f"{float(score['cost']):.6g}", _method([score]), "", ""])
        return rows


def percent(gap: float | str | None) -> str:
    return "" if gap is None else "unbounded" if float(gap) == np.inf else f"{float(gap):z.3%}"


def span(interval: tuple[float, float] | None) -> str:
    return " to ".join(map(percent, interval or ()))


def _method(scores: list[Result]) -> str:
    methods = " and ".join(dict.fromkeys(score["method"] for score in scores))
    ranges = np.array([score["interval"] for score in scores if score["method"] != "exact"], float).reshape(-1, 2)
    ranges = ranges[np.isfinite(ranges).all(axis=1) & (ranges[:, 1] > ranges[:, 0])]
    return f"{methods}, ±{(np.ptp(ranges, axis=1) / np.abs(ranges).sum(axis=1)).max():.3%}" if len(ranges) else methods


def standings(results: list[Result]) -> list[Standing]:
    """Runs that share a name but not a model, or not their settings, are kept apart under numbered names."""
    found: dict[str, Standing] = {}
    variants: dict[tuple[str | None, str], list[str]] = {}

    def distinct(scope: str | None, name: str, *details: object) -> str:
        known, key = variants.setdefault((scope, name), []), json.dumps(details, sort_keys=True)
        known += [key] * (key not in known)
        return f"{name} ({known.index(key) + 1})" if known.index(key) else name

    for result in results:
        if result["status"] == "finished":
            env = distinct(None, result["env"], result["model"], result["settings"].get("discount"))
            agent = distinct(env, result["agent"], result["algo"], result["settings"])
            found.setdefault(env, Standing(env, result["reference"])).agents.setdefault(agent, []).append(result)
    return list(found.values())


def gaps_by_agent(everywhere: list[Standing]) -> dict[str, dict[str, list[float]]]:
    """[agent][environment]"""
    gaps: dict[str, dict[str, list[float]]] = {}
    for standing in everywhere:
        for agent in filter(standing.gaps, standing.agents):
            gaps.setdefault(agent, {})[standing.name] = standing.gaps(agent)
    return gaps


def overall_rows(everywhere: list[Standing]) -> list[list[str]]:
    rows = [["agent", "interquartile mean gap", "95% interval", "worst median", "environments", "runs"]]
    for agent, by_env in gaps_by_agent(everywhere).items():
        groups = list(by_env.values())
        mean, interval = statistics.interquartile_mean(groups)
        worst = max(np.median(gaps) for gaps in groups)
        rows.append(
            [agent, percent(mean), span(interval), percent(worst), str(len(groups)), str(sum(map(len, groups)))]
        )
    return rows


def _on_instances(results: list[Result]) -> list[Result]:
    """The scored runs on random models, the worst first."""
    runs = [run for run in results if run.get("instance") is not None and run.get("gap") is not None]
    return sorted(runs, key=lambda run: -float(run["gap"]))


def spread_rows(results: list[Result]) -> list[list[str]]:
    groups: dict[tuple[str, str], list[Result]] = {}
    for run in _on_instances(results):
        for kind in (run["env"].rpartition("-")[0], "all together"):
            groups.setdefault((kind, run["agent"]), []).append(run)
    rows = []
    for (kind, agent), runs in sorted(groups.items(), key=lambda pair: (pair[0][0] == "all together", pair[0])):
        gaps = np.array([float(run["gap"]) for run in runs])
        spread = gaps[-1], np.median(gaps), np.quantile(gaps, 0.9, method="inverted_cdf"), gaps[0]
        rows.append([kind, agent, *map(percent, spread), runs[0]["env"], f"{(gaps <= 0.01).sum()} of {len(gaps)}"])
    header = ["models", "agent", "best", "median", "nine in ten", "worst", "worst on", "runs within 1%"]
    return [header, *rows] if rows else []


def worst_rows(results: list[Result]) -> list[list[str]]:
    rows = [
        [run["env"], run["agent"], str(run["seed"]), percent(run["gap"]), next(iter(run.get("mistakes", ())), "")]
        for run in _on_instances(results)[:WORST_RUNS]
    ]
    return [["instance", "agent", "seed", "gap", "what happened"], *rows] if rows else []


def unfinished_rows(results: list[Result]) -> list[list[str]]:
    rows = [
        [r["env"], r["agent"], str(r["seed"]), str(r.get("error", r["status"]))]
        for r in results
        if r["status"] != "finished"
    ]
    return [["environment", "agent", "seed", "what happened"], *rows] if rows else []
