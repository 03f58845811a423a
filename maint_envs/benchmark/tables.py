"""The report's tables: a suite's ranking, and all as Markdown, LaTeX and CSV. Users' names stay text in each."""

import re
from typing import NamedTuple

from maint_envs.benchmark.standings import (
    Range,
    Result,
    Standing,
    cost_and_interval,
    gap_range,
    gaps_by_agent,
    interquartile_mean,
    median,
    overall_rows,
    span,
    spread_rows,
    standings,
    unfinished_rows,
    worst_rows,
)
from maint_envs.benchmark.suites import Outcome, Suite, load_suite, suite_names
from maint_envs.core.display import printable
from maint_envs.core.files import csv_text

# The agents that ran on a suite, ranked beside its stored results.


BEST_HEURISTIC = "best heuristic"
Section = tuple[str, str, list[list[str]]]


class _Entrant(NamedTuple):
    name: str
    outcomes: list[Outcome]
    objection: str = ""
    """Why it has no rank."""

    def by_task(self, task: str) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.task == task]

    @property
    def middle_gap(self) -> Range:
        """Return the interquartile mean, which a few runs with a trap do not decide."""
        return interquartile_mean([_gaps(self.outcomes)]).value


def suite_sections(results: list[Result]) -> list[Section]:
    """Return a section for each suite that some of the results are from."""
    sections = []
    for name in suite_names():
        on_suite = [result for result in results if result.get("suite") == name]
        if on_suite:
            suite = load_suite(name)
            line = (
                "A task's gap is the median over the seeds. The rank goes by the interquartile mean of all runs, or "
                f"by the top of its range. A run may take {suite.budget:,} steps of the model."
            )
            sections.append((f"Suite {name}", line, ranking_rows(suite, outcomes_of(on_suite))))
    return sections


def outcomes_of(results: list[Result]) -> list[Outcome]:
    """Return the outcomes of the finished runs, and of each task's best heuristic."""
    outcomes = []
    for standing in standings(results):
        for agent, runs in standing.agents.items():
            outcomes += [_outcome(standing, agent, run) for run in runs]
        best = standing.reference["heuristics"][standing.best_heuristic]
        outcomes.append(_outcome(standing, BEST_HEURISTIC, best))
    return outcomes


def _outcome(standing: Standing, agent: str, score: Result) -> Outcome:
    best = standing.reference["optimum"]
    gap = float(score["gap"])
    highest_gap = gap
    if score["method"] == "bounds" or (score["method"] == "simulation" and score.get("trap")):
        gap, highest_gap = gap_range(score)
    elif not best["exact"]:
        highest_gap = (float(score["cost"]) - best["lower"]) / abs(best["lower"])
    return Outcome(standing.name, agent, score.get("seed"), gap, highest_gap, score.get("model_steps") or 0)


def stored_outcomes(standing: Standing) -> dict[str, list[Outcome]]:
    """Return those of each stored agent, if the environment is a task of a suite."""
    run = next(iter(standing.agents.values()))[0]
    if run.get("suite") not in suite_names():
        return {}
    outcomes = [each for each in load_suite(run["suite"]).stored_outcomes() if each.task == standing.name]
    return {f"{name} (stored)": runs for name, runs in _by_agent(outcomes).items() if name != BEST_HEURISTIC}


def ranking_rows(suite: Suite, outcomes: list[Outcome]) -> list[list[str]]:
    own = {name: runs for name, runs in _by_agent(outcomes).items() if name != BEST_HEURISTIC}
    stored = {f"{name} (stored)": runs for name, runs in _by_agent(suite.stored_outcomes()).items()}
    entrants = []
    for name, runs in (*own.items(), *stored.items()):
        runs = _for_each_seed(suite, runs)
        entrants.append(_Entrant(name, runs, _objection(suite, runs)))

    ranked = [entrant for entrant in entrants if not entrant.objection]
    ranked.sort(key=lambda entrant: entrant.middle_gap[1])  # a wide range must not win a place
    rows = [["rank", "agent", "interquartile mean gap", *suite.tasks, "most steps"]]
    for rank, entrant in enumerate(ranked, 1):
        rows.append([str(rank), entrant.name, span(entrant.middle_gap), *_cells(suite, entrant)])
    for entrant in entrants:
        if entrant.objection:
            rows.append(["", entrant.name, f"not ranked: {entrant.objection}", *_cells(suite, entrant)])
    return rows


