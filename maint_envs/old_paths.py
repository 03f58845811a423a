"""The paths at which earlier releases kept things. Stored agents are pickles, which name classes and functions by path.

A module that is gone is made again when something first imports it, and finds each name where it now lives. A module
that has been split looks up the names that it has lost in the same way. So such a file also opens through plain
`pickle.load` or `PPO.load`. Whatever a stored agent may name must get a line here if it moves.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

# Module that is gone: the modules that now have its names.
MOVED = {
    "core.checks": "parameters.fields parameters.arrays parameters.probabilities",
    "core.draws": "sampling.draws sampling.alias_tables",
    "core.durations": "parameters.durations parameters.distributions",
    "core.errors": "errors",
    "core.guide": "core.control_variate",
    "core.labelled": "parameters.labelled parameters.wear_matrix",
    "core.loops": "numerics.compiling sampling.sampler",
    "core.lots": "parameters.random_parameters",
    "core.maps": "display.maps",
    "core.progress": "display.progress",
    "core.rules": "policies.basic",
    "core.simulator": "simulation.simulator",
    "core.types": "types",
    "core.verdict": "numerics.bounds",
    "envs.simulator": "simulation.simulator core.spaces envs.arguments",
    "envs.multiagent": "multiagent",
    "envs.parallel": "multiagent.environment evaluation.joint",
    "envs.stack": "envs.wrappers.copying",
    "families.buffers.sampler": "families.buffers.steps families.buffers.wear",
    "files": "formats.files",
    "sheets": "formats.sheets",
    "fitting.lives": "records.lives",
    "fitting.log": "records.log",
    "evaluation.actors": "core.actor",
    "evaluation.rules": "policies.basic finite.rules families.inspection.rules families.demand.rules "
    "families.repair_shop.rules",
    "evaluation.score": "core.score",
    "kernels": "numerics.compiling sampling.sampler",
    "kernels.draws": "sampling.draws sampling.alias_tables",
    "models": "",
    "models.base": "core.model core.grid_model",
    "models.buffer_steps": "families.buffers.steps families.buffers.wear",
    "models.buffered_unit": "families.buffers.buffered_unit",
    "models.buffers": "families.buffers.model",
    "models.checks": "parameters.fields parameters.arrays parameters.probabilities",
    "models.demand_inspection": "families.demand.model",
    "models.durations": "parameters.durations parameters.distributions",
    "models.factors": "finite.factors",
    "models.finite": "finite.model",
    "models.inspection": "families.inspection.model",
    "models.inspection_views": "families.inspection.observed",
    "models.machine_replacement": "families.replacement.model",
    "models.model_file": "catalog formats.model_file",
    "models.multi_buffer": "families.buffers.multi_buffer",
    "models.phase_fit": "families.inspection.phase_fit",
    "models.repair_shop": "families.repair_shop.model",
    "models.table": "finite.table",
    "models.tabular": "families.replacement.model",
    "models.timed_repair": "families.buffers.timed_repair",
    "solvers": "",
    "solvers.age_grid": "families.inspection.age_grid",
    "solvers.belief_lattice": "families.inspection.belief_lattice families.inspection.per_stage",
    "solvers.dispatch": "solving",
    "solvers.export": "finite.export",
    "solvers.finite": "families.buffers.solver finite.solver",
    "solvers.fixed_plans": "families.demand.fixed_plans",
    "solvers.phase_improvement": "families.inspection.phase_improvement",
    "solvers.shop_boundary": "families.repair_shop.solver",
    "solvers.solution": "core.solution core.grid_model numerics.refinement",
    "solvers.sweep": "experiments.sweep",
    "step_models": "",
    "step_models.layout": "steps.layout",
    "step_models.listed": "steps.stored",
    "step_models.model": "steps.model",
    "step_models.rules": "steps.rules",
    "step_models.solver": "steps.solver",
    "step_models.state_index": "steps.state_index",
}
# Module that still exists: the modules that have names which it once had.
SPLIT = {
    "agents.rewards": "agents.reward_scale",
    "agents.tuned_policy": "agents.tuned_policy",
    "core.model": "core.grid_model core.hooks",
    "core.solution": "core.grid_model numerics.refinement",
}
RENAMED = {
    "agents.tuned_policy.Tuned": "TunedPolicy",
    "core.checks._chances": "probabilities",
    "core.checks._generator": "generator_matrix",
    "core.checks.whole": "whole_numbers",
    "core.draws.Stream": "RandomStream",
    "core.durations._NewStyle": "NewStyleAdapter",
    "core.lots.Lots": "ParameterSampler",
    "core.solution.Measured": "ApproximateCost",
    "core.verdict.Verdict": "VerifiedBounds",
    "kernels.draws.Stream": "RandomStream",
    "models.durations._NewStyle": "NewStyleAdapter",
    "envs.parallel._Joint": "JointPolicy",
    "envs.parallel._JointWithMemory": "JointPolicyWithMemory",
    "evaluation.rules._from_limit": "from_limit",
    "solvers.age_grid._act": "act_by_age",
    "solvers.belief_lattice._act": "act_by_lattice",
    "solvers.finite.FiniteSolution": "BufferSolution",
    "solvers.finite._look_up_by_step": "look_up_by_step",
    "solvers.finite._q_values": "q_values_of",
    "solvers.shop_boundary._act": "act_by_boundary",
}
_PREFIX = "maint_envs."


def _look_up(old_path: str, old_name: str) -> object:
    if not old_name.startswith("__"):
        name = RENAMED.get(f"{old_path}.{old_name}", old_name)
        for home in (MOVED | SPLIT)[old_path].split():
            names_there = vars(import_module(_PREFIX + home))
            if name in names_there:
                return names_there[name]
    raise AttributeError(f"module {_PREFIX + old_path!r} has no attribute {old_name!r}")


def _forward_missing_names(module: ModuleType) -> None:
    vars(module)["__getattr__"] = partial(_look_up, module.__name__.removeprefix(_PREFIX))


class _GoneLoader:
    def create_module(self, spec: ModuleSpec) -> None:
        """A plain module serves."""

    def exec_module(self, module: ModuleType) -> None:
        _forward_missing_names(module)


class _SplitLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward_missing_names(module)


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        if name.removeprefix(_PREFIX) in MOVED:
            return ModuleSpec(name, _GoneLoader(), is_package=True)  # type: ignore[arg-type]
        if name.removeprefix(_PREFIX) not in SPLIT:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _SplitLoader(name, spec.loader.path)
        return spec


def install() -> None:
    sys.meta_path.insert(0, _Finder())  # first, so that a folder of stale bytecode is not taken for an old package
