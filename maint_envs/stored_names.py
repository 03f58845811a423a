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
    "agents.features": "Ramps Thermometer",
    "agents.q_learning": "QTable",
    "agents.replay": "RateReplayBuffer ScaledReplayBuffer",
    "agents.reward_scale": "RewardScale VecRewardScale",
    "agents.rewards": "VecCostReward VecDiscount VecRewardRate",
    "agents.shared_outputs": "ExploredBySpans",
    "agents.storage": "StoredStatistics",
    "agents.tuned_dqn": "DQNSettings TunedDQN",
    "agents.tuned_policy": "TunedActorCriticPolicy TunedDQNPolicy TunedPolicy Tuning",
    "agents.tuned_ppo": "PPOSettings TunedMaskablePPO TunedPPO",
    "agents.vec_env": "GymnasiumVecEnv NativeVecEnv",
    "catalog": "NameWithClass",
    "core.action_spaces": "Box Discrete MultiDiscrete",
    "core.grid_model": "GridModel look_up",
    "core.model": "Model",
    "core.pickling": "cached_function",
    "core.score": "Score",
    "core.solution": "GridSolution Solution",
    "envs.action_repeat": "ActionRepeatVectorEnv",
    "envs.base": "SpecWithModel",
    "envs.reward_rate": "Clock RateEstimate RateWithheld RewardRate TrueReturn VectorRewardRate",
    "envs.single": "MaintenanceEnv",
    "envs.vector": "MaintenanceVectorEnv",
    "envs.wrappers.copying": "_fresh _gathered _same _set_attributes",
    "envs.wrappers.stack": "StoredStack",
    "errors": "unknown",
    "evaluation.joint": "JointPolicy JointPolicyWithMemory Member",
    "families.buffers.buffered_unit": "BufferedUnit BufferedUnitIdle BufferedUnitRefill",
    "families.buffers.fields": "_condition_numbers for_each_buffer half_of_running_cost rising rising_for_each_buffer",
    "families.buffers.multi_buffer": "MultiBufferInstallation MultiBufferUnit",
    "families.buffers.rules": "by_buffer",
    "families.buffers.solver": "BufferSolution",
    "families.buffers.timed_repair": "TimedRepairInstallation TimedRepairUnit",
    "families.buffers.wear": "lazy_wear",
    "families.demand.fixed_plans": "FixedPlans",
    "families.demand.model": "DemandInspection",
    "families.demand.rules": "never_maintain",
    "families.inspection.age_grid": "act_by_age",
    "families.inspection.belief_lattice": "Lattice act_by_lattice",
    "families.inspection.controller": "Controller",
    "families.inspection.observed": "AgeInspection PhaseInspection StageInspection",
    "families.inspection.per_stage": "act_by_stage",
    "families.inspection.phase_improvement": "PhaseSolution",
    "families.inspection.rules": "likeliest_phase periodic",
    "families.lifetime.minimal_repair": "MinimalRepair",
    "families.lifetime.model": "AgeReplacement",
    "families.lifetime.solver": "AgeSolution",
    "families.literature.load_sharing": "LoadSharing",
    "families.literature.seasonal_replacement": "SeasonalReplacement",
    "families.literature.spare_parts": "SpareParts",
    "families.literature.traveling_maintainer": "TravelingMaintainer",
    "families.measured.model": "MeasuredWear",
    "families.repair_shop.model": "RepairShop",
    "families.repair_shop.rules": "below_line myopic up_to_workload",
    "families.repair_shop.solver": "ShopSolution act_by_boundary",
    "families.replacement.ageing": "AgeingMachine",
    "families.replacement.arrays": "as_costs as_matrices",
    "families.replacement.model": "MachineReplacement Repair TabularModel _usual_repairs",
    "families.systems.belief_points": "BracketSolution",
    "families.systems.components": "Component InspectedComponent _checked_components",
    "families.systems.exact": "SystemSolution act_by_codes",
    "families.systems.lookahead": "PointValues",
    "families.systems.model": "ComponentSystem Fleet InspectedSystem",
    "families.systems.relaxation": "FleetSolution by_index",
    "families.systems.rules": "PeriodicInspection leave_all two_limits",
    "families.systems.system": "System",
    "finite.model": "FiniteModel",
    "finite.rules": "from_limit",
    "finite.solver": "FiniteSolution look_up_by_step q_values_of",
    "migrations": "ListedModel",
    "numerics.bounds": "Iteration",
    "numerics.moments": "CheckedMoment",
    "numerics.quadrature": "Integral",
    "parameters.arrays": "flags non_negative numbers prices whole_numbers",
    "parameters.competing_risks": "CompetingRisks",
    "parameters.distributions": "NewStyleAdapter",
    "parameters.documentation": "_Described",
    "parameters.durations": "Duration _as_duration",
    "parameters.fields": "KnownKeys _number_or_infinity _plain_number",
    "parameters.probabilities": "generator_matrix probabilities",
    "parameters.survival_curve": "SurvivalCurve",
    "policies.basic": "AnyInterval always any_allowed",
    "steps.layout": "Layout Part",
    "steps.model": "StepModel",
    "steps.numbering": "BoxObserver StepGrid",
    "steps.observations": "BoxForm",
    "steps.rules": "NamedRule RivalRule",
    "steps.solver": "StepSolution",
    "steps.state_index": "StateIndex",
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
