"""The age at which a policy replaces."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.answers import likeliest_actions
from maint_envs.core.solution import Solution
from maint_envs.core.views import Views
from maint_envs.display.maps import NO_AXIS, Axis, Curves, Map, map_of, time_axis
from maint_envs.families.lifetime.model import ENDINGS, OBSERVATIONS, AgeReplacement
from maint_envs.families.lifetime.solver import AgeSolution
from maint_envs.types import Document, Rows


class AgeViews(Views[AgeReplacement]):
    limits_drawn = np.inf

    def policy_map(self, actor: Actor) -> Map | None:
        if actor.needs_simulation:
            return None
        ages = self.model.encode_actions(likeliest_actions(actor.ask(OBSERVATIONS.copy()), actor.space))
        age_axis = time_axis("age", 2 * self.model.lifetime.mean)
        axes = [NO_AXIS, Axis("last unit", np.arange(len(ENDINGS)), list(ENDINGS)), age_axis]
        is_replaced = (age_axis.picks >= ages[:, None]).astype(int)
        action_map = map_of("actions", is_replaced, axes)
        action_map["names"] = {str(action): ("run", "replace")[action] for action in np.unique(is_replaced)}
        return action_map

    def limits(self, solutions: Mapping[str, Solution]) -> Curves:
        lines = {}
        for name, best in solutions.items():
            model = cast(AgeReplacement, best.model)
            earliest = min(cast(AgeSolution, best).age, model.lifetime.mean) / 3
            ages = np.linspace(earliest, 2 * model.lifetime.mean, 200)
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
