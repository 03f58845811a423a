"""InspectedSystem's agents over 20 periods, as published: python train/twenty_periods.py FOLDER...

The folders are those of systems.toml and systems_dqn.toml. It writes twenty_periods.csv beside itself.
"""

import csv
import json
import sys
from pathlib import Path

import maint_envs as me
from maint_envs.agents import load_agent

STEPS = 200_000


def row(run: Path) -> list[object]:
    result = json.loads((run / "result.json").read_bytes())
    required = int(result["env"].rpartition("-")[2])
    score = me.evaluate(me.InspectedSystem(required=required), load_agent(run), horizon=20, steps=STEPS)
    return [required, result["agent"], result["seed"], score.cost, *score.interval]


if __name__ == "__main__":
    runs = sorted(run for folder in sys.argv[1:] for run in Path(folder).glob("InspectedSystem-*/*/seed-*"))
    rows: list[list[object]] = [["required", "agent", "seed", "cost", "cost_low", "cost_high"], *map(row, runs)]
    with Path(__file__).with_suffix(".csv").open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
