"""The commands that need a model only: list, template and solve."""

from pathlib import Path
from typing import Annotated

from typer import Option

from maint_envs import catalog
from maint_envs.cli import options
from maint_envs.cli.output import save, show_table
from maint_envs.cli.solve_output import SolveOutput
from maint_envs.core.family import model_and_objective
from maint_envs.core.model import Model
from maint_envs.display.text import say
from maint_envs.formats.files import json_text
from maint_envs.types import Parameters


def list_models(json: options.Json = False) -> None:
    """List the environments."""
    found = {f"maint_envs/{name}-v0": _summary(name) for name in catalog.names()}
    if json:
        say(json_text({"environments": found}))
    else:
        show_table([("id", "decision"), *found.items()])


def _summary(name: str) -> str:
    from maint_envs.formats.model_file import summary

    try:
        return summary(catalog.model_class(name))
    except ValueError as error:  # one broken package does not hide the others
        return str(error)


def template(
    env: options.Env,
    changes: options.Set = None,
    out: Annotated[Path | None, Option(help="Write the file here instead of printing it.")] = None,
    force: options.Force = False,
) -> None:
    """Print a commented model file to start from."""
    from maint_envs.formats.model_file import model_text

    options.check_outputs(force, [out], options.files_of(env, changes))
    text = model_text(options.model_of(env, changes))
    if out:
        save(out, text, force)
    else:
        say(text.removesuffix("\n"))


def solve(
    env: options.Env,
    changes: options.Set = None,
    method: Annotated[
        str | None,
        Option(
            help="For finite models: policy_iteration, modified_policy_iteration, value_iteration, "
            "linear_programming, control_limit or regenerative."
        ),
    ] = None,
    discount: options.Discount = None,
    horizon: options.Horizon = None,
    tolerance: Annotated[float, Option(help="The distance between the bounds at which iteration stops.")] = 1e-8,
    max_iterations: Annotated[int | None, Option(help="Give up after this many iterations.")] = None,
    effort: Annotated[float, Option(help="Where the optimum is only bracketed: times the usual work.")] = 1.0,
    sweep: Annotated[str | None, Option(metavar="NAME=1:25", help="Solve for each value of a parameter.")] = None,
    csv: Annotated[Path | None, Option(help="Write the policy's table, or the sweep's.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the policy's map, or the sweep's costs.")] = None,
    plot_limits: Annotated[
        Path | None, Option(help="Draw the critical numbers, or the boundary between decisions.")
    ] = None,
    plot_bounds: Annotated[Path | None, Option(help="Draw the bounds at each iteration.")] = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Find the optimal policy and its cost."""
    from maint_envs.solving import solve as solve_model

    output = SolveOutput(
        inputs=options.files_of(env, changes),
        csv=csv,
        plot=plot,
        plot_limits=plot_limits,
        plot_bounds=plot_bounds,
        json=json,
        force=force,
    )
    model = options.model_of(env, changes)
    output.require_pictures_for(model, is_sweep=bool(sweep))
    arguments: Parameters = {
        "method": method.replace("-", "_") if method else None,
        "discount": discount,
        "horizon": horizon,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "effort": effort,
    }
    if sweep:
        from maint_envs.experiments.sweep import sweep_solutions

        name, listed = options.split_assignment(sweep, "--sweep")
        values = options.series(listed, "--sweep")
        output.report_sweep(model, name, values, sweep_solutions(model, name, values, **arguments))
    else:
        output.report(solve_model(model, **arguments), _objective_in_words(model, discount, horizon))


def _objective_in_words(model: Model, discount: float | None, horizon: int | None) -> str:
    _, objective = model_and_objective(model, discount, horizon)
    if objective.is_own and model.long_run:
        return "long-run cost per unit of time"
    if objective.horizon:
        return f"total cost of {objective.horizon} decisions"
    return "discounted total cost"
