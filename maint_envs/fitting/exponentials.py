"""The transition matrices exp(Q t) of one chain over many times, and the gradient of a function of them.

With a rate r that no state exceeds, A = I + Q / r is a transition matrix, and by uniformisation

    exp(Q t) = sum over k of Poisson(k; r t) A ** k.

The times are halved until that series is short, and the results are squared as often. All times share the powers of A,
which makes this far faster than SciPy's `expm` on each. No step subtracts, so small probabilities keep their digits.
"""

import numpy as np
from scipy import special

TERMS = 18  # beyond one for each state; with a mean of 1 at most, the rest is below 1e-16


class Exponentials:
    """`matrices` is [time, from, to]."""

    def __init__(self, generator: np.ndarray, times: np.ndarray) -> None:
        size = len(generator)
        halvings = int(np.ceil(np.log2(max(-generator.diagonal().min() * times.max(), 1))))
        self._rate = 2.0**halvings / times.max()
        self._jump_chain = np.eye(size) + generator / self._rate

        jumps = np.arange(size + TERMS)
        means = (times / times.max())[:, None]
        self._poisson = np.exp(-means) * means**jumps / special.factorial(jumps)
        self._powers = [np.eye(size)]
        for _ in jumps[1:]:
            self._powers.append(self._powers[-1] @ self._jump_chain)

        self.matrices = np.tensordot(self._poisson, self._powers, 1)
        self._roots = []
        for _ in range(halvings):
            self._roots.append(self.matrices)
            self.matrices = self.matrices @ self.matrices

    def gradient(self, by_matrix: np.ndarray) -> np.ndarray:
        """Return the derivative by Q of a function whose derivative by the matrices is given, by the chain rule."""
        for root in reversed(self._roots):
            transposed = root.swapaxes(1, 2)
            by_matrix = by_matrix @ transposed + transposed @ by_matrix
        by_power = np.tensordot(self._poisson.T, by_matrix, 1)

        by_jump_chain = np.zeros_like(self._jump_chain)
        for jumps in reversed(range(1, len(self._powers))):
            by_jump_chain += self._powers[jumps - 1].T @ by_power[jumps]
            by_power[jumps - 1] += by_power[jumps] @ self._jump_chain.T
        return by_jump_chain / self._rate
