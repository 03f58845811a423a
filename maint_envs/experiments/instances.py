"""`random_model`: machines that nobody tuned an agent for."""

from maint_envs.catalog import resolve
from maint_envs.core.errors import require_count
from maint_envs.core.family import family_of
from maint_envs.core.lots import Lots
from maint_envs.core.model import Model

ATTEMPTS = 1000


def random_model(env_id: str, seed: int) -> Model:
    """A plausible model of an id, on which running to failure is not optimal. A seed's model never changes."""
    if not isinstance(env_id, str) or env_id.lower().endswith(".toml"):
        raise ValueError(f"env_id must be an id such as 'BufferedUnit', not {env_id!r}: every parameter is drawn")
    require_count("seed", seed, 0)
    example = resolve(env_id)
    kind, draw = type(example), family_of(example).draw
    if draw is None:
        raise ValueError(f"{kind.env_name()} has no random instances, since its Family has no draw")
    for attempt in range(ATTEMPTS):
        if (model := draw(kind, Lots(f"{kind.env_name()}/{int(seed)}/{attempt}"))) is not None:
            return model
    raise ValueError(f"the Family of {kind.env_name()} rejected {ATTEMPTS} draws in a row")
