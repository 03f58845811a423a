"""What each addition of the tuned agents is worth: the agents have all of them, and each is left out in turn.

python train/ablation.py

Each finished run is written to ablation.csv, and the same command goes on with the runs that are not there.
"""

import csv
import gc
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import ConstantSchedule
from threadpoolctl import threadpool_limits
from tqdm import tqdm
from tuning_step_models import DailyAge, Gearbox, Server

import maint_envs as me
from maint_envs.agents import train, tuned_settings
from maint_envs.agents.first_steps import first_steps
from maint_envs.agents.replay import RATE_MEMORY
from maint_envs.core import Model
from maint_envs.core.files import csv_text, write_file

RESULTS = Path(__file__).with_suffix(".csv")
SEEDS = (100, 101, 102)  # the settings are chosen from these runs, so the leaderboard has other seeds
NOTHING = "nothing"

MODELS = {
    "two buffers": me.random_model("MultiBufferInstallation", 2),
    "idle unit": me.random_model("BufferedUnitIdle", 3),
    "slow machine": me.random_model("MachineReplacement", 101),
    "AgeInspection": me.AgeInspection(),
    "inspected machine": me.random_model("AgeInspection", 101),
    "hidden stages": me.random_model("StageInspection", 2),
    "server": Server(),
    "daily age": DailyAge(),
    "gearbox": Gearbox(),
    "52 periods": me.DemandInspection(periods=52),
    "SpareParts": me.SpareParts(),
    "ComponentSystem": me.ComponentSystem(),
    "Fleet of 20": me.Fleet(components=me.plant(20), crews=2),
}
MACHINES = ("two buffers", "idle unit", "slow machine", "AgeInspection")
SLOW_MACHINES = ("idle unit", "slow machine")

# For each agent and addition, the models on which it is left out. It is otherwise switched on for all of those.
ADDITIONS = {
    "ppo": {
        "reward rate": MACHINES,
        "ramps": MACHINES,
        "reward scale": MACHINES,
        "falling learning rate": MACHINES,
        "entropy bonus": MACHINES,
        "unclipped gradients": (*MACHINES, "server"),
        "action repeat": SLOW_MACHINES,
        "shared outputs": ("52 periods",),
        "masks": ("SpareParts", "gearbox"),
        "joint choice": ("ComponentSystem",),
        "shared parts": ("Fleet of 20",),
    },
    "dqn": {
        "reward rate": MACHINES,
        "ramps": MACHINES,
        "reward scale": MACHINES,
        "falling learning rate": MACHINES,
        "shared outputs": (*MACHINES, "daily age", "inspected machine", "hidden stages"),
        "average-cost replay": MACHINES,
        "action gap": (*MACHINES, "daily age"),
        "squared loss": MACHINES,
        "rate margin": (*MACHINES, "inspected machine"),
        "action repeat": SLOW_MACHINES,
        "masks": ("SpareParts",),
    },
}


class Run(NamedTuple):
    agent: str
    left_out: str
    model: str
    seed: int


class RaisedRateEstimate(me.RateEstimate):
    def __init__(self, margin: float) -> None:
        super().__init__(RATE_MEMORY)
        self.margin = margin

    def update(self, *amounts: Any, **options: Any) -> float:
        rate = super().update(*amounts, **options)
        return rate + self.margin * abs(rate)


class RaiseRate(BaseCallback):
    """Raises DQN's cost rate by a share, against the bias towards short steps that noisy values give."""

    def __init__(self, margin: float) -> None:
        super().__init__()
        self.margin = margin

    def _on_training_start(self) -> None:
        buffer = vars(self.model)["replay_buffer"]
        buffer.estimate = RaisedRateEstimate(self.margin)

    def _on_step(self) -> bool:
        return True


def additions_beyond_the_rule(run: Run) -> dict[str, Any]:
    """The rule does without these, as they gain nothing. The runs here have them, so that the table shows it."""
    if run.agent == "ppo":
        return {"max_grad_norm": 1e9, "share_outputs": run.model == "52 periods"}
    if run.model in ("AgeInspection", "inspected machine"):
        return {"callback": RaiseRate(0.02), "action_blur": 4.0}
    if run.model in ("two buffers", *SLOW_MACHINES):
        return {"callback": RaiseRate(0.005)}
    return {}


def departures_from_the_rule(run: Run) -> dict[str, Any]:
    """On these models, the table is for no masks and for PPO's ordinary discount and entropy bonus."""
    departures: dict[str, Any] = {}
    if run.model in ("two buffers", "slow machine"):
        departures["masks"] = False
    if run.agent == "ppo" and run.model in ("two buffers", "server"):
        departures |= {"gamma": 0.995, "ent_coef": 0.1}
    return departures


def settings_without(addition: str, model: Model, agent: str) -> dict[str, Any]:
    """The changes to the tuned settings that switch the addition off."""
    switches: dict[str, dict[str, Any]] = {
        NOTHING: {},
        "reward rate": {"reward_rate": False},
        "ramps": {"bins": 0},
        "reward scale": {"reward_size": first_steps(model).excess},  # about the size that rewards have anyway
        "falling learning rate": {"learning_rate": ConstantSchedule(tuned_settings(model, agent)["learning_rate"])},
        "entropy bonus": {"ent_coef": 0.0, "final_ent_coef": 0.0},
        "unclipped gradients": {"max_grad_norm": 0.5},
        "action repeat": {"action_repeat": 1},
        "shared outputs": {"share_outputs": False},
        "masks": {"masks": False},
        "joint choice": {"joint_choice": False},
        "shared parts": {"share_parts": False},
        "average-cost replay": {"replay_buffer_class": ReplayBuffer},
        "action gap": {"action_gap": 0.0},
        "squared loss": {"squared_loss": False},
        "rate margin": {"callback": None},
    }
    return switches[addition]


def all_runs() -> list[Run]:
    runs = []
    for seed in SEEDS:
        for agent, additions in ADDITIONS.items():
            for addition, models in additions.items():
                for model in models:
                    runs.append(Run(agent, NOTHING, model, seed))
                    runs.append(Run(agent, addition, model, seed))
    return list(dict.fromkeys(runs))


def final_gap(run: Run) -> float:
    gc.collect()  # the agent of the last run is in a cycle of references, and holds its replay buffer
    model = MODELS[run.model]
    changes = additions_beyond_the_rule(run) | departures_from_the_rule(run)
    changes |= settings_without(run.left_out, model, run.agent)
    with threadpool_limits(1):
        agent = train(model, run.agent, run.seed, **changes)
        gap = me.evaluate(model, agent).gap
    assert gap is not None  # each of these models is solved
    return gap


def stored_gaps() -> dict[Run, float]:
    gaps: dict[Run, float] = {}
    if not RESULTS.exists():
        return gaps
    with RESULTS.open(newline="") as file:
        for row in csv.DictReader(file):
            gaps[Run(row["agent"], row["left_out"], row["model"], int(row["seed"]))] = float(row["gap"])
    return gaps


def store(gaps: dict[Run, float]) -> None:
    rows = [(*run, gap) for run, gap in sorted(gaps.items())]
    write_file(RESULTS, csv_text([(*Run._fields, "gap"), *rows]), overwrite=True)


def main() -> None:
    gaps = stored_gaps()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        pending = {pool.submit(final_gap, run): run for run in all_runs() if run not in gaps}
        for future in tqdm(as_completed(pending), total=len(pending), unit="run"):
            gaps[pending[future]] = future.result()
            store(gaps)


if __name__ == "__main__":
    main()
