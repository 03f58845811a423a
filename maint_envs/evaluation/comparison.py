"""`compare`: policies side by side, which needs no optimum."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from maint_envs.core.model import EnvLike
from maint_envs.core.score import Score
from maint_envs.core.types import PolicyLike
from maint_envs.errors import require_count
from maint_envs.evaluation.scoring import Options, score_policy
from maint_envs.mdp.simulation.intervals import half_width
from maint_envs.mdp.simulation.plan import USUAL_STEPS

if TYPE_CHECKING:
    import pandas as pd


class Difference(NamedTuple):
    """Holds one cost less another, and the range that holds that."""

    value: float
    low: float
    high: float


def difference(score: Score, other: Score) -> Difference:
    """Return the cost of `score` less that of `other`.

    Two simulations of equal size are paired copy by copy, which takes out the noise that they share. Whatever their
    intervals allow for beside noise, such as rare events, is added in full.
    """
    if score is other:
        return Difference(0.0, 0.0, 0.0)
    with np.errstate(invalid="ignore"):  # two infinite costs have no difference
        value, low, high = np.subtract([score.cost, *score.interval], [other.cost, *other.interval[::-1]]).tolist()
    if score.samples is None or other.samples is None or score.samples.shape != other.samples.shape:
        return Difference(value, low, high)
    own_noises = half_width(score.samples) + half_width(other.samples)
    noise = half_width(score.samples - other.samples)
    return Difference(value, min(low + own_noises, value) - noise, max(high - own_noises, value) + noise)


def compare(
    env: EnvLike,
    policies: Mapping[str, PolicyLike],
    *,
    discount: float | None = None,
    horizon: int | None = None,
    deterministic: bool = True,
    steps: int = USUAL_STEPS,
    seed: int = 0,
) -> "pd.DataFrame":
    """Set policies side by side, by their costs and by their differences from the first.

    Each is scored as by `evaluate`, and so exactly where that can be done. Those that are simulated all get the same
    random numbers, so a difference is often known far better than either cost. The model need not be solvable.

    Args:
        env: an environment with any wrappers, an id, a model file or a model.
        policies: by name, whatever `evaluate` takes. The first is the one that the others are compared with.
        discount, horizon, deterministic: as in `evaluate`.
        steps: the length of each simulation, summed over its copies; a million by default.
        seed: that of all the simulations; 0 by default.

    Returns:
        A row for each policy, under its name. `cost` lies between `cost_low` and `cost_high`. `difference` is its cost
        less that of the first, and lies between `difference_low` and `difference_high`. Simulated intervals have 99%
        confidence, each on its own. `gap`, `method` and `notes` are those of its `Score`; without an optimum the gap
        is NaN.

    Raises:
        ValueError: if `policies` is no dict with a policy, or for the same causes as `evaluate`.

    Example:
        >>> import maint_envs as me
        >>> rules = me.heuristics("MachineReplacement")
        >>> best = me.solve("MachineReplacement").policy
        >>> table = me.compare("MachineReplacement", {"optimal": best, "never early": rules["run to failure"]})
        >>> table["difference"].round().to_dict()
        {'optimal': 0.0, 'never early': 256.0}
    """
    import pandas as pd

    if not isinstance(policies, Mapping) or not policies:
        raise ValueError(f"policies must be a dict with a policy under each name, not {policies!r}")
    require_count("seed", seed, 0)
    require_count("steps", steps)
    options = Options(discount=discount, horizon=horizon, deterministic=deterministic, steps=steps, seed=seed)
    scores = []
    for name, policy in policies.items():
        try:
            scores.append(score_policy(env, policy, options))
        except Exception as error:
            error.add_note(f"while scoring the policy {name!r}")
            raise

    rows = []
    for score in scores:
        gap = np.nan if score.gap is None else score.gap
        rows.append([score.cost, *score.interval, *difference(score, scores[0]), gap, score.method, score.notes])
    figures = ["cost", "cost_low", "cost_high", "difference", "difference_low", "difference_high", "gap"]
    names = pd.Index(list(policies), name="policy", tupleize_cols=False)
    return pd.DataFrame(rows, names, [*figures, "method", "notes"])
