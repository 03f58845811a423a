"""The manual's tables of results, as Markdown, from the CSV files in train/. Gaps are in percent."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from scipy.stats import trim_mean

from maint_envs.benchmark.standings import interquartile_mean, span
from maint_envs.benchmark.suites import load_suite
from maint_envs.benchmark.tables import ranking_rows

RESULTS = Path(__file__).parent.parent / "train"
HEURISTIC = "best heuristic"
TITLES = {
    "ppo": "tuned PPO",
    "dqn": "tuned DQN",
    "sb3-ppo": "SB3's default PPO",
    "sb3-dqn": "SB3's default DQN",
    "plain-ppo": "plain PPO",
    "plain-dqn": "plain DQN",
    "q-learning": "Q-learning",
}
WITHOUT_FAIR_HEURISTIC = "AgeReplacement"  # its optimum is itself the best simple rule
PUBLISHED_TWENTY_PERIODS = {1: 51.05, 2: 143.32, 3: 309.65, 4: 748.27}  # Bhustali and others (2026)


def summary(*names: str) -> str:
    """Each agent's gaps over all the environments of the files."""
    rows = [["Agent", "Median gap", "Interquartile mean", "Runs within 1%", "Worst run"]]
    scores = _read(names)
    heuristics = _best_heuristics(scores).assign(policy=HEURISTIC)
    heuristics = heuristics[heuristics["id"] != WITHOUT_FAIR_HEURISTIC]
    for agent, runs in pd.concat([_runs(scores), heuristics]).groupby("policy", sort=False):
        gaps = runs["gap"]
        middle_half = trim_mean(gaps, 0.25)
        close = f"{(gaps <= 0.01).sum()} of {len(gaps)}"
        rows.append([_title(agent), f"{gaps.median():z.3%}", f"{middle_half:z.3%}", close, f"{gaps.max():,.1%}"])
    return _table(rows)


def gaps(*names: str) -> str:
    """A row for each id, with each agent's median and then each of its runs."""
    scores = _read(names)
    runs = _runs(scores)
    heuristics = _best_heuristics(scores)
    agents = runs["policy"].unique()

    header = ["Environment", *map(_title, agents)]
    if not heuristics.empty:
        header.append(_title(HEURISTIC))
    rows = [header]
    for name, own in runs.groupby("id", sort=False):
        cells = [_median_and_each(100 * own[own["policy"] == agent]["gap"]) for agent in agents]
        if not heuristics.empty:
            cells.append(_heuristic_cell(heuristics[heuristics["id"] == name]))
        rows.append([str(name), *cells])
    return _table(rows)


def ranges(*names: str) -> str:
    """Where the optimum is only bracketed: the range in which the median gap to the true optimum lies."""
    runs = _runs(_read(names))
    rows = [["Environment", "Agent", "Median gap to the true optimum"]]
    for (name, agent), own in runs[runs["method"] == "simulation"].groupby(["id", "policy"], sort=False):
        rows.append([str(name), _title(agent), f"{own['gap_low'].median():z.1%} to {own['gap_high'].median():z.1%}"])
    return _table(rows)


def budgets(*names: str) -> str:
    """The least and the most that a run of each agent took."""
    rows = [["Agent", "Decisions, in millions", "Steps of the model, in millions", "Seconds"]]
    for agent, runs in _runs(_read(names)).groupby("policy", sort=False):
        decisions = _span(runs["steps"] / 1e6, ".1f")
        model_steps = _span(runs["model_steps"] / 1e6, ".1f")
        rows.append([_title(agent), decisions, model_steps, _span(runs["seconds"], ".0f")])
    return _table(rows)


def suite(name: str) -> str:
    """The agents in the order of rank. One that lacks runs has none, and its figures are for those that it has."""
    outcomes = _stored(name)
    _, *entrants = ranking_rows(load_suite(name), [])
    rows = [["Rank", "Agent", "Runs", "Interquartile mean gap", "Worst run", "Most steps"]]
    for rank, entrant, *_, most_steps in entrants:
        agent = entrant.removesuffix(" (stored)")
        runs = outcomes[outcomes["agent"] == agent]
        gaps = list(zip(runs["gap"], runs["highest_gap"], strict=True))
        middle_half = span(interquartile_mean([gaps]).value, digits=2)
        rows.append([rank, _title(agent), str(len(runs)), middle_half, f"{runs['highest_gap'].max():,.1%}", most_steps])
    return _table(rows)


