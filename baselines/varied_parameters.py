"""Random parameters for the built-in models, far from their defaults and over many orders of magnitude."""

from typing import Any

import numpy as np
from scipy import stats

from maint_envs.catalog import model_class
from maint_envs.core import Model
from maint_envs.models.inspection.phase_fit import series_generator

Parameters = dict[str, Any]


class ParameterSampler:
    """Draws one model's parameters. `shape` gives an array, and no shape a number."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.generator = np.random.default_rng(seed)
        self.working_conditions = int(self.integer(1, 8))

    def log_uniform(self, low: float, high: float, *shape: int) -> Any:
        return np.exp(self.generator.uniform(np.log(low), np.log(high), shape or None))

    def integer(self, lowest: int, highest: int, *shape: int) -> Any:
        return self.generator.integers(lowest, highest + 1, shape or None)

    def wear_matrix(self) -> np.ndarray:
        """Wear goes mostly to the next condition, and sometimes jumps."""
        shape = (self.working_conditions, self.working_conditions + 1)
        weights = np.triu(self.generator.random(shape) ** 6, k=1) + np.eye(*shape, k=1)
        probability = self.log_uniform(1e-4, 0.9)
        return (1 - probability) * np.eye(*shape) + probability * weights / weights.sum(axis=1, keepdims=True)

    def running_cost(self, *buffers: int) -> np.ndarray:
        return self.log_uniform(0.01, 10, *buffers, self.working_conditions).cumsum(axis=-1)

    def duration(self, mean: float) -> Any:
        """A fixed time or a distribution of about that mean."""
        shape = self.log_uniform(0.6, 4)
        options = [
            mean,
            stats.gamma(shape, scale=mean / shape),
            stats.weibull_min(shape, scale=mean),
            stats.lognorm(0.6 / shape, scale=mean),
            stats.poisson(mean / 2, loc=mean / 2),
            stats.Uniform(a=mean / 2, b=1.5 * mean),
        ]
        return options[self.integer(0, len(options) - 1)]


def repair_shop(draw: ParameterSampler) -> Parameters:
    mean_repair_time = draw.log_uniform(0.01, 100)
    return {
        "arrival_rate": draw.log_uniform(0.05, 20) / mean_repair_time,
        "repair_time": draw.duration(mean_repair_time),
        "replacement_cost": draw.log_uniform(0.3, 1000) * mean_repair_time,
    }


def phase_type(draw: ParameterSampler) -> Parameters:
    stages = draw.integer(1, 4)
    time_unit = draw.log_uniform(0.01, 100)
    rates = []
    for _ in range(stages):
        typical_rate = draw.log_uniform(1e-3, 1)
        phases = draw.integer(1, 3)
        rates.append(typical_rate * draw.log_uniform(0.5, 2, phases) / time_unit)
    return {
        **series_generator(rates, draw.log_uniform(1e-3, 0.5)),
        "continuous": draw.seed % 3 == 0,
        "operating_cost": draw.log_uniform(0.1, 5, stages).cumsum() / time_unit,
        "replacement_cost": np.append(draw.log_uniform(5, 200, stages).cumsum(), draw.log_uniform(500, 1e5)),
        "replacement_time": draw.log_uniform(0.01, 20, stages + 1) * time_unit,
        "inspection_cost": draw.log_uniform(0.1, 30),
        "inspection_time": draw.log_uniform(1e-3, 1) * time_unit,
        "downtime_cost": draw.log_uniform(5, 100) / time_unit,
    }


def demand_inspection(draw: ParameterSampler) -> Parameters:
    rates = np.triu(draw.log_uniform(1e-6, 0.05, 5, 5), k=1)
    return {
        "generator": rates - np.diag(rates.sum(axis=1)),
        "periods": draw.integer(1, 12),
        "shortage_cost": draw.log_uniform(0.1, 1e3),
        "discount": draw.log_uniform(0.5, 1),
        "start_condition": draw.seed % 5,
    }


def machine_replacement(draw: ParameterSampler) -> Parameters:
    parameters: Parameters = {"wear": draw.wear_matrix(), "running_cost": draw.running_cost()}
    repair = {
        "name": "replace",
        "cost": draw.log_uniform(1, 1e4),
        "duration": draw.log_uniform(0.01, 10),
        "allowed_in": range(draw.working_conditions + 1),
    }
    return parameters | {"repairs": [repair]}


def buffer_model(draw: ParameterSampler, name: str) -> Parameters:
    fields = model_class(name).model_fields
    parameters: Parameters = {field: draw.wear_matrix() for field in fields if field.endswith("wear")}
    if name.startswith("Multi"):
        buffers = [int(draw.integer(1, 3))]
        largest_capacity = 7
    else:
        buffers = []
        largest_capacity = 40
    parameters["running_cost"] = draw.running_cost(*buffers)
    parameters["slow_running_cost"] = parameters["running_cost"] / 2

    slow_rate = draw.integer(1, 3, *buffers)
    fast_rate = draw.integer(4, 7, *buffers)
    if "Unit" in name:  # a unit draws from its buffers, and an installation fills them
        parameters |= {"supply_rate": slow_rate, "demand_rate": fast_rate}
    else:
        parameters |= {"supply_rate": fast_rate, "demand_rate": slow_rate}
    parameters["capacity"] = draw.integer(0, largest_capacity, *buffers)

    for field in fields:
        if field.endswith("_cost") and field not in parameters:
            parameters[field] = draw.log_uniform(0.05, 200)
    for field in fields:
        if field.endswith("_success"):
            parameters[field] = draw.log_uniform(0.02, 1)
        if field in ("pm_time", "cm_time"):
            parameters[field] = draw.duration(draw.log_uniform(0.1, 30))
    return parameters


BUFFER_MODELS = [
    "BufferedUnit",
    "BufferedUnitRefill",
    "BufferedUnitIdle",
    "MultiBufferInstallation",
    "MultiBufferUnit",
    "TimedRepairInstallation",
    "TimedRepairUnit",
]
OTHER_MODELS = {
    "MachineReplacement": machine_replacement,
    "PhaseInspection": phase_type,
    "AgeInspection": phase_type,
    "StageInspection": phase_type,
    "DemandInspection": demand_inspection,
    "RepairShop": repair_shop,
}
# The tests of the other models go through enumeration, quadrature or published optima.
NAMES = [*BUFFER_MODELS, *OTHER_MODELS]


def varied_model(name: str, seed: int) -> Model:
    draw = ParameterSampler(seed)
    if name in BUFFER_MODELS:
        parameters = buffer_model(draw, name)
    else:
        parameters = OTHER_MODELS[name](draw)
    return model_class(name)(**parameters)
