"""The paths at which earlier releases kept things. Stored agents are pickles, which name classes and functions by path.

An old module is made when something first imports it, and finds each name where it now lives. So such a file
also opens through plain `pickle.load` or `PPO.load`. Whatever a stored agent may name must get a line here if it moves.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Old module: the modules that now have its names.
MOVED = {
    "envs.simulator": "core.simulator core.spaces envs.arguments",
    "errors": "core.errors",
    "files": "formats.files",
    "sheets": "formats.sheets",
    "evaluation.actors": "core.actor",
    "evaluation.rules": "core.rules finite.rules families.inspection.rules families.demand.rules "
    "families.repair_shop.rules",
    "evaluation.score": "core.score",
    "kernels": "core.loops",
    "kernels.draws": "core.draws",
    "models": "",
    "models.base": "core.model",
    "models.buffer_steps": "families.buffers.sampler",
    "models.buffered_unit": "families.buffers.buffered_unit",
    "models.buffers": "families.buffers.model",
    "models.checks": "core.checks",
    "models.demand_inspection": "families.demand.model",
    "models.durations": "core.durations",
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
    "solvers.solution": "core.solution",
    "solvers.sweep": "experiments.sweep",
}
RENAMED = {
    "evaluation.rules._from_limit": "from_limit",
    "solvers.age_grid._act": "act_by_age",
    "solvers.belief_lattice._act": "act_by_lattice",
    "solvers.finite.FiniteSolution": "BufferSolution",
    "solvers.finite._look_up_by_step": "look_up_by_step",
    "solvers.finite._q_values": "q_values_of",
    "solvers.shop_boundary._act": "act_by_boundary",
}
_PREFIX = "maint_envs."


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> object:
        path = self.__name__.removeprefix(_PREFIX)
        present = RENAMED.get(f"{path}.{name}", name)
        for home in () if name.startswith("__") else MOVED[path].split():
            if hasattr(module := import_module(_PREFIX + home), present):
                return getattr(module, present)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """There is no code to run."""


def install() -> None:
    sys.meta_path.insert(0, _Finder())  # first, so that a folder of stale bytecode is not taken for an old package
