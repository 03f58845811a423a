"""How a stored pickle names this package's classes and functions, so that those may move.

Stable-Baselines3 opens an agent's file by itself, and imports each class by its path. Those classes are public, and
`public_in` gives them their public path. All other pickles are opened here, and find each name in `HOMES`, whatever
path it had. If you move a definition that is listed there, move its name too. If you rename one, tell `migrations`.
"""

import io
import pickle
from collections.abc import Callable
from functools import reduce
from importlib import import_module
from types import FunctionType
from typing import Any, TypeVar

import cloudpickle

C = TypeVar("C", bound=type)

# By module, the definitions that an agent, its wrappers, a built-in policy or a model may refer to.
HOMES = {
    "agents.networks": "Ramps Thermometer",
    "agents.output_layers": "ExploredBySpans",
    "agents.q_learning": "QTable",
    "agents.replay": "RateReplayBuffer ScaledReplayBuffer",
    "agents.rewards": "RewardScale VecCostReward VecDiscount VecRewardRate VecRewardScale",
    "agents.storage": "StoredStatistics",
    "agents.tuned_dqn": "DQNSettings TunedDQN",
    "agents.tuned_policy": "TunedActorCriticPolicy TunedDQNPolicy TunedPolicy Tuning",
    "agents.tuned_ppo": "PPOSettings TunedMaskablePPO TunedPPO",
    "agents.vec_env": "GymnasiumVecEnv NativeVecEnv",
    "catalog": "NameWithClass",
    "core.bounds": "Iteration",
    "core.distributions": "CompetingRisks NewStyleAdapter SurvivalCurve",
    "core.durations": "Duration _as_duration",
    "core.grid_model": "GridModel look_up",
    "core.model": "Model",
    "core.numerics": "CheckedMoment Integral",
    "core.parameters": (
        "KnownKeys _Described _number_or_infinity _plain_number flags generator_matrix non_negative numbers prices"
        " probabilities whole_numbers"
    ),
    "core.policies": "AnyInterval always any_allowed",
    "core.score": "Score",
    "core.solution": "GridSolution Solution",
    "core.spaces": "Box Discrete MultiDiscrete",
    "core.user_code": "cached_function",
    "envs.action_repeat": "ActionRepeatVectorEnv",
    "envs.base": "SpecWithModel",
    "envs.reward_rate": "Clock RateEstimate RateWithheld RewardRate TrueReturn VectorRewardRate",
    "envs.single": "MaintenanceEnv",
    "envs.stack": "StoredStack _fresh _gathered _same _set_attributes",
    "envs.vector": "MaintenanceVectorEnv",
    "errors": "unknown",
    "evaluation.joint": "JointPolicy JointPolicyWithMemory Member",
    "mdp.model": "FiniteModel",
    "mdp.rules": "from_limit",
    "mdp.solver": "FiniteSolution look_up_by_step q_values_of",
    "mdp.tabular": "TabularModel as_costs as_matrices",
    "migrations": "ListedModel",
    "models.buffers.buffered_unit": "BufferedUnit BufferedUnitIdle BufferedUnitRefill",
    "models.buffers.multi_buffer": "MultiBufferInstallation MultiBufferUnit",
    "models.buffers.parameters": (
        "_condition_numbers for_each_buffer half_of_running_cost lazy_wear rising rising_for_each_buffer"
    ),
    "models.buffers.rules": "by_buffer",
    "models.buffers.solver": "BufferSolution",
    "models.buffers.timed_repair": "TimedRepairInstallation TimedRepairUnit",
    "models.demand": "never_maintain",
    "models.demand.model": "DemandInspection",
    "models.demand.solver": "FixedPlans",
    "models.inspection.age_grid": "act_by_age",
    "models.inspection.controller": "Controller",
    "models.inspection.improvement": "PhaseSolution act_by_stage",
    "models.inspection.observed": "AgeInspection PhaseInspection StageInspection",
    "models.inspection.rules": "likeliest_phase periodic",
    "models.inspection.stage_bracket": "Lattice act_by_lattice",
    "models.lifetime.minimal_repair": "MinimalRepair",
    "models.lifetime.model": "AgeReplacement",
    "models.lifetime.solver": "AgeSolution",
    "models.load_sharing": "LoadSharing",
    "models.measured.model": "MeasuredWear",
    "models.misread_machine": "MisreadMachine",
    "models.repair_shop": "below_line myopic up_to_workload",
    "models.repair_shop.model": "RepairShop",
    "models.repair_shop.solver": "ShopSolution act_by_boundary",
    "models.replacement": "AgeingMachine MachineReplacement Repair _usual_repairs",
    "models.seasonal_replacement": "SeasonalReplacement",
    "models.spare_parts": "SpareParts",
    "models.systems.belief_points": "BracketSolution by_risk",
    "models.systems.components": "Component InspectedComponent _checked_components",
    "models.systems.exact": "SystemSolution",
    "models.systems.by_count": "act_by_counts",
    "models.systems.by_unit": "act_by_codes",
    "models.systems.lookahead": "PointValues",
    "models.systems.model": "ComponentSystem Fleet InspectedSystem",
    "models.systems.relaxation": "FleetSolution by_index",
    "models.systems.rules": "PeriodicInspection leave_all two_limits",
    "models.systems.system": "System",
    "models.traveling_maintainer": "TravelingMaintainer",
    "models.fatigue_crack": "FatigueCrack",
    "models.noisy_sensor": "NoisySensor",
    "models.unknown_rate": "UnknownRate",
    "steps.hidden.file_model": "PomdpModel",
    "steps.beliefs.rules": "BeliefHeuristic BeliefRule",
    "steps.entry_family": "EntryPolicy EntrySolution",
    "steps.layout": "Layout Part",
    "steps.model": "StepModel",
    "steps.numbering": "BoxForm BoxObserver StateIndex StepGrid",
    "steps.rules": "NamedRule HeuristicRule",
    "steps.solver": "StepSolution",
}
_HOME_OF = {name: module for module, names in HOMES.items() for name in names.split()}


def public_in(package: str) -> Callable[[C], C]:
    """Return a decorator that makes pickles name a class by the package that exports it."""

    def decorate(definition: C) -> C:
        definition.__module__ = package
        return definition

    return decorate


def is_of_this_package(module: str | None) -> bool:
    return (module or "").split(".")[0] == "maint_envs"


def definition_named(name: str) -> Any:
    """Return the class, function or method with that qualified name, or None if it is not listed."""
    first, *attributes = name.split(".")
    if first not in _HOME_OF:
        return None
    return reduce(getattr, [first, *attributes], import_module(f"maint_envs.{_HOME_OF[first]}"))


class Pickler(cloudpickle.Pickler):
    """Writes the listed definitions by their names alone."""

    def persistent_id(self, thing: object) -> object:
        if not isinstance(thing, type | FunctionType) or not is_of_this_package(thing.__module__):
            return None
        name = thing.__qualname__
        if name in _HOME_OF and definition_named(name) is thing:
            return ("definition", name)
        return None


class Unpickler(pickle.Unpickler):
    """Finds the listed definitions by their names, with or without a path."""

    def find_class(self, module: str, name: str) -> Any:
        found = definition_named(name) if is_of_this_package(module) else None
        return found or super().find_class(module, name)

    def persistent_load(self, key: Any) -> object:
        _, name = key
        return self.find_class("maint_envs", name)


def dumps(thing: object) -> bytes:
    file = io.BytesIO()
    Pickler(file).dump(thing)
    return file.getvalue()


def loads(pickled: bytes) -> Any:
    return Unpickler(io.BytesIO(pickled)).load()
