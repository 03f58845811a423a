"""The commands that train agents and report on them: train, benchmark and report."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from tqdm import tqdm
from typer import Argument, Exit, Option

from maint_envs.cli import options
from maint_envs.cli.output import note, show_table
from maint_envs.core.types import Document
from maint_envs.formats.files import check_writable, json_text, refuse_existing

_BRIEF = ("env", "agent", "seed", "status", "error", "gap", "cost", "optimum", "method", "interval", "steps", "seconds")
_ALGO = "q-learning, any Stable-Baselines3 or contrib algorithm, or module:name for an agent of your own."


def train(
    env: options.Env,
    algo: Annotated[str | None, Option(help=f"{_ALGO} By default ppo.")] = None,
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
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Train one agent, and store it with its gap and a report."""
    from maint_envs.agents.settings import canonical
    from maint_envs.agents.storage import AGENT_FILES, load_agent
    from maint_envs.agents.training import algorithm_of, stored_objective
    from maint_envs.experiments import runs
    from maint_envs.experiments.benchmark import folder_name
    from maint_envs.experiments.experiment import Experiment
    from maint_envs.reports.page import write_report

    def planned(algo: str) -> "runs.Run":
        experiment = Experiment.checked({"envs": [env], "agents": [algo], "seeds": [seed]}, "train")
        run, *others = experiment.runs(options.assignments(changes), settings)
        if others:
            raise ValueError("train takes one environment; benchmark takes several")
        return run

    def usual_folder(run: "runs.Run", ending: str = "") -> Path:
        return Path("runs", folder_name(f"{run.env}-{run.agent}-{seed}{ending}"))

    settings = options.agent_settings(setting, steps) | ({} if discount is None else {"discount": discount})
    source = None if resume is None else Path(resume) if resume else out or usual_folder(planned(algo or "ppo"))
    agent = source and load_agent(source)
    run = planned(algo or (canonical(algorithm_of(agent)) if source else "ppo"))
    folder = out or (source if source and not resume else usual_folder(run, "-resumed" * bool(resume)))
    if source:
        earlier = runs.read_json(source / runs.RESULT)["settings"] if (source / runs.RESULT).is_file() else {}
        kept = {
            "discount": earlier.get("discount"),
            **stored_objective(agent),
            "steps": run.settings["steps"],
            **settings,
        }
        before = getattr(agent, "num_timesteps", earlier.get("steps", 0) + earlier.get(runs.RESUMED_AFTER, 0))
        run = replace(run, settings={k: v for k, v in kept.items() if v is not None} | {runs.RESUMED_AFTER: before})
    in_place = source is not None and source.resolve() == folder.resolve()
    refuse_existing(*(folder / name for name in (runs.RESULT, *AGENT_FILES)), overwrite=force or in_place)
    check_writable(folder)
    with tqdm(desc=run.agent, total=run.settings.get("steps"), unit=" steps", unit_scale=True, disable=None) as bar:
        runs.store(folder, runs.carry_out(run, lambda done: bar.update(done - bar.n), agent))
    result = runs.read_json(folder / runs.RESULT)
    page = write_report([result], folder)[0]
    if json:
        print(json_text(_brief(result) | {"folder": str(folder)}))
    else:
        _show([result], page)


def benchmark(
    experiment: Annotated[Path | None, Argument(help="A TOML file. Flags replace its entries.")] = None,
    env: Annotated[list[str] | None, Option("--env", "--envs", help='Ids or model files, or "all".')] = None,
    algo: Annotated[list[str] | None, Option("--algo", "--algos", help=f"{_ALGO} By default ppo,dqn.")] = None,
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
    json: options.Json = False,
) -> None:
    """Train environments x algorithms x seeds, and write the report."""
    from maint_envs.experiments.benchmark import run_benchmark
    from maint_envs.experiments.experiment import Experiment, read_experiment

    if not (experiment or env):
        raise ValueError("name an experiment file, or environments with --env")
    document: Document = {"agents": ["ppo", "dqn"]}
    document |= read_experiment(experiment) if experiment else {}
    for key, given in (("envs", env), ("agents", algo)):
        if given:
            document[key] = [name.strip() for text in given for name in text.split(",")]
    for key, text in (("seeds", seeds), ("instances", instances)):
        if text:
            document[key] = options.series(f"0:{int(text) - 1}:1" if text.isdecimal() else text, f"--{key}")
    document.setdefault("seeds", [0] if "instances" in document else list(range(5)))
    plan = Experiment.checked(document, experiment or "benchmark")
    runs = plan.runs(options.assignments(changes), options.agent_settings(setting, steps))
    if kept := len(runs) - run_benchmark(runs, out, workers, scheduler):
        note(f"{kept} of {len(runs)} runs were finished already")
    asked = {run.key for run in runs}
    if any(
        each["status"] != "finished" and (each["env"], each["agent"], each["seed"]) in asked
        for each in _report(out, json)
    ):
        raise Exit(1)


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder from train or benchmark, or one that holds such.")],
    json: options.Json = False,
) -> None:
    """Write report.html, and its tables as Markdown, CSV and LaTeX, into the folder."""
    _report(folder, json)


def _report(folder: Path, json: bool) -> list[Document]:
    from maint_envs.experiments.benchmark import read_results
    from maint_envs.reports.page import write_report

    results = read_results(folder)
    page = write_report(results, folder)[0]
    if json:
        print(json_text({"report": str(page), "runs": [_brief(result) for result in results]}))
    else:
        _show(results, page)
    return results


def _brief(result: Document) -> Document:
    return {key: result[key] for key in _BRIEF if key in result}


def _show(results: list[Document], page: Path) -> None:
    from maint_envs.reports.text_tables import sections

    for title, line, rows in sections(results):
        print(f"{title}. {line}")
        filled = [any(row[k] for row in rows[1:]) and name != "each seed" for k, name in enumerate(rows[0])]
        show_table([[cell for cell, keep in zip(row, filled, strict=True) if keep] for row in rows])
        print()
    print(f"Report: {page}")
