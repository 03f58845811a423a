"""Spellings that the command line accepts beside those that Typer parses."""

from pathlib import Path
from typing import Any

from typer.main import get_command

from maint_envs.cli import fit

LIFETIMES_FLAG = "--lifetimes"
# `fit FILE --lifetimes` takes these options of inspection logs, and has no use for them.
_WITHOUT_EFFECT = {
    "condition",
    "improvements_as_renewals",
    "jumps",
    "skip_improvements",
    "exact_failures",
    "sudden_failures",
}


def in_standard_spelling(arguments: list[str]) -> list[str]:
    if arguments[:1] == ["fit"]:
        return ["fit", *_with_fit_command(arguments[1:])]
    return _with_resume_value(arguments)


def _with_resume_value(arguments: list[str]) -> list[str]:
    """Typer has no option whose value may be left out, so a lone --resume is given an empty one."""
    words = []
    for word, next_word in zip(arguments, [*arguments[1:], "-"], strict=False):
        is_lone = word == "--resume" and next_word.startswith("-")
        words.append("--resume=" if is_lone else word)
    return words


def fit_options() -> dict[str, dict[str, Any]]:
    """By command of `fit` and then by flag, its options."""
    group: Any = get_command(fit.app)
    return {name: _by_flag(command) for name, command in group.commands.items()}


def _by_flag(command: Any) -> dict[str, Any]:
    flags = {flag: option for option in command.params for flag in (*option.opts, *option.secondary_opts)}
    return {flag: option for flag, option in flags.items() if flag.startswith("-")}


def _with_fit_command(arguments: list[str]) -> list[str]:
    """`fit FILE` means `fit inspections`, unless it has an option that only lifetimes or only measurements take."""
    commands = fit_options()
    of_lifetimes = commands["lifetimes"]
    of_inspections = commands["inspections"]
    given, files = _options_and_files(arguments, of_lifetimes | of_inspections | commands["measurements"])
    if not files:
        return arguments
    if files[0] in commands and not (len(files) == 1 and Path(files[0]).is_file()):
        return arguments

    flags = {flag for flag, _ in given}
    if flags & (commands["measurements"].keys() - of_inspections.keys()):
        return ["measurements", *arguments]
    if not flags & {LIFETIMES_FLAG, *(of_lifetimes.keys() - of_inspections.keys())}:
        return ["inspections", *arguments]

    kept = []
    for flag, words in given:
        if flag in of_inspections and flag not in of_lifetimes:
            if of_inspections[flag].name not in _WITHOUT_EFFECT:
                raise ValueError(f"{flag} is for inspection logs, and not for lifetimes")
        elif flag != LIFETIMES_FLAG:
            kept.extend(words)
    return ["lifetimes", *kept, "--", *files]


def _options_and_files(arguments: list[str], known: dict[str, Any]) -> tuple[list[tuple[str, list[str]]], list[str]]:
    """Each option as its flag and the words that it takes up, and the other words."""
    options = []
    files = []
    rest = list(arguments)
    while rest:
        word = rest.pop(0)
        if word == "--":
            files.extend(rest)
            break
        if not word.startswith("-"):
            files.append(word)
        elif word in known and not known[word].is_flag and rest:
            options.append((word, [word, rest.pop(0)]))
        else:
            options.append((word.partition("=")[0], [word]))
    return options, files
