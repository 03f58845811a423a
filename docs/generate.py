"""Writes the parts of the manual that follow from the code and from stored results: python docs/generate.py [--check]

A page asks for a part with two comments, and what stands between them is replaced:

    <!-- generated: arguments BufferedUnit -->
    <!-- end -->

The parts are committed, so that the pages are whole on a git host too. `--check` fails if one is out of date.
"""

import re
import sys
from collections.abc import Callable
from pathlib import Path

import code_tables
import result_tables

from maint_envs.core.files import write_file

ROOT = Path(__file__).parent.parent
PART = re.compile(r"(<!-- generated: (?P<kind>\w+)(?P<arguments>[^\n]*) -->\n).*?(<!-- end -->)", re.DOTALL)
WRITERS: dict[str, Callable[..., str]] = {
    "spaces": code_tables.spaces,
    "arguments": code_tables.arguments,
    "commands": code_tables.commands,
    **result_tables.WRITERS,
}


def written_anew(part: re.Match[str]) -> str:
    opening, _, _, closing = part.groups()
    text = WRITERS[part["kind"]](*part["arguments"].split())
    return f"{opening}\n{text}\n\n{closing}"


def main(only_check: bool) -> None:
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
        text = page.read_text("utf-8")
        current = PART.sub(written_anew, text)
        if current == text:
            continue
        if only_check:
            raise SystemExit(f"{page} is out of date; run python docs/generate.py")
        write_file(page, current, overwrite=True)


if __name__ == "__main__":
    main(only_check="--check" in sys.argv)
