"""Models that are written as one step function. It is sampled for the environments, and listed for the solvers.

A `StepModel` is the user's own object. Its `Program` runs that object's methods, and its `StepTable` has all their
outcomes. Its `Pipeline` keeps the two for as long as they hold. The modules, from the bottom up:

- `layout`, `parts` and `observations`: a state or an action as named parts, as a flat row, and as a Box.
- `tape` and `draw`: the draws of one step, which can be sampled or gone through branch by branch.
- `compiler`: machine code that means what the Python does, or hands over to it.
- `state_index`, `outcomes` and `loops`: the inner loops, which run either compiled or as plain Python.
- `references`, `randomness`, `workspace`, `mistakes`, `runner` and `checking`: running those loops, and watching them.
- `actions`, `walks` and `program`: a model that is ready to step.
- `search`, `numbering` and `table`: all the states that can be reached.
- `clock`, `objective`, `attributes`, `pipeline` and `model`, and then the parts of its `Family`.
"""

from maint_envs.core.family import Family
from maint_envs.steps import extremes, heuristics, solver, views, work_list
from maint_envs.steps.model import StepModel

FAMILY = Family(
    StepModel,  # type: ignore[type-abstract]
    solve=solver.solve,
    score=solver.score,
    rules=heuristics.tuned_rules,
    views=views.StepViews,
    explain=solver.explain,
    control_variate=solver.control_variate,
    check_objective=solver.any_objective,
    draw=heuristics.draw_instance,
    extremes=extremes.extremes,
    finite_form=solver.finite_form,
    work_list=work_list.work_list,
    markov_chain=solver.markov_chain,
)