def suite_gaps(name: str, *agents: str) -> str:
    """A row for each task. A median is a range where the optimum is only bracketed."""
    outcomes = _stored(name)
    columns = [*agents, HEURISTIC]
    rows = [["Task", *map(_title, columns)]]
    for task in load_suite(name).tasks:
        cells = []
        for agent in columns:
            runs = outcomes[(outcomes["task"] == task) & (outcomes["agent"] == agent)].sort_values("seed")
            cells.append(_median_and_each(100 * runs["gap"], highest=100 * runs["highest_gap"]))
        rows.append([task, *cells])
    return _table(rows)


def ablation(agent: str) -> str:
    runs = _read(["ablation"]).query("agent == @agent")
    whole = runs.query("left_out == 'nothing'")
    rows = [["Addition", "Model", "Gap without it", "Gap with it"]]
    for (addition, model), without in runs.query("left_out != 'nothing'").groupby(["left_out", "model"]):
        with_it = whole[(whole["model"] == model) & whole["seed"].isin(without["seed"])]
        rows.append([addition, model, _median_and_each(100 * without["gap"]), _median_and_each(100 * with_it["gap"])])
    return _table(rows)


def memory() -> str:
    rows = [["Agent", "Gap"]]
    for agent, runs in _read(["memory"]).groupby("agent"):
        rows.append([str(agent), _median_and_each(100 * runs["gap"])])
    return _table(rows)


def twenty_periods() -> str:
    rows = [["`required`", _title("ppo"), _title("dqn"), "Published"]]
    for required, runs in _read(["twenty_periods"]).groupby("required"):
        cells = [_median_and_each(runs[runs["agent"] == agent]["cost"]) for agent in ("ppo", "dqn")]
        rows.append([str(required), *cells, str(PUBLISHED_TWENTY_PERIODS[required])])
    return _table(rows)


def _read(names: tuple[str, ...] | list[str]) -> pd.DataFrame:
    """In a file of random instances, `id` is the environment's name without the instance's number."""
    tables = []
    for name in names:
        table = pd.read_csv(RESULTS / f"{name}.csv")
        if name == "instances":
            table["id"] = table["environment"].str.replace(r"-\d+$", "", regex=True)
        elif "environment" in table:
            table["id"] = table["environment"]
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _stored(suite_name: str) -> pd.DataFrame:
    return pd.DataFrame(load_suite(suite_name).stored_outcomes())


def _runs(scores: pd.DataFrame) -> pd.DataFrame:
    runs = scores[scores["status"] != "heuristic"]
    if (runs["status"] != "finished").any():
        raise ValueError("the results hold a run that is not finished")
    return runs


def _best_heuristics(scores: pd.DataFrame) -> pd.DataFrame:
    """A model that declares no rules is compared only with random actions, which are no heuristic."""
    heuristics = scores[(scores["status"] == "heuristic") & (scores["policy"] != "random")]
    return heuristics.loc[heuristics.groupby("environment", sort=False)["cost"].idxmin()]


def _heuristic_cell(heuristics: pd.DataFrame) -> str:
    """The rule's name is shown where there is one model, and each instance's gap where there are several."""
    if len(heuristics) == 1:
        best = heuristics.iloc[0]
        return f"{100 * best['gap']:z.2f}, {best['policy']}"
    return _median_and_each(100 * heuristics["gap"])


def _title(agent: object) -> str:
    title = TITLES.get(str(agent), str(agent))
    return title[0].upper() + title[1:]


def _median_and_each(values: pd.Series, highest: pd.Series | None = None) -> str:
    """`highest` has the upper end of each value's range."""
    if values.empty:
        return ""
    median = f"{values.median():z,.2f}"
    if highest is not None and not highest.equals(values):
        median += f" to {highest.median():z,.2f}"
    if len(values) == 1:
        return median
    each = ", ".join(f"{value:z.2f}" for value in values)
    return f"**{median}** ({each})"


def _span(values: pd.Series, digits: str) -> str:
    least = format(values.min(), digits)
    most = format(values.max(), digits)
    return least if least == most else f"{least} to {most}"


def _table(rows: list[list[str]]) -> str:
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


WRITERS: dict[str, Callable[..., str]] = {
    "summary": summary,
    "gaps": gaps,
    "ranges": ranges,
    "budgets": budgets,
    "suite": suite,
    "suite_gaps": suite_gaps,
    "ablation": ablation,
    "memory": memory,
    "twenty_periods": twenty_periods,
}
