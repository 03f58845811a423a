"""Brackets on .pomdp files beside those of SARSOP (Kurniawati, Hsu and Lee 2008), in the same processor time.

    python baselines/hidden_speed.py PATH/TO/pomdpsol FILE[:DISCOUNT] ... [--seconds 20]

Our work is counted and not timed. So the effort is raised in steps, and the last solve that keeps to the time counts.
That time includes reading the file, and leaves out the first compilation, which is kept on disk.
"""

import argparse
import re
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import print_header, print_row
from threadpoolctl import threadpool_limits

import maint_envs as me
from maint_envs.core.pomdp_file import parse

PEER_PRECISION = 1e-3  # its default
_PEER_ROW = re.compile(r"^\s*([\d.]+)\s+\d+\s+\d+\s+(\S+)\s+(\S+)\s+\S+\s+\d+\s+\d+\s*$", re.MULTILINE)


class Bounds(NamedTuple):
    lower: float
    upper: float
    seconds: float

    def __str__(self) -> str:
        return f"{self.lower:.7g} to {self.upper:.7g}"


def as_rewards(file: Path) -> None:
    """Rewrite a file of costs, since the peer would maximise them."""
    text = file.read_text("utf-8")
    if re.search(r"values:\s*cost", text):
        costs = parse(text).costs
        rewards = [f"R: {action} : {state} : * : * {-cost}" for (state, action), cost in np.ndenumerate(costs)]
        file.write_text("\n".join([re.sub(r"values:\s*cost", "values: reward", text), *rewards, ""]), "utf-8")


def by_peer(program: str, file: Path, seconds: float) -> Bounds:
    as_rewards(file)
    command = [program, file.name, "--timeout", str(seconds), "--precision", str(PEER_PRECISION)]
    printed = subprocess.run(command, cwd=file.parent, capture_output=True, text=True, check=True).stdout
    used, least_reward, most_reward = map(float, _PEER_ROW.findall(printed)[-1])
    return Bounds(-most_reward, -least_reward, used)


def by_us(file: Path, seconds: float) -> Bounds:
    effort = 0.25
    found = _timed(file, effort)
    while found.upper - found.lower > 1e-7 * abs(found.upper) and found.seconds < 0.6 * seconds and effort < 100:
        effort = min(effort * 0.8 * seconds / found.seconds, 4 * effort, 100)
        longer = _timed(file, effort)
        if longer.seconds > seconds:
            break
        found = longer
    return found


def _timed(file: Path, effort: float) -> Bounds:
    began = time.process_time()
    best = me.solve(file, effort=effort, progress=False)
    return Bounds(best.lower, best.upper, time.process_time() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("program")
    parser.add_argument("files", nargs="+")
    parser.add_argument("--seconds", type=float, default=20)
    arguments = parser.parse_args()

    me.solve("UnknownRate")
    print_header("File", "Discount", "Ours", "Seconds", "SARSOP", "Seconds", "Our width over its")
    for given in arguments.files:
        path, _, discount = given.partition(":")
        model = me.load_model(path, **({"discount": float(discount)} if discount else {}))
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
            file = me.save_model(model, Path(folder, "model.pomdp"))
            ours = by_us(file, arguments.seconds)
            peer = by_peer(str(Path(arguments.program).resolve()), file, arguments.seconds)
        peer_width = max(peer.upper - peer.lower, PEER_PRECISION)  # it prints too few digits for a narrower one
        ratio = f"{(ours.upper - ours.lower) / peer_width:.1g}"
        print_row(Path(path).stem, model.own_discount, ours, f"{ours.seconds:.1f}", peer, f"{peer.seconds:.1f}", ratio)


if __name__ == "__main__":
    main()
