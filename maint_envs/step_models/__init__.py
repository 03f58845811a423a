"""Models that are written as one step function. It is sampled for the environments, and listed for the solvers.

The modules, from the bottom up:

- `layout`, `parts` and `observations`: a state or an action as named parts, as a flat row, and as a Box.
- `tape` and `draw`: the draws of one step, which can be sampled or gone through branch by branch.
- `users_code`, `translation` and `python_semantics`: reading the user's functions, and compiling them.
- `state_index`, `outcomes` and `loops`: the inner loops.
- `program`, `mistakes`, `randomness` and `actions`: running those loops compiled or as plain Python.
- `search`, `scout`, `listed` and `numbering`: all the states that can be reached, as a finite model.
- `model`, and the parts of its `Family`.
"""

from maint_envs.core.family import Family
from maint_envs.step_models import extremes, rivals, solver, views, work_list
from maint_envs.step_models.model import StepModel

FAMILY = Family(
    StepModel,  # type: ignore[type-abstract]
    solve=solver.solve,
    score=solver.score,
    rules=rivals.tuned_rules,
    views=views.StepViews,
    explain=solver.explain,
    control_variate=solver.control_variate,
    check_objective=solver.any_objective,
    draw=rivals.draw_instance,
    extremes=extremes.extremes,
    finite_form=solver.finite_form,
    work_list=work_list.work_list,
)
