"""Models that are written as one step function. It is sampled for the environments, and listed for the solvers.

A `StepModel` is the user's own object. Its `Program` runs that object's methods, and its `StepTable` has all their
outcomes. Its `Pipeline` keeps the two for as long as they hold. The modules, from the bottom up:

- `layout` and `numbering` hold a state or an action as named parts, as a flat row, as a Box and as a number.
- `tape` holds the draws of one step, which can be sampled or gone through branch by branch.
- `compiler` makes machine code that means what the Python does, or hands over to it.
- `outcomes` and `loops` are the inner loops, which run either compiled or as plain Python.
- `references`, `workspace` and `runner` run those loops, and watch them.
- `actions` and `program` make a model that is ready to step, and `search` finds all the states that it can reach.
- `pipeline` and `model` tie these together, and `solver`, `advice` and `views` are the parts of its `Family`.
- `beliefs` and `hidden` have what differs for a model with hidden parts, and `entries` and `entry_family` what differs
  for MultiDiscrete actions.
"""

from typing import cast

from maint_envs.core.family import Family
from maint_envs.core.solution import any_objective
from maint_envs.steps import advice, entry_family, solver, views
from maint_envs.steps.hidden import advice as hidden_advice
from maint_envs.steps.hidden import solver as hidden_solver
from maint_envs.steps.hidden.file_model import PomdpModel
from maint_envs.steps.hidden.views import HiddenViews
from maint_envs.steps.model import StepModel


def _by_entries(model: StepModel) -> Family[StepModel] | None:
    return entry_family.FAMILY if model.action_counts else None


HIDDEN_FAMILY = Family(
    cast(type[StepModel], PomdpModel),
    solve=hidden_solver.solve,
    score=hidden_solver.score,
    rules=hidden_solver.tuned_rules,
    views=HiddenViews,
    control_variate=hidden_solver.control_variate,
    check_objective=hidden_solver.check_objective,
    draw=hidden_solver.draw_instance,
    extremes=hidden_solver.extremes,
    finite_form=hidden_solver.finite_form,
    work_list=hidden_advice.work_list,
    special_case=_by_entries,
)

FAMILY = Family(
    StepModel,  # type: ignore[type-abstract]
    solve=solver.solve,
    score=solver.score,
    rules=solver.tuned_rules,
    views=views.StepViews,
    explain=solver.explain,
    control_variate=solver.control_variate,
    check_objective=any_objective,
    draw=solver.draw_instance,
    extremes=solver.extremes,
    finite_form=solver.finite_form,
    work_list=advice.work_list,
    markov_chain=solver.markov_chain,
    special_case=lambda model: _by_entries(model) or (HIDDEN_FAMILY if model.hidden_parts() else None),
)
