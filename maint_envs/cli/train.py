"""The train command."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from tqdm import tqdm
from typer import Option

from maint_envs.cli import options
from maint_envs.cli.experiments import ALGO, brief, show_results
from maint_envs.display.text import printable, say
from maint_envs.formats.files import json_text, refuse_existing, refuse_inputs
from maint_envs.types import Document, Parameters, Trained

if TYPE_CHECKING:
    from maint_envs.experiments.experiment import Problem
    from maint_envs.experiments.runs import Run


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
    from maint_envs.agents.resuming import algorithm_of
    from maint_envs.agents.storage import AGENT_FILES, find_agent_file, load_agent
    from maint_envs.agents.stored_runs import RESULT, record_of
    from maint_envs.experiments.folders import claimed, refuse_folder_of_benchmark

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
    from maint_envs.experiments.experiment import EnvEntry, Problem, problem_of

    if record is not None:
        return Problem(record["env"], options.model_of_run(record, source, env, changes), record.get("instance"))
    if env is None:
        raise ValueError("name an ENV; it may be left out only with --resume and a run's folder")
    if env == "all":
        raise ValueError("train takes one environment; benchmark takes several")
    return problem_of(EnvEntry(env=env), options.assignments(changes))


def _planned(problem: "Problem", algo: str, seed: int, settings: Parameters) -> "Run":
    from maint_envs.experiments.experiment import AgentEntry, planned_runs

    (run,) = planned_runs(problem, AgentEntry(algo=algo), settings, [seed])
    return run


def _usual_folder(run: "Run", ending: str = "") -> Path:
    from maint_envs.experiments.manifest import folder_name

    return Path("runs", folder_name(f"{run.env}-{run.agent}-{run.seed}{ending}"))


def _as_resumed(run: "Run", agent: Trained, record: Document | None, given: Document) -> "Run":
    """The agent brings its own settings, so the run keeps only its objective, the steps to add, and those given."""
    from maint_envs.agents.chosen_settings import stored_objective
    from maint_envs.experiments.runs import RESUMED_AFTER
    from maint_envs.migrations import stored_settings

    earlier = record["settings"] if record else {}
    kept = {"discount": earlier.get("discount"), **stored_objective(agent), "steps": run.settings["steps"], **given}
    settings = stored_settings({name: value for name, value in kept.items() if value is not None})
    steps_on_record = earlier.get("steps", 0) + earlier.get(RESUMED_AFTER, 0)
    settings[RESUMED_AFTER] = getattr(agent, "num_timesteps", steps_on_record)
    return replace(run, settings=settings)


def _train_into(folder: Path, run: "Run", resumed: Trained | None, json: bool) -> None:
    from maint_envs.agents.stored_runs import RESULT, read_json
    from maint_envs.experiments.runs import carry_out, store
    from maint_envs.reports.page import write_report

    title = printable(run.agent)
    with tqdm(desc=title, total=run.settings.get("steps"), unit=" steps", unit_scale=True, disable=None) as bar:
        store(folder, carry_out(run, lambda done: bar.update(done - bar.n), resumed))
    result = read_json(folder / RESULT)
    page = write_report([result], folder)[0]
    if json:
        say(json_text(brief(result) | {"folder": str(folder)}))
    else:
        show_results([result], page)
