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
SHORTER = {"train": ["--steps", "3000"], "benchmark": ["--steps", "3000"]}
ONE_RUN = ["--env", "MachineReplacement", "--seeds", "1"]


def page_name(page):
    return str(page.relative_to(ROOT))


def run_command(line, cli):
    """Returns what the command printed."""
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":
        assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
        return ""
    if program == "python":
        script, redirect, target = arguments
        assert redirect == ">"
        Path(target).write_bytes(subprocess.run([sys.executable, script], capture_output=True, check=True).stdout)
        return Path(target).read_text()
    assert program == "maint-envs"
    arguments += SHORTER.get(arguments[0], [])
    if "train/" in line:
        arguments += ONE_RUN
    return cli(*arguments)


def squeezed(text):
    return " ".join(text.split())


def run_python(code, names, capsys):
    """Returns what the code printed. A comment after a call of `print` is a line that it must print."""
    program = compile(code, "snippet", "exec")
    if code.startswith("# needs SLURM"):
        return ""
    capsys.readouterr()
    exec(program, names)
    printed = capsys.readouterr().out
    shown = re.findall(r"^print.*  # (.*)", code, re.MULTILINE)
    assert set(shown) <= set(printed.split("\n"))
    return printed


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_snippets_run_and_print_what_the_page_shows(
    page, cli, in_this_process, unrendered_reports, capsys, monkeypatch
):
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    shutil.copytree(ROOT / "train", "train")
    monkeypatch.setattr(catalog, "ADDED", {})
    monkeypatch.setattr(gym.envs.registration, "registry", dict(gym.registry))

    names = {"__name__": "snippet"}
    printed = None
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL):
        if language in ("toml", "csv"):  # its first line names the file
            name, content = code.removeprefix("# ").split("\n", 1)
            Path(name).write_text(content)
        elif language == "sh":
            printed = squeezed(" ".join(run_command(line, cli) for line in code.splitlines()))
        elif language == "text" and printed is not None:
            for line in code.splitlines():
                assert squeezed(line).strip(".") in printed
        elif language == "python":
            printed = squeezed(run_python(code, names, capsys))


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
