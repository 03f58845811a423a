"""A model in Cassandra's .pomdp format as a step model, and a step model in that format."""

import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from types import SimpleNamespace

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Discrete
from scipy import sparse

from maint_envs.core.display import Progress
from maint_envs.core.parameters import parameter
from maint_envs.core.pomdp_file import PomdpFile, parse
from maint_envs.mdp.table import Start
from maint_envs.steps.beliefs.pipeline import HiddenPipeline
from maint_envs.steps.layout import Parts
from maint_envs.steps.model import StepModel
from maint_envs.steps.numbering import StateIndex
from maint_envs.steps.search import Listing
from maint_envs.steps.tape import Draw


class PomdpModel(StepModel):
    """The model of a .pomdp file, which `load_model` returns.

    Its `state` is hidden. Its `observation` is 0 at the start, and then 1 plus the number of the file's observation.

    Example:
        >>> text = "discount: 0.5 states: 1 actions: 1 observations: 1 T: * identity O: * uniform R: 0 : 0 : 0 : 0 -3"
        >>> import maint_envs as me
        >>> print(f"{me.solve(PomdpModel(text=text, discount=0.5)).cost:.1f}")
        6.0
    """

    text: str = parameter(..., "the content of the file")
    discount: float = parameter(1.0, "the discount factor per step; 1 for the long-run cost")

    def check(self) -> None:
        self.file  # noqa: B018 - it checks the text

    @cached_property
    def file(self) -> PomdpFile:
        return parse(self.text)

    def state_space(self) -> Mapping[str, Space]:
        return {"state": Discrete(len(self.file.states)), "observation": Discrete(1 + len(self.file.observations))}

    def hidden_parts(self) -> list[str]:
        return ["state"]

    def action_space(self) -> Mapping[str, Space]:
        return {"action": Discrete(len(self.file.actions))}

    def start(self, state: Parts, draw: Draw) -> None:  # type: ignore[override]
        state.state = draw.choice(self.file.start)

    def step(self, state: Parts, action: Parts, draw: Draw) -> float:
        count = len(self.file.states)
        outcomes = self.file.outcomes[[action.action * count + state.state]]
        cost = self.file.costs[state.state, action.action]
        observation, state.state = divmod(int(outcomes.indices[draw.choice(outcomes.data)]), count)
        state.observation = 1 + observation
        return cost

    def _new_pipeline(self) -> HiddenPipeline:
        return _FilePipeline(self, self.file)


class _FilePipeline(HiddenPipeline):
    """Takes the outcomes straight from the file's matrices."""

    def __init__(self, model: PomdpModel, file: PomdpFile) -> None:
        super().__init__(model)
        self._file = file

    @cached_property
    def action_names(self) -> tuple[str, ...]:
        return tuple(self._file.actions)

    def listing(self, progress: Progress) -> Listing:
        file = self._file
        count, actions = file.costs.shape
        first_states = np.flatnonzero(file.start)
        keys = np.union1d(first_states, count + file.outcomes.indices.astype(np.int64))
        entries = file.outcomes.data, np.searchsorted(keys, count + file.outcomes.indices), file.outcomes.indptr
        tally = SimpleNamespace(
            min_step_cost=file.costs.min(), max_step_cost=file.costs.max(), longest_step=1.0, has_random_durations=False
        )
        return Listing(
            states=StateIndex(self.program.state_layout, keys[:, None]),
            start=Start(np.arange(len(first_states)), file.start[first_states]),
            transitions=sparse.csr_array(entries, shape=(actions * count, len(keys))),
            distribution=(keys % count)[:, None] + count * np.arange(actions),
            cost=file.costs[keys % count],
            duration=np.ones((len(keys), actions)),
            tally=tally,
        )

    def file_lines(self, discount: float) -> Iterator[str]:
        """Yield the model's own text, with its present discount."""
        text = re.sub(r"#.*", "", getattr(self.program.model, "text"))  # noqa: B009
        yield re.sub(r"(?i)(discount\s*:\s*)[^\s,]+", rf"\g<1>{discount!r}", text, count=1)
