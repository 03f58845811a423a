"""What a family may tell the agents and the fitting about its models, beyond what defines the problem."""

from typing import NamedTuple

import numpy as np

from maint_envs.types import Parameters


class ActionStructure(NamedTuple):
    """How a model's actions are made up, so that like actions can share a network's outputs.

    Attributes:
        spans: [action, k], the whole numbers that make up each Discrete action, such as lengths; 0 where one is absent.
        entries: [action, entry], all the MultiDiscrete actions that can be carried out, if there are few enough.
        limit: the most entries of a MultiDiscrete action that are carried out where they are 1.
    """

    spans: np.ndarray | None = None
    entries: np.ndarray | None = None
    limit: int | None = None


class FittedWear(NamedTuple):
    """The names of the conditions, a wear matrix and, where grades can be misread, the probabilities of readings."""

    conditions: tuple[str, ...]
    wear: np.ndarray
    readings: np.ndarray | None


def no_action_structure(model: object, most_entries: int) -> ActionStructure:
    return ActionStructure()


def as_wear_parameter(model_class: type, fitted: FittedWear, given: Parameters) -> Parameters:
    return {"condition_names": fitted.conditions, "wear": fitted.wear}
