"""How a model's actions are made up, as far as its family says."""

from maint_envs.core.hooks import ActionStructure
from maint_envs.core.model import Model

MANY_ACTIONS = 30
MOST_LISTED = 300


def action_structure(model: Model) -> ActionStructure:
    family = getattr(model, "__family__", None)
    if family is None:
        return ActionStructure()
    return family.action_structure(model, MOST_LISTED)


def has_like_parts(model: Model) -> bool:
    """Whether all the parts have observations of one size, and equally many choices."""
    sizes = {part.stop - part.start for part in model.parts().values()}
    return len(sizes) == 1 and len(set(model.action_counts)) == 1
