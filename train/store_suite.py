"""Write the results that ship with a suite, from a benchmark's folder: python train/store_suite.py SUITE FOLDER"""

import sys
from pathlib import Path

from maint_envs.benchmark.folders import read_results
from maint_envs.benchmark.suites import Outcome, load_suite
from maint_envs.benchmark.tables import outcomes_of
from maint_envs.core.files import csv_text, write_file

SUITES = Path(__file__).parent.parent / "maint_envs" / "benchmark" / "frozen_suites"


def main(name: str, folder: str) -> None:
    """An agent's runs on a task replace the stored runs of that agent on that task, and the others stay."""
    suite = load_suite(name)
    results = [result for result in read_results(Path(folder)) if result.get("suite") == name]
    if not results or any(result["status"] != "finished" for result in results):
        raise SystemExit(f"{folder} must hold runs on {name}, all of them finished")
    new = outcomes_of(results)
    if any(suite.is_over_budget(outcome.model_steps) for outcome in new):
        raise SystemExit("a run went over the budget")

    replaced = {(outcome.agent, outcome.task) for outcome in new}
    kept = [outcome for outcome in suite.stored_outcomes() if (outcome.agent, outcome.task) not in replaced]
    write_file(SUITES / f"{name}.csv", csv_text([Outcome._fields, *kept, *new]), overwrite=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
