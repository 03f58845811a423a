"""The commands that train and report: train, benchmark and report."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from tqdm import tqdm
from typer import Argument, Exit, Option

from maint_envs.benchmark.suites import load_suite
from maint_envs.cli import options
from maint_envs.cli.output import show_table
from maint_envs.core.display import note, printable, say
from maint_envs.core.files import json_text, refuse_existing, refuse_inputs
from maint_envs.core.types import Document, Parameters, Trained
from maint_envs.errors import unknown

if TYPE_CHECKING:
    from maint_envs.benchmark.experiment import Problem
    from maint_envs.benchmark.runs import Run

# The commands benchmark and report.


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
    "difference",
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
    from maint_envs.benchmark.experiment import Experiment, read_experiment
    from maint_envs.benchmark.folders import run_benchmark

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
        effective_actions = run_benchmark(runs, out, workers, scheduler)
    except ConnectionError:
        _report(out, json)
        raise
    if effective_actions < len(runs):
        note(f"{len(runs) - effective_actions} of {len(runs)} runs were finished already")
    asked = {run.key for run in runs}
    for result in _report(out, json):
        if result["status"] != "finished" and (result["env"], result["agent"], result["seed"]) in asked:
            raise Exit(1)


def _suite_document(name: str, tasks: list[str]) -> Document:
    """Return the suite as an experiment, with all of its tasks unless some are named."""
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
    """Read the seeds. One number is a count."""
    return options.series(f"0:{int(text) - 1}:1" if text.isdecimal() else text, option)


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder from train or benchmark, or one that holds such.")],
    json: options.Json = False,
) -> None:
    """Write report.html into the folder, with its tables as Markdown, CSV and LaTeX, and its figures as PDF."""
    _report(folder, json)


def _report(folder: Path, json: bool) -> list[Document]:
    from maint_envs.benchmark.folders import read_results
    from maint_envs.benchmark.page import write_report
    from maint_envs.benchmark.tables import suite_sections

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
    from maint_envs.benchmark.tables import sections

    for title, line, rows in sections(results):
        say(f"{title}. {line}")
        header, *body = rows
        shown = [k for k, name in enumerate(header) if name != "each seed" and any(row[k] for row in body)]
        show_table([[row[k] for k in shown] for row in rows])
        say()
    say(f"Report: {page}")


# The train command.


def train(
    env: options.EnvOfRun = None,
    algo: Annotated[str | None, Option(help=f"{ALGO} By default ppo.")] = None,
    seed: Annotated[int, Option(help="The same seed gives the same result on one machine.")] = 0,
    steps: options.Steps = None,
    changes: options.Set = None,
    setting: options.Setting = None,
    out: Annotated[Path | None, Option(help="The run's folder; by default runs/ENV-ALGO-SEED.")] = None,
    discount: options.Discount = None,
    resume: Annotated[
        str | None,
        Option(metavar="[RUN]", help="Train this run or agent file on; alone, the run in --out. It can run code."),
    ] = None,
    other_model: options.OtherModel = False,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Train one agent, and store it with its gap and a report."""
    from maint_envs.agents.algorithms import canonical
    from maint_envs.agents.storage import AGENT_FILES, RESULT, find_agent_file, load_agent, record_of
    from maint_envs.agents.training import algorithm_of
    from maint_envs.benchmark.folders import claimed, refuse_folder_of_benchmark

    settings = options.agent_settings(setting, steps)
    if discount is not None:
        settings["discount"] = discount
    if resume == "":  # the flag stands alone, so the run goes on in its own folder
        out = out or _usual_folder(_planned(_problem(env, changes), algo or "ppo", seed, settings))
        resume = str(out)

    if resume is None:
        record = None
        agent = None
        run = _planned(_problem(env, changes), algo or "ppo", seed, settings)
        folder = out or _usual_folder(run)
    else:
        record = record_of(resume)
        problem = _problem(env, changes, None if other_model else record, resume)
        agent = load_agent(resume)
        run = _planned(problem, algo or canonical(algorithm_of(agent)), seed, settings)
        run = _as_resumed(run, agent, record, settings)
        folder = out or _usual_folder(run, "-resumed")

    outputs = [folder / name for name in (RESULT, *AGENT_FILES)]
    in_place = resume is not None and Path(resume).resolve() == folder.resolve()
    if in_place and other_model:
        raise ValueError("--other-model makes a new run; give it a folder of its own with --out")
    if resume is not None and not in_place:
        refuse_inputs(outputs, [find_agent_file(resume)])
    refuse_folder_of_benchmark(folder)
    with claimed(folder):
        refuse_existing(*outputs, overwrite=force or in_place)
        if in_place and record_of(folder) != record:
            raise ValueError(f"another command has just changed {folder}; try again")
        _train_into(folder, run, agent, json)


def _problem(env: str | None, changes: list[str] | None, record: Document | None = None, source: str = "") -> "Problem":
    from maint_envs.benchmark.experiment import EnvEntry, Problem, problem_of

    if record is not None:
        return Problem(record["env"], options.model_of_run(record, source, env, changes), record.get("instance"))
    if env is None:
        raise ValueError("name an ENV; it may be left out only with --resume and a run's folder")
    if env == "all":
        raise ValueError("train takes one environment; benchmark takes several")
    return problem_of(EnvEntry(env=env), options.assignments(changes))


def _planned(problem: "Problem", algo: str, seed: int, settings: Parameters) -> "Run":
    from maint_envs.benchmark.experiment import AgentEntry, planned_runs

    (run,) = planned_runs(problem, AgentEntry(algo=algo), settings, [seed])
    return run


def _usual_folder(run: "Run", ending: str = "") -> Path:
    from maint_envs.benchmark.folders import folder_name

    return Path("runs", folder_name(f"{run.env}-{run.agent}-{run.seed}{ending}"))


def _as_resumed(run: "Run", agent: Trained, record: Document | None, given: Document) -> "Run":
    """Keep only the run's objective, the steps to add and the settings given, since the agent brings its own."""
    from maint_envs.agents.settings import stored_objective
    from maint_envs.benchmark.runs import RESUMED_AFTER
    from maint_envs.migrations import stored_settings

    earlier = record["settings"] if record else {}
    kept = {"discount": earlier.get("discount"), **stored_objective(agent), "steps": run.settings["steps"], **given}
    settings = stored_settings({name: value for name, value in kept.items() if value is not None})
    steps_on_record = earlier.get("steps", 0) + earlier.get(RESUMED_AFTER, 0)
    settings[RESUMED_AFTER] = getattr(agent, "num_timesteps", steps_on_record)
    return replace(run, settings=settings)


def _train_into(folder: Path, run: "Run", resumed: Trained | None, json: bool) -> None:
    from maint_envs.agents.storage import RESULT, read_json
    from maint_envs.benchmark.page import write_report
    from maint_envs.benchmark.runs import carry_out, store

    title = printable(run.agent)
    with tqdm(desc=title, total=run.settings.get("steps"), unit=" steps", unit_scale=True, disable=None) as bar:
        store(folder, carry_out(run, lambda done: bar.update(done - bar.n), resumed))
    result = read_json(folder / RESULT)
    page = write_report([result], folder)[0]
    if json:
        say(json_text(brief(result) | {"folder": str(folder)}))
    else:
        show_results([result], page)