def _by_agent(outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    by_agent: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        by_agent.setdefault(outcome.agent, []).append(outcome)
    return by_agent


def _for_each_seed(suite: Suite, outcomes: list[Outcome]) -> list[Outcome]:
    """Repeat a heuristic's outcome, which has no seed, since it is the same with each."""
    runs = []
    for outcome in outcomes:
        seeds = suite.seeds if outcome.seed is None else [outcome.seed]
        runs += [outcome._replace(seed=seed) for seed in seeds]
    return runs


def _objection(suite: Suite, outcomes: list[Outcome]) -> str:
    longest = max(outcomes, key=lambda outcome: outcome.model_steps)
    if suite.is_over_budget(longest.model_steps):
        return f"it went over the budget, with {longest.model_steps:,} steps on {longest.task}"
    asked_for = {(task, seed) for task in suite.tasks for seed in suite.seeds}
    finished = {(outcome.task, outcome.seed) for outcome in outcomes}
    if not finished <= asked_for:
        return f"it has other seeds than the suite's, which are {', '.join(map(str, suite.seeds))}"
    if finished != asked_for:
        return f"only {len(finished)} of the {len(asked_for)} runs are finished"
    return ""


def _cells(suite: Suite, entrant: _Entrant) -> list[str]:
    """Return the gap on each task, and the most steps of any run."""
    cells = []
    for task in suite.tasks:
        outcomes = entrant.by_task(task)
        cells.append(span(median(_gaps(outcomes)).value, digits=2) if outcomes else "")
    most_steps = max(outcome.model_steps for outcome in entrant.outcomes)
    return [*cells, f"{most_steps:,}" if most_steps else ""]


def _gaps(outcomes: list[Outcome]) -> list[Range]:
    return [(outcome.gap, outcome.highest_gap) for outcome in outcomes]


# The formats


_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
    **{sign: "\\" + sign for sign in "&%$#_{}"},
}


def sections(results: list[Result]) -> list[Section]:
    """Return the sections, each as a title, a line of explanation, and rows."""
    everywhere = standings(results)
    found = suite_sections(results)
    unfinished = unfinished_rows(results)
    if unfinished:
        found.append(("Runs without a result", "They are left out of every figure.", unfinished))
    spread = spread_rows(results)
    if spread:
        found.append(("Random instances", "The gaps of single runs.", spread))
        found.append(
            ("The worst runs", "Where a gap can be explained, its largest part is named.", worst_rows(results))
        )
    if len(everywhere) > 1 and gaps_by_agent(everywhere):
        found.append(
            ("Across environments", "An interval needs ten seeds in each environment.", overall_rows(everywhere))
        )
    for standing in everywhere:
        found.append((standing.name, standing.caption(), standing.rows()))
    return found


def markdown_rows(rows: list[list[str]]) -> str:
    header, *body = (f"| {' | '.join(_markdown(str(cell)) for cell in row)} |" for row in rows)
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def _markdown(text: str) -> str:
    text = re.sub(r"[\\`*_|~$]|\](?=[(\[])", r"\\\g<0>", printable(" ".join(text.split())))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(results: list[Result]) -> str:
    found = sections(results)
    parts = (f"## {_markdown(title)}\n\n{_markdown(line)}\n\n{markdown_rows(rows)}\n" for title, line, rows in found)
    return "\n".join(["# Optimality gaps\n\nAn agent's gap is the median over its seeds.\n", *parts])


def latex(results: list[Result]) -> str:
    return "\n".join(_latex_table(f"{title}. {line}", rows) for title, line, rows in sections(results))


def _latex_table(caption: str, rows: list[list[str]]) -> str:
    escape = str.maketrans(_LATEX)
    shown = [place for place, name in enumerate(rows[0]) if name != "each seed"]  # too wide for a page
    header, *body = (" & ".join(printable(row[place]).translate(escape) for place in shown) + r" \\" for row in rows)
    alignment = "l" + "r" * (len(shown) - 1)
    lines = [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{printable(caption).translate(escape)}}}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


COST_AND_DIFFERENCE = ["cost", "cost_low", "cost_high", "difference", "difference_low", "difference_high"]


def csv(results: list[Result]) -> str:
    """Return a row for each run and each heuristic, with numbers in full."""
    measures = ["gap", "cost", "optimum", "method", "steps", "seconds"]
    further = ["gap_low", "gap_high", "model_steps", "episode_gap", *COST_AND_DIFFERENCE[1:]]
    rows: list[list[object]] = [["environment", "policy", "seed", "status", *measures, *further]]

    def add(env: str, policy: str, score: Result, standing: Standing | None = None) -> None:
        values = [
            *(score.get(name) for name in measures),
            *(score.get("gap_interval") or (None, None)),
            score.get("model_steps"),
            score.get("episode_gap"),
            *([*cost_and_interval(score)[1:], *standing.difference(score)] if standing else [None] * 5),
        ]
        rows.append([env, policy, score.get("seed"), score.get("status", "heuristic"), *values])

    for standing in standings(results):
        for agent, runs in standing.agents.items():
            for run in runs:
                add(standing.name, agent, run, standing)
        for name, score in standing.reference["heuristics"].items():
            add(standing.name, name, score, standing)
    for result in results:
        if result["status"] != "finished":
            add(result["env"], result["agent"], result)
    return csv_text(rows)


def curves_csv(results: list[Result]) -> str:
    """Return a row for each point of each run's learning curve."""
    rows: list[list[object]] = [["environment", "policy", "seed", "steps", "gap", *COST_AND_DIFFERENCE]]
    for standing in standings(results):
        for agent, runs in standing.agents.items():
            for run in runs:
                costs = standing.cost_curve(run)[:, 1:].tolist()
                unknown = [[None] * len(COST_AND_DIFFERENCE)] * (len(run["curve"]) - len(costs))
                for (steps, gap), amounts in zip(run["curve"], unknown + costs, strict=True):
                    rows.append([standing.name, agent, run["seed"], steps, gap, *amounts])
    return csv_text(rows)
