"""What `fit inspections` and `fit measurements` advise, given the user's costs."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from maint_envs import catalog
from maint_envs.cli import options
from maint_envs.cli.fit_output import ADVICE, TODAY, AdviceOptions, FitOutput, rounded, without_solution
from maint_envs.cli.fit_work_list import report_work_list
from maint_envs.cli.output import save
from maint_envs.cli.scoring import named_policy
from maint_envs.cli.solve_output import show_solution
from maint_envs.core.family import family_of, views_of
from maint_envs.core.model import Model
from maint_envs.core.solution import Solution
from maint_envs.evaluation.dispatch import policy_cost
from maint_envs.fitting.covariates import nearest_groups
from maint_envs.fitting.gamma_process import EXAMPLE_COSTS, GammaProcessFit
from maint_envs.fitting.limits import costs_by_limit, has_one_limit, limit_of, limit_policy
from maint_envs.fitting.uncertainty import PolicyUncertainty, policy_uncertainty
from maint_envs.fitting.wear import WearFit
from maint_envs.formats.files import csv_text
from maint_envs.formats.model_file import model_text
from maint_envs.records.grades import Scale, range_names
from maint_envs.records.numbers import read_numbers
from maint_envs.solving import solve
from maint_envs.types import Document, PolicyLike, Row, Rows

MOST_PAGE_ROWS = 200
EXAMPLES_COSTS = "only the wear comes from the log; the costs are those of an example, so put in your own"


class _Case(NamedTuple):
    """A fit with its model, as one group has them."""

    group: str
    fit: WearFit | GammaProcessFit
    model: Model
    period: float
    conditions: tuple[str, ...]
    edges: list[float] | None = None
    """For measured wear, the measurement at which each working condition ends."""


def advise_on_grades(output: FitOutput, fit: WearFit, period: float, asked: AdviceOptions) -> None:
    def case_for(group: str) -> _Case:
        of_group = fit.for_group(group) if group else fit
        model = of_group.model(asked.model or catalog.SIMPLEST, period=period, **options.assignments(asked.changes))
        return _Case(group, of_group, model, period, fit.conditions)

    reference = case_for("")
    if not asked.has_own_costs:
        output.caution(EXAMPLES_COSTS)
    if fit.readings is not None and reference.model.grid:
        output.note(ADVICE, "this model takes conditions to be seen rightly; InspectedSystem also uses the readings")
    if asked.model:
        cases = [case_for(group) for group in fit.groups] or [reference]
        _advise(output, cases, _last_grades(output, fit), asked)
    _save_model(output, reference, fit.log.unit)


def _last_grades(output: FitOutput, fit: WearFit) -> dict[str, pd.DataFrame]:
    """By group."""
    last = fit.log.last_seen
    assert last is not None
    assets = pd.DataFrame({"asset": last.assets, "condition": np.array(fit.conditions, object)[last.conditions]})
    if not fit.groups:
        return {"": assets}
    groups = nearest_groups(fit.log.covariates, last.covariates)
    unfitted = ~np.isin(groups, fit.groups)
    if unfitted.any():
        output.note(
            TODAY, f"the work list leaves out {unfitted.sum():,} assets of groups that were never inspected twice"
        )
    return {group: assets[groups == group] for group in fit.groups}


def advise_on_measurements(output: FitOutput, fit: GammaProcessFit, period: float, asked: AdviceOptions) -> None:
    changes = options.assignments(asked.changes)
    model = fit.model(asked.model, period=period, **changes)
    if not asked.model and not changes.keys() >= EXAMPLE_COSTS.keys():
        left = [f"{name} of {cost:g}" for name, cost in EXAMPLE_COSTS.items() if name not in changes]
        output.caution(f"the example's {' and '.join(left)} is used; put in your own with --set")
    if asked.model and not asked.has_own_costs:
        output.caution(EXAMPLES_COSTS)

    edges = fit.edges(fit.grid_size(asked.model, period))
    case = _Case("", fit, model, period, range_names(edges), edges)
    last = pd.Series(fit.records.last_seen).fillna(fit.new)
    _advise(output, [case], {"": pd.DataFrame({"asset": last.index, "condition": last.to_numpy()})}, asked)
    _save_model(output, case, fit.records.unit)


def _save_model(output: FitOutput, case: _Case, unit: str) -> None:
    if output.model_file:
        save(output.model_file, f"# One period is {case.period:g} {unit}s.\n{model_text(case.model)}", output.force)


def _advise(output: FitOutput, cases: list[_Case], assets: dict[str, pd.DataFrame], asked: AdviceOptions) -> None:
    solutions = {}
    summaries = {}
    for case in cases:
        solutions[case.group], summaries[case.group] = _recommend(output, case, asked)
    if "" in summaries:
        output.summary["policy"] = summaries[""]
    else:
        output.summary["groups"] = summaries

    table = policy_table(solutions) if output.csv else []
    report_work_list(output, {case.group: case.model for case in cases}, assets)
    if output.csv:
        save(output.csv, csv_text(table), output.force)


def policy_table(solutions: dict[str, Solution]) -> Rows:
    """`solutions` are by group. Without groups there is one, whose name is empty."""
    if "" in solutions:
        return views_of(solutions[""].model).policy_table(solutions[""])
    rows: list[Row] = []
    for group, solution in solutions.items():
        header, *body = views_of(solution.model).policy_table(solution)
        rows.extend([group, *row] for row in body)
    return [["group", *header], *rows]


def _recommend(output: FitOutput, case: _Case, asked: AdviceOptions) -> tuple[Solution, Document]:
    """The solution, and what the JSON says of it."""
    model = case.model
    current = _current_policy(output, model, asked.current_rule) if asked.current_rule else None
    best = solve(model)
    output.headline((f"For {case.group}: " if case.group else "") + _in_a_sentence(case, best))
    _tell_solution(output, case, best)
    summary: Document = {"cost": best.cost}
    if case.edges and has_one_limit(best):
        summary["limit"] = case.edges[limit_of(best) - 1]

    if asked.resamples and family_of(model).score is None:
        if asked.current_rule:
            raise ValueError(f"--current-rule needs resampling, for which {model.name} takes too long to solve")
        output.note(ADVICE, f"{model.name} takes too long to solve for resampling, so there are no intervals")
    elif asked.resamples:
        found = policy_uncertainty(
            case.fit, model, period=case.period, current=current, resamples=asked.resamples, seed=asked.seed
        )
        summary |= without_solution(found)
        if case.edges and found.limit_interval:
            summary["limit_interval"] = sorted(case.edges[limit - 1] for limit in found.limit_interval)
        _tell_uncertainty(output, found, summary)

    if output.is_page and (by_limit := costs_by_limit(model, len(case.conditions) - 1)):
        from maint_envs.reports.wear_figures import cost_by_limit_figure

        places = case.edges or case.conditions[1:]
        output.picture(ADVICE, lambda: cost_by_limit_figure(by_limit, places, best.cost, case.group))
    return best, summary


def _in_a_sentence(case: _Case, best: Solution) -> str:
    model: Any = best.model
    if not has_one_limit(best):
        return f"Follow the policy below, whose {_objective(best)} is {rounded(best.cost)}."
    limit = limit_of(best)
    failed = len(case.conditions) - 1
    if limit >= failed:
        return f'Let each asset run until it is "{case.conditions[failed]}", since earlier maintenance does not pay.'

    when = f'is "{case.conditions[limit]}" or worse'
    if case.edges:
        direction = "more" if case.edges[0] < case.edges[-1] else "less"
        when = f"measures {case.edges[limit - 1]:.10g} or {direction}"
    actions = dict.fromkeys(model.action_names[action] for action in best.actions[limit:failed])
    sentence = f"Act when an asset {when}: {', or later '.join(actions)}."
    run_to_failure = policy_cost(model, limit_policy(model, failed))
    if not 0 < best.cost < run_to_failure:
        return sentence
    return f"{sentence} That costs about {1 - best.cost / run_to_failure:.0%} less than running it until it fails."


def _objective(best: Solution) -> str:
    return "discounted cost" if (best.model.own_discount or 1) < 1 else "long-run cost per period"


def _tell_solution(output: FitOutput, case: _Case, best: Solution) -> None:
    opening = f"For {case.group}, the" if case.group else "The"
    cost = f"{opening} {_objective(best)} is {best.cost:.5g}."
    if case.edges and has_one_limit(best):  # a table of the whole grid says no more than the limit
        output.tell(ADVICE, f"{cost} The grid has {len(case.edges)} conditions, and limits lie between them.")
        output.caution(*best.notes)
        return
    if not output.json:
        show_solution(best, _objective(best))
    if output.is_page:
        rows = views_of(best.model).policy_table(best)
        section = output.sections[ADVICE]
        section.extend([cost, *best.notes, rows[:MOST_PAGE_ROWS]])
        if len(rows) > MOST_PAGE_ROWS:
            section.append("The table is cut short; --csv writes all of it.")


def _tell_uncertainty(output: FitOutput, found: PolicyUncertainty, summary: Document) -> None:
    output.caution(*found.notes)
    output.tell(ADVICE, f"\nOver {found.resamples} resamples of the assets, with 95% intervals:")
    if "limit" in summary and summary["limit_interval"]:
        low, high = summary["limit_interval"]
        output.tell(ADVICE, f"best limit: {summary['limit']:.10g} ({low:.10g} to {high:.10g})")
    low, high = found.cost_interval
    output.tell(ADVICE, f"optimal cost: {found.cost:.5g} ({low:.5g} to {high:.5g})")
    low, high = found.loss_interval
    output.tell(ADVICE, f"this policy loses: {found.mean_loss:z.2%} on average ({low:z.2%} to {high:z.2%})")
    if found.saving_interval:
        low, high = found.saving_interval
        output.tell(ADVICE, f"the current rule costs: {found.current_cost:.5g}")
        output.tell(ADVICE, f"saving per period: {found.saving:z.5g} ({low:z.5g} to {high:z.5g})")


def _current_policy(output: FitOutput, model: Any, rule: str) -> PolicyLike:
    """A heuristic's name, or the grade or measurement from which the machine is renewed."""
    names = getattr(model, "condition_names", None) or ()
    limit = Scale(names).place_of(rule, read_numbers([rule], ",", ".")[0]) if names else None
    if limit is None:
        return named_policy(model, rule, others=names)

    policy = limit_policy(model, limit)
    observations = model.observe(np.arange(limit, len(names)))
    actions = model.carried_out(observations, policy(observations))
    turns = np.flatnonzero(np.diff(actions, prepend=-1))
    in_words = [f'{model.action_names[actions[turn]]} from "{names[limit + turn]}" on' for turn in turns]
    output.note(ADVICE, "the current rule is taken as: " + "; ".join(in_words))
    return policy
