"""A last layer in which actions learn from each other's samples.

Actions here differ by far less than states do: the wrong inspection interval loses 1 where a stage of wear is worth
500. With an output of its own, each action would have to learn the state's value to that precision. So all actions
share one output (a dueling network) and, on a menu of intervals, neighbours share most of the rest.
"""

import torch
from torch import nn

from maint_envs.core.types import Trained

OWN_SIZE = 0.3  # so that the differences between actions learn more slowly, and with less noise, than their mean


class _SharedOutputs(nn.Module):
    mixing: torch.Tensor

    def __init__(self, plain: nn.Linear, blur: float, sizes: tuple[float, float]) -> None:
        super().__init__()
        actions = plain.out_features
        self.linear = nn.Linear(plain.in_features, 1 + actions)
        for parameter in self.linear.parameters():
            nn.init.zeros_(parameter)
        mixing = torch.eye(actions)
        if blur and actions > 2:  # the first and the last action, replace and run to failure, stay apart
            places = torch.arange(actions - 2)
            near = torch.exp(-(places[:, None] - places).abs() / blur)  # a bell curve would leave ripples
            mixing[1:-1, 1:-1] = near / near.sum(dim=0) * torch.logspace(*sizes, actions - 2)
        self.register_buffer("mixing", torch.vstack([torch.ones(actions), OWN_SIZE * mixing]), persistent=False)

    def forward(self, hidden: torch.Tensor) -> torch.Tensor:
        return self.linear(hidden) @ self.mixing


def share_outputs(policy: Trained, blur: float) -> None:
    """Swap a new policy's last layer. `blur` is a width in actions, or 0 where they are in no order."""
    if hasattr(policy, "q_net"):
        learning, last = policy.q_net, str(len(policy.q_net.q_net) - 1)
        places = [(policy.q_net.q_net, last), (policy.q_net_target.q_net, last)]
        sizes = -1.0, 0.3  # powers of ten, from the shortest interval to the longest, where the values spread most
    else:
        learning, places, sizes = policy, [(policy, "action_net")], (0.5, 0.5)
    for owner, name in places:
        setattr(owner, name, _SharedOutputs(getattr(owner, name), blur, sizes))
    policy.optimizer = policy.optimizer_class(learning.parameters(), **policy.optimizer_kwargs)
