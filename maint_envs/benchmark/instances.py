"""`random_model`: machines that nobody tuned an agent for."""

from maint_envs.catalog import is_model_file, resolve
from maint_envs.core.family import family_of
from maint_envs.core.model import Model
from maint_envs.core.random_parameters import ParameterSampler
from maint_envs.errors import require_count

ATTEMPTS = 1000


def random_model(env_id: str, seed: int) -> Model:
    """Draw a plausible model of an id, on which running to failure is not optimal.

    Args:
        env_id: an id, such as "BufferedUnit".
        seed: a whole number of 0 or more. A seed's model never changes.

    Returns:
        The model, with every parameter drawn.

    Raises:
        ValueError: if the id is unknown or its family draws no models, or the seed is not valid.

    Example:
        >>> import maint_envs as me
        >>> model = me.random_model("MachineReplacement", seed=3)
        >>> me.evaluate(model, me.heuristics(model)["run to failure"]).gap > 0
        True
    """
    if not isinstance(env_id, str) or is_model_file(env_id):
        raise ValueError(f"env_id must be an id such as 'BufferedUnit', not {env_id!r}: every parameter is drawn")
    require_count("seed", seed, 0)
    default = resolve(env_id)
    name = default.env_name()
    draw = family_of(default).draw
    if draw is None:
        raise ValueError(f"{name} has no random instances, since its Family has no draw")
    for attempt in range(ATTEMPTS):
        model = draw(type(default), ParameterSampler(f"{name}/{int(seed)}/{attempt}"))
        if model is not None:
            return model
    raise ValueError(f"the Family of {name} rejected {ATTEMPTS} draws in a row")
