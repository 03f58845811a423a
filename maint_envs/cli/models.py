"""The commands that need a model only: list, template and solve."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from maint_envs import catalog
from maint_envs.cli import options
from maint_envs.cli.output import MOST_ROWS, check_pictures, note, save, save_figure, show_table
from maint_envs.files import csv_text, json_text


def list_models(json: options.Json = False) -> None:
    """List the environments."""
    from maint_envs.models.model_file import summary

    found = {f"maint_envs/{name}-v0": summary(catalog.model_class(name)) for name in catalog.names()}
    if json:
        print(json_text({"environments": found}))
    else:
        show_table([("id", "decision"), *found.items()])


def template(
    env: options.Env,
    changes: options.Set = None,
    out: Annotated[Path | None, Option(help="Write the file here instead of printing it.")] = None,
    force: options.Force = False,
) -> None:
    """Print a commented model file to start from."""
    from maint_envs.models.model_file import model_text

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
    sweep: Annotated[str | None, Option(metavar="NAME=1:25", help="Solve for each value of a parameter.")] = None,
    csv: Annotated[Path | None, Option(help="Write the policy's table, or the sweep's.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the policy's map, or the sweep's costs.")] = None,
    plot_limits: Annotated[Path | None, Option(help="Draw the critical numbers, or RepairShop's boundaries.")] = None,
    plot_bounds: Annotated[Path | None, Option(help="Draw the bounds at each iteration.")] = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Find the optimal policy and its cost."""
    from maint_envs.solvers.dispatch import solve as solve_model

    options.check_outputs(force, csv, plot, plot_limits, plot_bounds)
    check_pictures(plot, plot_limits, plot_bounds)
    model = options.model_of(env, changes)
    if plot_limits and model.name != "RepairShop" and (sweep or not hasattr(model, "pm_action")):
        raise ValueError("--plot-limits is for RepairShop, and for one solve of a model with buffers")
    if plot_bounds and sweep:
        raise ValueError("--plot-bounds is for one solve, not a sweep")
    how: dict[str, Any] = {"discount": discount, "horizon": horizon, "tolerance": tolerance}
    how |= {"method": method and method.replace("-", "_"), "max_iterations": max_iterations}
    if sweep:
        _sweep(model, sweep, how, csv, plot, plot_limits, json, force)
        return
    best = solve_model(model, **how)
    if json:
        print(json_text(_summary(best)))
    else:
        kind = f"total cost of {horizon} decisions" if horizon else "discounted total cost"
        show_solution(best, kind if horizon or discount or not model.long_run else "long-run cost per unit of time")
    _save_solution(best, csv, plot, plot_limits, plot_bounds, force)


def _summary(best: Any) -> dict[str, Any]:
    found = {name: getattr(best, name) for name in ("cost", "lower", "upper", "method", "exact", "notes")}
    extras = ("optimal", "limits", "is_control_limit", "broken_conditions") if hasattr(best, "is_control_limit") else ()
    return found | {name: getattr(best, name) for name in (*extras, "intervals") if hasattr(best, name)}


def show_solution(best: Any, objective: str) -> None:
    from maint_envs.reports.policy_tables import limit_table, policy_table, row_count

    standing = "optimal" if getattr(best, "optimal", True) else "best control-limit"
    print(f"{best.model.name}: {standing} {objective} {best.cost:.8g}")
    print(f"The optimum lies in [{best.lower:.12g}, {best.upper:.12g}], by {best.method.replace('_', ' ')}.\n")
    if objective.endswith("decisions"):
        print("The first decision:")
    if len(getattr(best.model, "shape", ())) == 3 and hasattr(best, "is_control_limit"):
        print("Maintain from this condition on, by the level of buffer 1 (across) and buffer 2 (down):")
        show_table(limit_table(best), MOST_ROWS)
        print("\nWhich buffers to serve:")
        show_table(policy_table(best), 12)
    elif row_count(best.model) <= 100_000:
        show_table(policy_table(best), MOST_ROWS)
    if hasattr(best, "is_control_limit"):
        print(f"\nThe policy is {'' if best.is_control_limit else 'not '}of control-limit form.")
        for condition in best.broken_conditions:
            print(f"The source's condition does not hold: {condition}.")
    note(*best.notes)


def _save_solution(
    best: Any, csv: Path | None, plot: Path | None, limits: Path | None, bounds: Path | None, force: bool
) -> None:
    if csv:
        from maint_envs.reports.policy_tables import policy_table

        save(csv, csv_text(policy_table(best)), force)
    if not (plot or limits or bounds):
        return
    from maint_envs.reports import figures, maps
    from maint_envs.reports.map_figures import map_figure

    if plot and (shown := maps.policy_map(best.model, best.policy)):
        save_figure(plot, map_figure(shown, f"{best.model.name}: optimal policy"), force)
    if limits and hasattr(best, "boundary"):
        save_figure(limits, figures.boundaries_figure({"optimal boundary": best}), force)
    elif limits:
        save_figure(limits, map_figure(maps.limit_map(best), f"{best.model.name}: critical numbers"), force)
    if bounds:
        save_figure(bounds, figures.bounds_figure(best), force)


def _sweep(
    model: Any, text: str, how: dict[str, Any], csv: Path | None, plot: Path | None, limits: Path | None, json: bool,
    force: bool,
) -> None:  # fmt: skip
    from maint_envs.reports import figures
    from maint_envs.solvers.sweep import sweep_solutions, sweep_table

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
        save_figure(limits, figures.boundaries_figure(named), force)
