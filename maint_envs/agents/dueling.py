"""The Q-network of the tuned DQN. Saved agents refer to these classes by their path, so they must stay here.

Actions here differ by far less than states do: the wrong inspection interval loses 1 where a stage of wear is worth
500. With an output of its own, each action would have to learn the state's value to that precision from its own
samples. So all actions share one output for the value and, on a menu of intervals, neighbours share their advantage.
"""

from typing import Any

import torch
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn

ADVANTAGE_SIZE = 0.3  # so that advantages learn more slowly, and with less noise, than the value


class SharedOutputs(nn.Module):
    """`blur` is a width in actions. The first and the last action, replace and run to failure, stay apart."""

    def __init__(self, inputs: int, actions: int, blur: float) -> None:
        super().__init__()
        self.linear = nn.Linear(inputs, 1 + actions)
        for parameter in self.linear.parameters():
            nn.init.zeros_(parameter)
        mixing = torch.eye(actions)
        if blur and actions > 2:
            places = torch.arange(actions - 2)
            near = torch.exp(-(((places[:, None] - places) / blur) ** 2) / 2)
            mixing[1:-1, 1:-1] = near / near.sum(dim=0)
        self.register_buffer("mixing", torch.vstack([torch.ones(actions), ADVANTAGE_SIZE * mixing]))

    def forward(self, hidden: torch.Tensor) -> torch.Tensor:
        return self.linear(hidden) @ self.get_buffer("mixing")


class DuelingPolicy(DQNPolicy):
    def __init__(self, *args: Any, blur: float = 0.0, **kwargs: Any) -> None:
        self.blur = blur
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        network = super().make_q_net()
        last: Any = network.q_net[-1]
        network.q_net[-1] = SharedOutputs(last.in_features, last.out_features, self.blur).to(self.device)
        return network

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"blur": self.blur}
