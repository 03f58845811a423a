"""The commands that need a model only: list, template and solve."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from maint_envs import catalog
from maint_envs.cli import options
from maint_envs.cli.output import check_pictures, note, save, save_figure, show_table
from maint_envs.core.actor import Actor
from maint_envs.core.family import posed, views_of
from maint_envs.core.maps import Curves, Map
from maint_envs.core.model import Model
from maint_envs.core.solution import Solution
from maint_envs.core.types import Parameters
from maint_envs.formats.files import csv_text, json_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def list_models(json: options.Json = False) -> None:
    """List the environments."""
    found = {f"maint_envs/{name}-v0": _summary(name) for name in catalog.names()}
    if json:
        print(json_text({"environments": found}))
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

    text = model_text(options.model_of(env, changes))
    if out:
        save(out, text, force)
    else:
        print(text, end="")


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

    options.check_outputs(force, csv, plot, plot_limits, plot_bounds)
    check_pictures(plot, plot_limits, plot_bounds)
    model = options.model_of(env, changes)
    views = views_of(model)
    if plot and not sweep and views.axes() is None:
        raise ValueError(f"--plot: {model.name} has no map of its policy")
    if plot_limits and views.limits_drawn < (2 if sweep else 1):
        raise ValueError(
            f"--plot-limits: {model.name} has no limits to draw" + " for a sweep" * bool(views.limits_drawn)
        )
    if plot_bounds and sweep:
        raise ValueError("--plot-bounds is for one solve, not a sweep")
    how: Parameters = {"discount": discount, "horizon": horizon, "tolerance": tolerance, "effort": effort}
    how |= {"method": method and method.replace("-", "_"), "max_iterations": max_iterations}
    if sweep:
        _sweep(model, sweep, how, csv, plot, plot_limits, json, force)
        return
    best = solve_model(model, **how)
    if json:
        found = {name: getattr(best, name) for name in ("cost", "lower", "upper", "method", "exact", "notes")}
        print(json_text(found | views.summary(best)))
    else:
        kind = f"total cost of {horizon} decisions" if horizon else "discounted total cost"
        show_solution(
            best,
            kind
            if not (posed(model, discount, horizon)[1].is_own and model.long_run)
            else "long-run cost per unit of time",
        )
    _save_solution(best, csv, plot, plot_limits, plot_bounds, force)


def show_solution(best: Solution, objective: str) -> None:
    standing = "optimal" if getattr(best, "optimal", True) else "best control-limit"
    print(f"{best.model.name}: {standing} {objective} {best.cost:.8g}")
    print(f"The optimum lies in [{best.lower:.12g}, {best.upper:.12g}], by {best.method.replace('_', ' ')}.\n")
    if objective.endswith("decisions"):
        print("The first decision:")
    for part in views_of(best.model).printed(best):
        if isinstance(part, str):
            print(part)
        else:
            show_table(*part)
    note(*best.notes)


def _save_solution(
    best: Solution, csv: Path | None, plot: Path | None, limits: Path | None, bounds: Path | None, force: bool
) -> None:
    views = views_of(best.model)
    if csv:
        save(csv, csv_text(views.policy_table(best)), force)
    if plot and (shown := views.policy_map(Actor(best.model, best.policy))):
        save_figure(plot, _figure(shown, f"{best.model.name}: optimal policy"), force)
    if limits:
        _save_limits(limits, best.model, {"optimal boundary": best}, force)
    if bounds:
        from maint_envs.reports.figures import bounds_figure

        save_figure(bounds, bounds_figure(best), force)


def _save_limits(path: Path, model: Model, solutions: dict[str, Solution], force: bool) -> None:
    save_figure(path, _figure(views_of(model).limits(solutions), f"{model.name}: critical numbers"), force)


def _figure(shown: Map | Curves, title: str) -> "Figure":
    from maint_envs.reports.figures import named_curves_figure
    from maint_envs.reports.map_figures import map_figure

    return named_curves_figure(shown) if isinstance(shown, Curves) else map_figure(shown, title)


def _sweep(
    model: Model, text: str, how: Parameters, csv: Path | None, plot: Path | None, limits: Path | None, json: bool,
    force: bool,
) -> None:  # fmt: skip
    from maint_envs.experiments.sweep import sweep_solutions, sweep_table
    from maint_envs.reports import figures

    name, listed = options.split_assignment(text, "--sweep")
    values = options.series(listed, "--sweep")
    solutions = (
        list(sweep_solutions(model, name, values, **how)) if limits else sweep_solutions(model, name, values, **how)
    )
    table = sweep_table(name, values, solutions)
    rows, least = list(table.itertuples(index=False)), values[int(table["cost"].argmin())]
    if json:
        print(json_text({"parameter": name, "best": least, "sweep": table.to_dict("records")}))
    else:
        show_table([list(table.columns), *([value, *(f"{x:.8g}" for x in rest)] for value, *rest in rows)])
        print(f"\nThe cost is least at {name} = {least}.")
    if csv:
        save(csv, csv_text([list(table.columns), *rows]), force)
    if plot:
        save_figure(plot, figures.sweep_figure(model.name, name, values, table["cost"].tolist()), force)
    if limits:
        named = {f"{name} = {value}": best for value, best in zip(values, solutions, strict=True)}
        _save_limits(limits, model, named, force)
