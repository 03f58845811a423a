"""The agents that ran on a suite, ranked beside its stored results."""

from typing import NamedTuple

from maint_envs.reports import statistics
from maint_envs.reports.standings import Result, Standing, gap_range, span, standings
from maint_envs.reports.statistics import Range
from maint_envs.suites import Outcome, Suite, load_suite, suite_names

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
        """The interquartile mean, which a few runs with a trap do not decide."""
        return statistics.interquartile_mean([_gaps(self.outcomes)]).value


def suite_sections(results: list[Result]) -> list[Section]:
    """One for each suite that some of the results are from."""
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
    """Of the finished runs, and of each task's best heuristic."""
    outcomes = []
    for standing in standings(results):
        for agent, runs in standing.agents.items():
            outcomes += [_outcome(standing, agent, run) for run in runs]
        best = min(standing.reference["heuristics"].values(), key=lambda score: float(score["cost"]))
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
    """A heuristic has no seed, since it is the same with each."""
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
    """The gap on each task, and the most steps of any run."""
    cells = []
    for task in suite.tasks:
        outcomes = entrant.by_task(task)
        cells.append(span(statistics.median(_gaps(outcomes)).value, digits=2) if outcomes else "")
    most_steps = max(outcome.model_steps for outcome in entrant.outcomes)
    return [*cells, f"{most_steps:,}" if most_steps else ""]


def _gaps(outcomes: list[Outcome]) -> list[Range]:
    return [(outcome.gap, outcome.highest_gap) for outcome in outcomes]
