"""The commands benchmark and report."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from maint_envs.cli import options
from maint_envs.cli.output import show_table
from maint_envs.display.text import note, say
from maint_envs.errors import unknown
from maint_envs.formats.files import json_text
from maint_envs.suites import load_suite
from maint_envs.types import Document

if TYPE_CHECKING:
    from maint_envs.experiments.runs import Run

_BRIEF = (
    "env",
    "agent",
    "seed",
    "status",
    "error",
    "gap",
    "gap_interval",
    "episode_gap",
    "cost",
    "optimum",
    "method",
    "interval",
    "steps",
    "model_steps",
    "seconds",
)
ALGO = (
    "ppo and dqn are the tuned agents, sb3-ppo and sb3-dqn have Stable-Baselines3's defaults, and plain-ppo and "
    "plain-dqn ordinary hyperparameters. Also q-learning, any other Stable-Baselines3 or contrib algorithm, or "
    "module:name for an agent of your own."
)


def benchmark(
    experiment: Annotated[Path | None, Argument(help="A TOML file. Flags replace its entries.")] = None,
    env: Annotated[list[str] | None, Option("--env", "--envs", help='Ids or model files, or "all".')] = None,
    algo: Annotated[list[str] | None, Option("--algo", "--algos", help=f"{ALGO} By default ppo,dqn.")] = None,
    seeds: Annotated[
        str | None,
        Option(help="How many, from 0 (by default 5, or 1 for --instances); or a list such as 3,4 or 10:14."),
    ] = None,
    steps: options.Steps = None,
    changes: options.Set = None,
    setting: options.Setting = None,
    out: Annotated[
        Path, Option(help="The experiment's folder. The same command resumes it, and another adds to it.")
    ] = Path("runs/benchmark"),
    workers: Annotated[int | None, Option(help="Local processes; by default one for each core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")] = None,
    instances: Annotated[
        str | None,
        Option(help="Random models of each id in place of its defaults: how many, or a list of their seeds."),
    ] = None,
    suite: Annotated[
        str | None, Option(help="Run a frozen suite, such as hard-v1, and rank beside its results. --env picks tasks.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Train environments x algorithms x seeds, and write the report."""
    from maint_envs.experiments.benchmark import run_benchmark
    from maint_envs.experiments.experiment import Experiment, read_experiment

    if not (experiment or env or suite):
        raise ValueError("name an experiment file, environments with --env, or a --suite")
    if suite and (experiment or changes or instances):
        raise ValueError("a suite fixes its tasks, so it does not go with an experiment file, --set or --instances")
    document: Document = {"agents": ["ppo", "dqn"]}
    if experiment:
        document |= read_experiment(experiment)
    if suite:
        document |= _suite_document(suite, _names(env or []))
    elif env:
        document["envs"] = _names(env)
    if algo:
        document["agents"] = _names(algo)
    if seeds:
        document["seeds"] = _seeds(seeds, "--seeds")
    if instances:
        document["instances"] = _seeds(instances, "--instances")
    document.setdefault("seeds", [0] if "instances" in document else list(range(5)))
    plan = Experiment.checked(document, experiment or "benchmark")
    runs = plan.runs(options.assignments(changes), options.agent_settings(setting, steps))
    if suite:
        runs = _on_suite(suite, runs)

    try:
        carried_out = run_benchmark(runs, out, workers, scheduler)
    except ConnectionError:
        _report(out, json)
        raise
    if carried_out < len(runs):
        note(f"{len(runs) - carried_out} of {len(runs)} runs were finished already")
    asked = {run.key for run in runs}
    for result in _report(out, json):
        if result["status"] != "finished" and (result["env"], result["agent"], result["seed"]) in asked:
            raise Exit(1)


def _suite_document(name: str, tasks: list[str]) -> Document:
    """With all of its tasks, unless some are named."""
    suite = load_suite(name)
    for task in tasks:
        if task not in suite.tasks:
            raise ValueError(f"--env: {unknown(f'task of {name}', task, suite.tasks)}")
    return {"envs": [entry for entry in suite.envs if not tasks or entry["name"] in tasks], "seeds": suite.seeds}


def _on_suite(name: str, runs: list["Run"]) -> list["Run"]:
    suite = load_suite(name)
    if any("discount" in run.given for run in runs):
        raise ValueError("a suite fixes its objectives, so it does not go with the setting discount")
    if any(isinstance(steps := run.settings.get("steps"), int) and suite.is_over_budget(steps) for run in runs):
        note(f"the budget of {name} is {suite.budget:,} steps, so a run that takes more will not be ranked")
    return [replace(run, suite=name) for run in runs]


def _names(texts: list[str]) -> list[str]:
    return [name.strip() for text in texts for name in text.split(",")]


def _seeds(text: str, option: str) -> list[int]:
    """One number is a count."""
    return options.series(f"0:{int(text) - 1}:1" if text.isdecimal() else text, option)


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder from train or benchmark, or one that holds such.")],
    json: options.Json = False,
) -> None:
    """Write report.html, and its tables as Markdown, CSV and LaTeX, into the folder."""
    _report(folder, json)


def _report(folder: Path, json: bool) -> list[Document]:
    from maint_envs.experiments.benchmark import read_results
    from maint_envs.reports.page import write_report
    from maint_envs.reports.suite_ranking import suite_sections

    results = read_results(folder)
    page = write_report(results, folder)[0]
    if json:
        summary: Document = {"report": str(page), "runs": [brief(result) for result in results]}
        for _, _, (header, *rows) in suite_sections(results):
            summary.setdefault("ranking", []).extend(dict(zip(header, row, strict=True)) for row in rows)
        say(json_text(summary))
    else:
        show_results(results, page)
    return results


def brief(result: Document) -> Document:
    return {key: result[key] for key in _BRIEF if key in result}


def show_results(results: list[Document], page: Path) -> None:
    from maint_envs.reports.text_tables import sections

    for title, line, rows in sections(results):
        say(f"{title}. {line}")
        header, *body = rows
        shown = [k for k, name in enumerate(header) if name != "each seed" and any(row[k] for row in body)]
        show_table([[row[k] for k in shown] for row in rows])
        say()
    say(f"Report: {page}")
