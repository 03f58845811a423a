"""The commands that need a model only: list, template and solve."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from maint_envs import catalog
from maint_envs.cli import options
from maint_envs.cli.options import check_outputs
from maint_envs.cli.output import check_pictures, save, save_figure, show_table
from maint_envs.core.display import note, say
from maint_envs.core.family import model_and_objective, views_of
from maint_envs.core.files import csv_text, json_text
from maint_envs.core.model import Model
from maint_envs.core.policies import Actor
from maint_envs.core.solution import Solution
from maint_envs.core.types import Parameters
from maint_envs.core.views import Curves, Map, policy_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What `solve` prints and writes, for one solution or for a sweep.


_SUMMARY_KEYS = ("cost", "lower", "upper", "method", "exact", "notes")


@dataclass(frozen=True, kw_only=True)
class SolveOutput:
    """Shows a solution. Making one checks that its files can be written, so that no work is lost."""

    inputs: list[Path]
    csv: Path | None
    plot: Path | None
    plot_limits: Path | None
    plot_bounds: Path | None
    json: bool
    force: bool

    def __post_init__(self) -> None:
        check_outputs(self.force, [self.csv, self.plot, self.plot_limits, self.plot_bounds], self.inputs)
        check_pictures(self.plot, self.plot_limits, self.plot_bounds)

    def require_pictures_for(self, model: Model, is_sweep: bool) -> None:
        views = views_of(model)
        if self.plot and not is_sweep and views.axes() is None:
            raise ValueError(f"--plot: {model.name} has no map of its policy")
        if self.plot_limits and not views.limits_drawn:
            raise ValueError(f"--plot-limits: {model.name} has no limits to draw")
        if self.plot_limits and is_sweep and views.limits_drawn < 2:
            raise ValueError(f"--plot-limits: {model.name} has no limits to draw for a sweep")
        if self.plot_bounds and is_sweep:
            raise ValueError("--plot-bounds is for one solve, not a sweep")

    def report(self, best: Solution, objective: str) -> None:
        views = views_of(best.model)
        if self.json:
            say(json_text({key: getattr(best, key) for key in _SUMMARY_KEYS} | views.summary(best)))
        else:
            show_solution(best, objective)

        if self.csv:
            save(self.csv, csv_text(views.policy_table(best)), self.force)
        if self.plot and (policy_map := views.policy_map(Actor(best.model, best.policy))):
            title = f"{best.model.name}: {policy_title(best.exact)}"
            save_figure(self.plot, _figure(policy_map, title), self.force)
        if self.plot_limits:
            self._save_limits(self.plot_limits, best.model, {"optimal boundary": best})
        if self.plot_bounds:
            from maint_envs.benchmark.figures import bounds_figure

            save_figure(self.plot_bounds, bounds_figure(best), self.force)

    def report_sweep(self, model: Model, name: str, values: list[Any], solutions: Iterable[Solution]) -> None:
        from maint_envs.benchmark.figures import sweep_figure
        from maint_envs.benchmark.sweep import sweep_table

        if self.plot_limits:  # otherwise only one is held at a time
            solutions = list(solutions)
        table = sweep_table(name, values, solutions)
        header = list(table.columns)
        rows = list(table.itertuples(index=False))
        best_value = values[int(table["cost"].argmin())]
        if self.json:
            say(json_text({"parameter": name, "best": best_value, "sweep": table.to_dict("records"), **table.attrs}))
        else:
            show_table([header, *([value, *(f"{cost:.8g}" for cost in costs)] for value, *costs in rows)])
            say(f"\nThe cost is least at {name} = {best_value}.")
            if table.attrs["notes"]:
                first, *others = table.attrs["notes"]
                note(f"at {first}" + (f"; --json has {len(others)} more notes" if others else ""))

        if self.csv:
            save(self.csv, csv_text([header, *rows]), self.force)
        if self.plot:
            save_figure(self.plot, sweep_figure(model.name, name, values, table["cost"].tolist()), self.force)
        if self.plot_limits:
            named = {f"{name} = {value}": best for value, best in zip(values, solutions, strict=True)}
            self._save_limits(self.plot_limits, model, named)

    def _save_limits(self, path: Path, model: Model, solutions: dict[str, Solution]) -> None:
        save_figure(path, _figure(views_of(model).limits(solutions), f"{model.name}: critical numbers"), self.force)


def show_solution(best: Solution, objective: str) -> None:
    standing = "optimal" if getattr(best, "optimal", True) else "best control-limit"
    say(f"{best.model.name}: {standing} {objective} {best.cost:.8g}")
    say(f"The optimum lies in [{best.lower:.12g}, {best.upper:.12g}], by {best.method.replace('_', ' ')}.\n")
    if objective.endswith("decisions"):
        say("The first decision:")
    for part in views_of(best.model).printed(best):
        if isinstance(part, str):
            say(part)
        else:
            show_table(*part)
    note(*best.notes)


def _figure(shown: Map | Curves, title: str) -> "Figure":
    from maint_envs.benchmark.figures import map_figure, named_curves_figure

    return named_curves_figure(shown) if isinstance(shown, Curves) else map_figure(shown, title)


# The commands


def list_models(json: options.Json = False) -> None:
    """List the environments."""
    found = {f"maint_envs/{name}-v0": _summary(name) for name in catalog.names()}
    if json:
        say(json_text({"environments": found}))
    else:
        show_table([("id", "decision"), *found.items()])


def _summary(name: str) -> str:
    from maint_envs.core.model_file import summary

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
    from maint_envs.core.model_file import model_text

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
        from maint_envs.benchmark.sweep import sweep_solutions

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
