"""Draws leaderboard.png from the stored results, as a benchmark's report draws its report.png."""

from pathlib import Path

import pandas as pd

from maint_envs.benchmark.figures import overview_figure
from maint_envs.core.figures import image_bytes

HERE = Path(__file__).parent
RESULTS = HERE.parent.parent / "train" / "leaderboard.csv"
TITLES = {"ppo": "tuned PPO", "dqn": "tuned DQN"}
COLOURS = {"tuned PPO": "#0072B2", "tuned DQN": "#E69F00"}


def ranges_in(scores: pd.DataFrame) -> list[tuple[float, float]]:
    return list(zip(scores["gap_low"], scores["gap_high"], strict=True))


def main() -> None:
    gaps: dict[str, dict[str, list[tuple[float, float]]]] = {"best heuristic": {}, "tuned PPO": {}, "tuned DQN": {}}
    for name, scores in pd.read_csv(RESULTS).groupby("environment", sort=False):
        heuristics = scores[scores["status"] == "heuristic"]
        gaps["best heuristic"][str(name)] = [min(ranges_in(heuristics))]
        for agent, title in TITLES.items():
            gaps[title][str(name)] = ranges_in(scores[scores["policy"] == agent])
    (HERE / "leaderboard.png").write_bytes(image_bytes(overview_figure(gaps, COLOURS)))


if __name__ == "__main__":
    main()
