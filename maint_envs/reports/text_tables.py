"""The report's tables as Markdown, LaTeX and CSV. Users' names stay text in each."""

import re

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

Section = tuple[str, str, list[list[str]]]
_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$", "[": "{[}", "*": "{*}", "\n": " ",
    **{sign: "\\" + sign for sign in "&%$#_{}"},
}  # fmt: skip


def sections(results: list[Result]) -> list[Section]:
    """Each a title, a line of explanation, and rows."""
    everywhere = standings(results)
    found = [(each.name, f"Optimum: {each.optimum_text()}.", [COLUMNS, *each.rows()]) for each in everywhere]
    if len(everywhere) > 1:
        found.insert(
            0, ("Across environments", "Seeds are resampled within each environment.", overall_rows(everywhere))
        )
    if spread := spread_rows(results):
        found[:0] = [
            ("Random instances", "The gaps of single runs.", spread),
            ("The worst runs", "Where a gap can be explained, its largest part is named.", worst_rows(results)),
        ]
    if unfinished := unfinished_rows(results):
        found.insert(0, ("Runs without a result", "They are left out of every figure.", unfinished))
    return found


def markdown_rows(rows: list[list[str]]) -> str:
    header, *body = (f"| {' | '.join(_markdown(str(cell)) for cell in row)} |" for row in rows)
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def _markdown(text: str) -> str:
    text = re.sub(r"[\\`*_|~$]|\](?=[(\[])", r"\\\g<0>", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(results: list[Result]) -> str:
    parts = (f"## {_markdown(title)}\n\n{line}\n\n{markdown_rows(rows)}\n" for title, line, rows in sections(results))
    return "\n".join(["# Optimality gaps\n\nAn agent's gap is the median over its seeds.\n", *parts])


def latex(results: list[Result]) -> str:
    escape, tables = str.maketrans(_LATEX), []
    for title, line, rows in sections(results):
        shown = [place for place, name in enumerate(rows[0]) if name != "each seed"]  # too wide for a page
        header, *body = (" & ".join(row[place].translate(escape) for place in shown) + r" \\" for row in rows)
        caption = f"{title}. {line}".translate(escape)
        tables += [r"\begin{table}", r"\centering\small", rf"\caption{{{caption}}}"]
        tables += [rf"\begin{{tabular}}{{l{'r' * (len(shown) - 1)}}}", r"\hline", header, r"\hline", *body, r"\hline"]
        tables += [r"\end{tabular}", r"\end{table}", ""]
    return "\n".join(tables)


def csv(results: list[Result]) -> str:
    """A row for each run and each heuristic, with numbers in full."""
    measures = ["gap", "cost", "optimum", "method", "steps", "seconds"]
    rows: list[list[object]] = [
        ["environment", "policy", "seed", "status", *measures, "gap_low", "gap_high", "model_steps"]
    ]

    def add(env: str, policy: str, score: Result) -> None:
        values = [
            *(score.get(name) for name in measures),
            *(score.get("gap_interval") or (None, None)),
            score.get("model_steps"),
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
