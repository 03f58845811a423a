"""The age at which a policy replaces."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from maint_envs.core.actor import Actor, likeliest
from maint_envs.core.maps import NO_AXIS, Axis, Curves, Map, map_of, time_axis
from maint_envs.core.solution import Solution
from maint_envs.core.types import Document, Rows
from maint_envs.core.views import Views
from maint_envs.families.lifetime.model import OBSERVATIONS, AgeReplacement
from maint_envs.families.lifetime.solver import AgeSolution


class AgeViews(Views[AgeReplacement]):
    limits_drawn = np.inf

    def policy_map(self, actor: Actor) -> Map | None:
        if actor.needs_simulation:
            return None
        ages = self.model.commands(likeliest(actor.ask(OBSERVATIONS.copy()), actor.space))
        across = time_axis("age", 2 * self.model.lifetime.mean)
        axes = [NO_AXIS, Axis("last unit", np.arange(3), ["none", "replaced", "failed"]), across]
        found = map_of("actions", (across.picks >= ages[:, None]).astype(int), axes)
        found["names"] = {str(action): ("run", "replace")[action] for action in np.unique(found["cells"])}
        return found

    def limits(self, solutions: Mapping[str, Solution]) -> Curves:
        lines = {}
        for name, best in solutions.items():
            model = cast(AgeReplacement, best.model)
            ages = np.linspace(min(cast(AgeSolution, best).age, model.lifetime.mean) / 3, 2 * model.lifetime.mean, 200)
            lines[name] = ages, model.cost_at(ages)
        return Curves("AgeReplacement", "age of replacement", "long-run cost", lines)

    def policy_rows(self, solution: Solution) -> Rows:
        best = cast(AgeSolution, solution)
        age = float(f"{best.age:.5g}") if best.age < np.inf else "never"
        return [
            ["replace at age", "cost", "running to failure"],
            [age, f"{best.cost:.6g}", f"{best.run_to_failure:.6g}"],
        ]

    def summary(self, solution: Solution) -> Document:
        return {name: getattr(solution, name) for name in ("age", "run_to_failure")}
