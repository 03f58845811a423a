"""What a state's number means, for `observation="index"` and for starting in a numbered state."""

import numpy as np

from maint_envs.errors import TooLargeError, about
from maint_envs.step_models.definition import Definition
from maint_envs.step_models.listed import ListedModel

MOST_NUMBERS = 2**63


class ReachableStates:
    """The numbers are the rows of the solution's table."""

    def __init__(self, listed: ListedModel) -> None:
        self._listed = listed

    def count(self) -> int:
        return self._listed.n_states

    def numbers_of(self, observations: np.ndarray) -> np.ndarray:
        return self._listed.present(observations)

    def rows_of(self, numbers: np.ndarray, demand: str) -> np.ndarray:
        _require_numbers(numbers, self.count(), demand)
        return self._listed.index.rows(numbers)


class DeclaredStates:
    """Where the model is too large to list, every declared state has a number."""

    def __init__(self, definition: Definition) -> None:
        self._layout = definition.states
        self._box_form = definition.box_form

    def count(self) -> int:
        if self._layout.count >= MOST_NUMBERS:
            raise TooLargeError(f'observation="index" cannot number {about(self._layout.count)} states; use "box"')
        return self._layout.count

    def numbers_of(self, observations: np.ndarray) -> np.ndarray:
        return self._layout.keys_of(self._box_form.rows_of(observations))[:, 0]

    def rows_of(self, numbers: np.ndarray, demand: str) -> np.ndarray:
        _require_numbers(numbers, min(self._layout.count, MOST_NUMBERS), demand)
        return self._layout.numbered_rows(numbers)


def _require_numbers(numbers: np.ndarray, count: int, demand: str) -> None:
    if numbers.dtype.kind not in "iu" or ((numbers < 0) | (numbers >= count)).any():
        raise ValueError(f"{demand} from 0 to {count - 1}")
