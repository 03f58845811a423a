"""The report's tables as Markdown, LaTeX and CSV. Users' names stay text in each."""

import re

from maint_envs.display.text import printable
from maint_envs.formats.files import csv_text
from maint_envs.reports.standings import (
    COLUMNS,
    Result,
    overall_rows,
    spread_rows,
    standings,
    unfinished_rows,
    worst_rows,
)
from maint_envs.reports.suite_ranking import Section, suite_sections

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
    **{sign: "\\" + sign for sign in "&%$#_{}"},
}


def sections(results: list[Result]) -> list[Section]:
    """Each a title, a line of explanation, and rows."""
    everywhere = standings(results)
    found = suite_sections(results)
    unfinished = unfinished_rows(results)
    if unfinished:
        found.append(("Runs without a result", "They are left out of every figure.", unfinished))
    spread = spread_rows(results)
    if spread:
        found.append(("Random instances", "The gaps of single runs.", spread))
        found.append(
            ("The worst runs", "Where a gap can be explained, its largest part is named.", worst_rows(results))
        )
    if len(everywhere) > 1:
        found.append(
            ("Across environments", "An interval needs ten seeds in each environment.", overall_rows(everywhere))
        )
    for standing in everywhere:
        found.append((standing.name, f"Optimum: {standing.optimum_text()}.", [COLUMNS, *standing.rows()]))
    return found


def markdown_rows(rows: list[list[str]]) -> str:
    header, *body = (f"| {' | '.join(_markdown(str(cell)) for cell in row)} |" for row in rows)
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def _markdown(text: str) -> str:
    text = re.sub(r"[\\`*_|~$]|\](?=[(\[])", r"\\\g<0>", printable(" ".join(text.split())))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(results: list[Result]) -> str:
    parts = (f"## {_markdown(title)}\n\n{line}\n\n{markdown_rows(rows)}\n" for title, line, rows in sections(results))
    return "\n".join(["# Optimality gaps\n\nAn agent's gap is the median over its seeds.\n", *parts])


def latex(results: list[Result]) -> str:
    return "\n".join(_latex_table(f"{title}. {line}", rows) for title, line, rows in sections(results))


def _latex_table(caption: str, rows: list[list[str]]) -> str:
    escape = str.maketrans(_LATEX)
    shown = [place for place, name in enumerate(rows[0]) if name != "each seed"]  # too wide for a page
    header, *body = (" & ".join(printable(row[place]).translate(escape) for place in shown) + r" \\" for row in rows)
    alignment = "l" + "r" * (len(shown) - 1)
    lines = [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{printable(caption).translate(escape)}}}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def csv(results: list[Result]) -> str:
    """A row for each run and each heuristic, with numbers in full."""
    measures = ["gap", "cost", "optimum", "method", "steps", "seconds"]
    rows: list[list[object]] = [
        ["environment", "policy", "seed", "status", *measures, "gap_low", "gap_high", "model_steps", "episode_gap"]
    ]

    def add(env: str, policy: str, score: Result) -> None:
        values = [
            *(score.get(name) for name in measures),
            *(score.get("gap_interval") or (None, None)),
            score.get("model_steps"),
            score.get("episode_gap"),
        ]
        rows.append([env, policy, score.get("seed"), score.get("status", "heuristic"), *values])

    for standing in standings(results):
        for agent, runs in standing.agents.items():
            for run in runs:
                add(standing.name, agent, run)
        for name, score in standing.reference["heuristics"].items():
            add(standing.name, name, score)
    for result in results:
        if result["status"] != "finished":
            add(result["env"], result["agent"], result)
    return csv_text(rows)
