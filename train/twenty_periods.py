"""InspectedSystem's agents over 20 periods, as published: python train/twenty_periods.py FOLDER...

The folders are those of systems.toml and systems_dqn.toml. It writes twenty_periods.csv beside itself.
"""

import json
import sys
from pathlib import Path
from typing import Any

import pandas as pd

import maint_envs as me
from maint_envs.agents import load_agent

STEPS = 200_000


def score_run(run: Path) -> dict[str, Any]:
    result = json.loads((run / "result.json").read_bytes())
    required = int(result["env"].removeprefix("InspectedSystem-"))
    score = me.evaluate(me.InspectedSystem(required=required), load_agent(run), horizon=20, steps=STEPS)
    return {
        "required": required,
        "agent": result["agent"],
        "seed": result["seed"],
        "cost": score.cost,
        "cost_low": score.interval[0],
        "cost_high": score.interval[1],
    }


def main(folders: list[str]) -> None:
    runs: list[Path] = []
    for folder in folders:
        runs += Path(folder).glob("InspectedSystem-*/*/seed-*")
    if not runs:
        raise SystemExit("name the folders of benchmarks that have runs on InspectedSystem")
    rows = [score_run(run) for run in sorted(runs)]
    pd.DataFrame(rows).to_csv(Path(__file__).with_suffix(".csv"), index=False, lineterminator="\n")


if __name__ == "__main__":
    main(folders=sys.argv[1:])
