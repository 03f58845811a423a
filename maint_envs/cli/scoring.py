"""The evaluate command."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from maint_envs.cli import options
from maint_envs.cli.output import note, show_table
from maint_envs.core.errors import unknown
from maint_envs.core.model import Model
from maint_envs.core.score import Score
from maint_envs.core.types import Parameters, PolicyLike
from maint_envs.formats.files import json_text


def evaluate(
    env: options.Env,
    policy: Annotated[
        str | None,
        Argument(
            help='An agent file or run folder (it can run code), a heuristic, "optimal", or module:function. '
            "By default all heuristics."
        ),
    ] = None,
    changes: options.Set = None,
    method: Annotated[str | None, Option(help="exact, quadrature or simulation; by default the sharpest.")] = None,
    discount: options.Discount = None,
    horizon: options.Horizon = None,
    stochastic: Annotated[bool, Option("--stochastic", help="Let a network draw its actions.")] = False,
    steps: Annotated[int | None, Option(help="Steps of a simulation; by default until the gap is sharp.")] = None,
    seed: Annotated[int, Option(help="The seed of a simulation.")] = 0,
    json: options.Json = False,
) -> None:
    """Score a policy against the optimum."""
    import maint_envs as me
    from maint_envs.evaluation.attribution import explanation
    from maint_envs.evaluation.policies import subject_for
    from maint_envs.reports.standings import percent, span

    model = options.model_of(env, changes)
    chosen = me.heuristics(model) if policy is None else {policy: named_policy(model, policy, discount, horizon)}
    how: Parameters = {
        "discount": discount,
        "horizon": horizon,
        "deterministic": not stochastic,
        "steps": steps,
        "seed": seed,
    }
    scores = {name: me.evaluate(model, each, method, **how) for name, each in chosen.items()}
    if json:
        summaries = {name: score.summary() for name, score in scores.items()}
        print(json_text(summaries if policy is None else summaries[policy]))
        return
    rows = [["policy", "cost", "gap", "scored by", "cost lies in", "gap lies in"]]
    for name, score in scores.items():
        (low, high), ranged = score.interval, _is_range(score)
        ranges = [f"{low:.7g} to {high:.7g}" * ranged, span(score.gap_interval) * ranged]
        rows.append([name, f"{score.cost:.7g}", percent(score.gap), score.method, *ranges])
        note(*(f"{name}: {text}" for text in score.notes))
    show_table([row if any(map(_is_range, scores.values())) else row[:4] for row in rows])
    if policy is not None:
        measures = {
            name: getattr(score, name)
            for name in ("optimum", "availability", "failure_rate", "cycle_time", "cycle_cost")
        }
        measures |= {f"{name} cost": amount for name, amount in score.components.items()}
        print("", *(f"{name.replace('_', ' ')}: {x:.6g}" for name, x in measures.items() if x is not None), sep="\n")
        explicable = score.method == "exact" and score.gap and not (discount or horizon)
        actor = subject_for(model, chosen[policy], None, not stochastic).without_memory if explicable else None
        if actor and (why := explanation(actor)):
            print("", *why.mistakes[:5], sep="\n")


def _is_range(score: Score) -> bool:
    low, high = score.gap_interval or (0, 0)
    return score.method != "exact" or high - low > 1e-6 * max(abs(low), 1)


def named_policy(
    model: Model, name: str, discount: float | None = None, horizon: int | None = None, others: Sequence[str] = ()
) -> PolicyLike:
    import maint_envs as me
    from maint_envs.agents.importing import import_object
    from maint_envs.agents.storage import load_agent
    from maint_envs.formats.sheets import folded

    if name == "optimal":
        return me.solve(model, discount=discount, horizon=horizon).policy
    if (
        Path(name).suffix in (".zip", ".npz", ".pkl")
        or re.search(r"[/\\]", name)
        or (":" in name and os.path.exists(name))
    ):
        return load_agent(name)
    if ":" in name:
        return import_object(name)
    rules = me.heuristics(model)
    if folded(name) in rules:
        return rules[folded(name)]
    if Path(name).exists():
        return load_agent(name)
    raise ValueError(unknown("policy", name, [*others, "optimal", *rules]))
