"""The commands for a policy or a stored agent: evaluate and migrate."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from maint_envs import catalog
from maint_envs.cli import options
from maint_envs.cli.output import save, show_table
from maint_envs.core.display import note, notes_by_name, say
from maint_envs.core.files import json_text
from maint_envs.core.model import Model
from maint_envs.core.score import Score
from maint_envs.core.types import PolicyLike

_MEASURES = ("optimum", "availability", "failure_rate", "cycle_time", "cycle_cost")
MOST_MISTAKES = 5


def evaluate(
    env: Annotated[str, Argument(metavar="ENV", help=f"{options.ENV_HELP} It may be left out before a run's folder.")],
    policy: Annotated[
        str | None,
        Argument(
            help='An agent file or run folder (it can run code), a heuristic, "optimal", or module:function. '
            "By default all heuristics."
        ),
    ] = None,
    changes: options.Set = None,
    method: Annotated[str | None, Option(help="exact, quadrature or simulation; by default the most precise.")] = None,
    discount: options.Discount = None,
    horizon: options.Horizon = None,
    stochastic: Annotated[bool, Option("--stochastic", help="Let a network draw its actions.")] = False,
    steps: Annotated[int | None, Option(help="Steps of a simulation; by default until the gap is precise.")] = None,
    seed: Annotated[int, Option(help="The seed of a simulation.")] = 0,
    statistics: Annotated[
        Path | None, Option(help="The file that VecNormalize.save wrote for the agent. It can run code.")
    ] = None,
    other_model: options.OtherModel = False,
    json: options.Json = False,
) -> None:
    """Score a policy against the optimum."""
    import maint_envs as me
    from maint_envs.agents.storage import load_agent, record_of

    given_env: str | None = env
    if policy is None and env not in catalog.names() and record_of(env):
        given_env = None
        policy = env
    record = record_of(policy) if policy and _is_stored_agent(policy) and not other_model else None
    if policy and record:
        model = options.model_of_run(record, policy, given_env, changes)
        if discount is None and horizon is None:
            discount = record["settings"].get("discount")
    else:
        model = options.model_of(env, changes)
    policies: dict[str, PolicyLike]
    if statistics is not None:
        if policy is None or not _is_stored_agent(policy):
            raise ValueError("--statistics goes with an agent's file")
        policies = {policy: load_agent(policy, statistics)}
    elif policy is not None:
        policies = {policy: named_policy(model, policy, discount, horizon)}
    else:
        policies = dict(me.heuristics(model))
    scores = {}
    for name, each in policies.items():
        scores[name] = me.evaluate(
            model,
            each,
            method,
            discount=discount,
            horizon=horizon,
            deterministic=not stochastic,
            steps=steps,
            seed=seed,
        )

    if json:
        summaries = {name: score.summary() for name, score in scores.items()}
        say(json_text(summaries if policy is None else summaries[policy]))
        return
    _show_scores(scores)
    if policy is not None:
        score = scores[policy]
        _show_measures(score)
        if score.method == "exact" and score.gap and not (discount or horizon):
            _show_mistakes(model, policies[policy], deterministic=not stochastic)


def migrate(
    path: Annotated[Path, Argument(help="An agent file, a run's folder or a saved replay buffer. It can run code.")],
    force: options.Force = False,
) -> None:
    """Write a present-day copy beside an old agent file, which Stable-Baselines3's own load can open."""
    from maint_envs.agents.storage import agent_file, find_agent_file, load_agent

    source = find_agent_file(path)
    copy = source.with_stem(f"{source.stem}-migrated")
    options.check_outputs(force, [copy], [source])
    _, content = agent_file(load_agent(source))
    save(copy, content, force)


def _show_scores(scores: dict[str, Score]) -> None:
    from maint_envs.benchmark.standings import percent, span

    has_ranges = any(map(_is_range, scores.values()))
    header = ["policy", "cost", "gap", "scored by"]
    if has_ranges:
        header += ["cost lies in", "gap lies in"]
    rows = [header]
    for name, score in scores.items():
        row = [name, f"{score.cost:.7g}", percent(score.gap), score.method]
        if _is_range(score):
            low, high = score.interval
            row += [f"{low:.7g} to {high:.7g}", span(score.gap_interval)]
        elif has_ranges:
            row += ["", ""]
        rows.append(row)
    note(*notes_by_name({name: score.notes for name, score in scores.items()}))
    show_table(rows)


def _show_measures(score: Score) -> None:
    measures = {name: getattr(score, name) for name in _MEASURES}
    measures |= {f"{name} cost": amount for name, amount in score.components.items()}
    say()
    for name, value in measures.items():
        if value is not None:
            say(f"{name.replace('_', ' ')}: {value:.6g}")


def _show_mistakes(model: Model, policy: PolicyLike, deterministic: bool) -> None:
    from maint_envs.evaluation.actors import actor_for
    from maint_envs.evaluation.scoring import explanation

    actor = actor_for(model, policy, None, deterministic)
    explained = None if actor.needs_simulation else explanation(actor)
    if explained:
        say()
        for mistake in explained.mistakes[:MOST_MISTAKES]:
            say(mistake)


def _is_range(score: Score) -> bool:
    low, high = score.gap_interval or (0, 0)
    return score.method != "exact" or high - low > 1e-6 * max(abs(low), 1)


def _is_stored_agent(name: str) -> bool:
    """Return whether it is an agent's file, or a folder that holds one. A folder may just have a heuristic's name."""
    from maint_envs.agents.storage import AGENT_FILES

    if name == "optimal":
        return False
    path = Path(name)
    looks_like_a_path = path.suffix in (".zip", ".npz", ".pkl") or "/" in name or "\\" in name
    return looks_like_a_path or any(map(os.path.isfile, [path, *(path / file for file in AGENT_FILES)]))


def named_policy(model: Model, name: str, discount: float | None = None, horizon: int | None = None) -> PolicyLike:
    import maint_envs as me
    from maint_envs.evaluation.heuristics import heuristic_named

    if names_a_users_policy(name):
        return users_policy(name)
    if name == "optimal":
        return me.solve(model, discount=discount, horizon=horizon).policy
    return heuristic_named(model, name, others=["optimal"])


def names_a_users_policy(name: str) -> bool:
    return _is_stored_agent(name) or ":" in name


def users_policy(name: str) -> PolicyLike:
    from maint_envs.agents.algorithms import import_object
    from maint_envs.agents.storage import load_agent

    return load_agent(name) if _is_stored_agent(name) else import_object(name)
