"""Runs each page's snippets in order, in a copy of examples/, and holds them to the output that the page shows."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest
from support import ROOT

from maint_envs import catalog

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Training is cut short here; the figures that need all of it are the leaderboard's.
SHORTER = {"train": ["--steps", "3000"], "benchmark": ["--steps", "3000", "--workers", "1"]}
ONE_RUN = ["--env", "MachineReplacement", "--seeds", "1"]


def page_name(page):
    return str(page.relative_to(ROOT))


def run_command(line, cli):
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":
        assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
        return ""
    if program == "python":
        script, _, target = arguments
        Path(target).write_bytes(subprocess.run([sys.executable, script], capture_output=True, check=True).stdout)
        return Path(target).read_text()
    assert program == "maint-envs"
    return cli(*arguments, *SHORTER.get(arguments[0], []), *ONE_RUN * ("train/" in line))


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_snippets(page, cli, capsys, monkeypatch):
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    shutil.copytree(ROOT / "train", "train")
    monkeypatch.setattr(catalog, "ADDED", {})
    monkeypatch.setattr(gym.envs.registration, "registry", dict(gym.registry))
    names, printed = {"__name__": "snippet"}, None
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL):
        if language in ("toml", "csv"):
            name, content = code.removeprefix("# ").split("\n", 1)
            Path(name).write_text(content)
        elif language == "sh":
            printed = " ".join(" ".join(run_command(line, cli) for line in code.splitlines()).split())
        elif language == "text" and printed is not None:
            assert [line for line in code.splitlines() if " ".join(line.split()).strip(".") not in printed] == []
        elif language == "python":
            program = compile(code, page.name, "exec")
            if not code.startswith("# needs SLURM"):
                exec(program, names)
                assert set(re.findall(r"^print.*  # (.*)", code, re.MULTILINE)) <= set(
                    capsys.readouterr().out.split("\n")
                )


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
