"""The manual's tables of spaces, parameters and commands, as Markdown."""

import inspect
from typing import Any

import gymnasium as gym
import numpy as np
import typer
from gymnasium import spaces as gym_spaces

from maint_envs.benchmark.tables import markdown_rows
from maint_envs.catalog import model_class
from maint_envs.cli import app
from maint_envs.core.model_file import to_document

LONGEST_DEFAULT = 48
COMMON_ARGUMENTS = ("condition_names", "observation", "episode_time")  # they come last


def spaces(name: str) -> str:
    env_id = f"maint_envs/{name}-v0"
    env = gym.make(env_id)
    return "\n".join(
        [
            "| Environment | With its default arguments |",
            "|---|---|",
            f'| Make it | `gymnasium.make("{env_id}")` |',
            f"| Action space | `{_space_text(env.action_space)}` |",
            f"| Observation space | `{_space_text(env.observation_space)}` |",
        ]
    )


def _space_text(space: gym.Space[Any]) -> str:
    if isinstance(space, gym_spaces.MultiDiscrete) and len(set(space.nvec)) == 1:
        return f"MultiDiscrete([{space.nvec[0]}] * {len(space.nvec)})"
    return str(space)


def arguments(name: str) -> str:
    """Each default is the value that the id has when no argument is given."""
    kind = model_class(name)
    defaults = to_document(kind.with_defaults())
    lines = ["| Argument | Default | Meaning |", "|---|---|---|"]
    for argument in sorted(kind.model_fields, key=lambda argument: argument in COMMON_ARGUMENTS):
        meaning = _escaped(kind.model_fields[argument].description)
        lines.append(f"| `{argument}` | {_default_text(defaults.get(argument))} | {meaning} |")
    return "\n".join(lines)


def _default_text(value: Any) -> str:
    if value is None:
        return "none"
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, dict) and "distribution" in value:
        shapes = ", ".join(f"{key}={number:g}" for key, number in value.items() if key != "distribution")
        return f"`{value['distribution']}({shapes})`"
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list):
        return _list_text(value)
    return f'`"{value}"`' if isinstance(value, str) else str(value)


def _list_text(entries: list[Any]) -> str:
    if not any(isinstance(entry, list | dict) for entry in entries):
        text = ", ".join(_default_text(entry) for entry in entries)
        if len(text) <= LONGEST_DEFAULT:
            return text
    if all(isinstance(entry, list) and len(entry) == len(entries[0]) for entry in entries):
        return f"an array of shape {np.shape(entries)}"
    return f"a list of {len(entries)}"


def _escaped(text: str | None) -> str:
    """As one cell of a table, in which Markdown's signs are plain text."""
    header = markdown_rows([[text or ""]]).splitlines()[0]
    return header.removeprefix("| ").removesuffix(" |")


def commands() -> str:
    return "\n\n".join(_sections(typer.main.get_command(app), "maint-envs"))


def _sections(group: Any, path: str) -> list[str]:
    sections = []
    for name, command in group.commands.items():
        if command.hidden:
            continue
        if hasattr(command, "commands"):
            sections += _sections(command, f"{path} {name}")
        else:
            sections.append(_section(command, f"{path} {name}"))
    return sections


def _section(command: Any, path: str) -> str:
    """Its rows are those of the command's --help."""
    lines = [f"## {path}", "", inspect.cleandoc(command.help), "", "| Argument or option | Meaning |", "|---|---|"]
    context = command.context_class(command)
    for parameter in command.params:
        record = parameter.get_help_record(context)
        if record is not None:
            spelling, meaning = record
            lines.append(f"| `{spelling}` | {_escaped(meaning)} |")
    return "\n".join(lines)
